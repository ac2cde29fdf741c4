import numpy as np
import pytest
from pytest import approx

from relframe.optimizers.genetic import genetic_algorithm
from relframe.optimizers.quasi_newton import HessianEstimate
from relframe.optimizers.search import Point


def test_curvature_learns_an_indefinite_quadratic():
    rng = np.random.default_rng(0)
    hessian, curvature = np.array([[2.0, 1, 0], [1, -3, 0.5], [0, 0.5, 0]]), HessianEstimate(3)
    for u in rng.normal(size=(12, 3)):
        curvature.learn(Point(u, 0.0, hessian @ u, 1.0))
    assert np.array([curvature.times(axis) for axis in np.eye(3)]) == approx(hessian, abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_genetic_algorithm_finds_the_global_peak_and_stops(seed):
    batches = []

    def peaks(x):
        batches.append(len(x))
        return 10 + (np.cos(3 * (x - 1)) - 0.2 * (x - 1) ** 2).sum(axis=1)

    best = genetic_algorithm(peaks, np.full(2, -4.0), np.full(2, 4.0), np.random.default_rng(seed))
    assert best == approx([1, 1], abs=0.05)
    assert set(batches) == {200} and len(batches) < 100
