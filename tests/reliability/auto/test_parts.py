"""The parts of auto, each against what it promises."""

from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx
from scipy import special

from relframe.reliability.auto.hidden_regions.probes import place_probes
from relframe.reliability.auto.on_surrogate.calibration import Calibration, Trust
from relframe.reliability.auto.on_surrogate.correction import draw_checks
from relframe.reliability.auto.on_surrogate.forecast import Forecast
from relframe.reliability.auto.region import Region
from relframe.reliability.auto.rounds import Round, combined
from relframe.reliability.sampling.cross_entropy import fitted_density

Phi = special.ndtr


def test_the_correction_removes_a_surrogates_bias():
    """The surrogate puts the limit state at 3.2, and it is at 3."""
    u = np.linspace(7, -1, 4000)
    weights = np.exp(-(u**2) / 2) / (2 * np.pi) ** 0.5 * (u[0] - u[1])
    forecast = Forecast(0.0, u[:, None], weights, (3.2 - u) / 0.2, 0 * u, Phi(-3.2), 1.0, 0.0)
    rng, rounds = np.random.default_rng(0), []
    for _ in range(200):
        (check,) = draw_checks([forecast], 30, Trust(), rng)
        rounds.append(check.conclude(1.0 * (check.u[:, 0] >= 3), Trust()))
    assert combined(rounds).rare == approx(Phi(-3), rel=0.02)
    assert np.mean([r.interval[0] < Phi(-3) < r.interval[1] for r in rounds]) > 0.92


def test_calibration_measures_overconfidence():
    rng, calibration = np.random.default_rng(0), Calibration()
    z = rng.uniform(-8, 8, 400)
    true_z = z + 2 * rng.standard_normal(400)
    calibration.update(z, true_z, z / 10, true_z / 10)
    assert calibration.trust.inflation == approx(2, rel=0.2)
    assert calibration.trust.blur == approx(0.2, rel=0.25)


def test_values_on_a_plateau_do_not_vouch_for_a_surrogate():
    calibration, z = Calibration(), np.linspace(-1, 1, 16)
    calibration.update(z, np.full(16, 1e-3), z / 100, np.full(16, 1e-5))
    assert calibration.trust.blur > 0.2


def test_rounds_for_a_beta_are_carried_to_one_level():
    rounds = [Round(level, 0.01 + 0.002 * level, 1e-8, 0, 1, slope=0.002) for level in (-1, 3)]
    assert combined(rounds, rare=0.012).level == approx(1)


@pytest.mark.parametrize("dim", [2, 10, 100])
def test_probes_lie_beyond_nearly_every_plane(dim):
    rng = np.random.default_rng(dim)
    g = SimpleNamespace(dim=dim, active=np.ones(dim, bool), rng=rng)
    question = SimpleNamespace(g=g, beta=3.0)
    probes = place_probes(question, 3.6, lambda u: np.ones(len(u)), np.zeros((1, dim)), batch=1)
    dense = rng.standard_normal((2000, dim))
    normals = np.vstack([dense / np.linalg.norm(dense, axis=1, keepdims=True), np.eye(dim)])
    assert np.mean((normals @ probes.T).max(axis=1) >= 3.6) > 0.98
    assert len(probes) < 80


def test_a_fitted_density_serves_two_modes_in_many_dimensions():
    rng, axes = np.random.default_rng(0), np.eye(60)
    points = np.vstack([Region(axis, 3.0).draw(500, rng) for axis in (axes[0], -axes[1])])
    density = fitted_density(points, np.ones(1000), rng)
    u = density.draw(20_000, rng)
    terms = density.ratio(u) * ((u[:, 0] > 3) | (u[:, 1] < -3))
    assert terms.mean() == approx(2 * Phi(-3), rel=0.05)
    assert terms.var() / terms.mean() ** 2 < 6  # 3.4 with the exact design points
