import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize

from relframe.surrogates.shared_kriging import SharedKriging
from relframe.surrogates.shared_likelihood import Covariance, Regressors, cost
from relframe.surrogates.shared_warps import GapWarp, warps_for

LEVEL = np.zeros(1)


def test_the_gradient_of_the_likelihood():
    x = np.random.default_rng(0).standard_normal((25, 3))
    regressors, y = Regressors((x,), x), np.column_stack([np.sin(x[:, 0]), x[:, 1] * x[:, 2]])
    logs = Covariance.typical(regressors).logs + np.linspace(0, 1, 6)

    def at(logs):
        return cost(Covariance(logs, 1), regressors, [x @ x.T], y)

    assert at(logs)[1] == approx(optimize.approx_fprime(logs, lambda p: at(p)[0], 1e-5), abs=2e-3)


def test_responses_linear_in_x_take_about_a_run_a_variable():
    rng = np.random.default_rng(0)
    u, new = rng.standard_normal((2, 60, 40))
    slopes = rng.standard_normal((40, 200)) * np.geomspace(1e-6, 1e6, 200)
    kriging = SharedKriging({"u": lambda u: u, "x": lambda u: np.expm1(u / 3) * 3})
    kriging.fit(u, np.exp(u / 3) @ slopes, LEVEL)
    true = np.exp(new / 3) @ slopes
    assert (np.abs(kriging.values(new) - true) / true.std(axis=0)).max() < 0.02


def test_deviations_allow_for_noise():
    rng = np.random.default_rng(0)
    u, new = rng.standard_normal((2, 150, 3))
    y, true = (2 - p[:, :1] + 0.1 * rng.standard_normal((150, 1)) for p in (u, new))
    kriging = SharedKriging({"u": lambda u: u})
    kriging.fit(u, y, LEVEL)
    mean, std = kriging.predict(new)
    assert np.std((kriging.warp(true) - mean) / std) == approx(1, abs=0.25)


@given(st.floats(3, 1e6), st.floats(-1e3, 1e3))
def test_a_jump_is_closed_by_a_warp_that_inverts(jump, y):
    smooth = np.linspace(-1, 1, 20)
    warp = warps_for(smooth - jump * (smooth < 0), LEVEL)[-1]
    assert isinstance(warp, GapWarp) and warp.invert(warp(y)) == approx(y, abs=1e-6)
    assert np.diff(warp(smooth - jump * (smooth < 0))) == approx(1 / 19, rel=1e-3)
    assert not isinstance(warps_for(smooth, LEVEL)[-1], GapWarp)
