"""Fields that change with the place and that correlate; and importance among modes."""

import numpy as np
import pytest
from catalogue.ground import DEPTHS, two_fields
from helpers import U
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import special, stats

import relframe as rf


@pytest.mark.parametrize("method", ["form", "auto"])
@pytest.mark.parametrize(("correlation", "pf"), [(-0.5, 5.97e-3), (0, 3.31e-2)])
def test_two_fields_with_a_trend(correlation, pf, method):
    result = rf.analyze(two_fields(correlation), method, seed=0)
    assert result.pf == approx(pf, rel=0.002 if method == "form" else 0.1)
    assert list(result.importance) == ["c", "phi"] and result.at_design_point("c").shape == (21,)


@given(st.floats(-0.8, 0.8), st.floats(0.1, 0.3))
def test_the_correlation_and_the_moments_hold_at_each_place(correlation, cov):
    variables = {
        "c": rf.Field(lambda z: rf.Lognormal(20 + 2 * z, cov=cov), [0, 2, 7], 3),
        "phi": rf.Field(rf.Normal(30, 3), [0, 2, 7], 3),
    }
    problem = rf.Problem(variables, lambda c, phi: c[0], correlation={("c", "phi"): correlation})
    u = stats.norm.ppf(stats.qmc.Sobol(problem.transform.dim, rng=0).random(2**13))
    x = problem.transform.to_x(u)
    assert x[:, :3].mean(axis=0) == approx([20, 24, 34], rel=0.002)
    assert x[:, :3].std(axis=0) == approx(cov * np.array([20, 24, 34]), rel=0.02)
    assert np.diag(np.corrcoef(x.T), 3) == approx([correlation] * 3, abs=0.01)


def test_a_borehole_in_one_field_updates_both(tmp_path):
    """By Gaussian conditioning."""
    along = np.exp(-np.abs(DEPTHS[:, None] - DEPTHS) / 3)
    mean = np.append(10 + 2 * DEPTHS, np.full(21, 30))
    stds = np.append(0.2 * mean[:21], np.full(21, 3))
    prior = np.kron([[1, -0.5], [-0.5, 1]], along) * np.outer(stds, stds)
    read, values = [4, 15], np.array([12, 22])
    gain = prior[:, read] @ np.linalg.inv(prior[np.ix_(read, read)] + np.eye(2))
    mean, covariance = mean + gain @ (values - mean[read]), prior - gain @ prior[read]
    result = rf.analyze(two_fields(-0.5, given=rf.Measured(lambda c: c[read], values, 1)))
    assert result.beta == approx((mean.sum() - 44 * 21) / covariance.sum() ** 0.5, abs=0.01)
    names = [f"{field}[{k}]" for field in ("c", "phi") for k in range(21)]
    assert [result.updated_mean[name] for name in names] == approx(mean, abs=0.05)
    assert [result.updated_std[name] for name in names] == approx(np.diag(covariance) ** 0.5, 0.03)
    row = next(line for line in str(result).splitlines() if line.startswith("  phi"))
    assert row.count(" to ") == 3  # at the design point, and the updated mean and std


@pytest.mark.parametrize("method", ["form", "auto"])
def test_identical_members_share_the_importance(method):
    variables = {"R": [rf.Normal(4.5, 1)] * 10, "S": U}
    result = rf.analyze(rf.Problem(variables, lambda R, S: R - S, system="series"), method, seed=0)
    assert list(result.importance.values()) == approx([0.05] * 10 + [0.5], abs=0.01)
    assert result.pf < 10 * special.ndtr(-4.5 / 2**0.5) * 1.1


def test_fields_on_other_points_cannot_correlate():
    variables = {"a": rf.Field(U, [0, 1], 1), "b": rf.Field(U, [0, 2], 1)}
    with pytest.raises(rf.InputError, match="same points"):
        rf.Problem(variables, lambda a, b: a[0], correlation={("a", "b"): 0.5})
