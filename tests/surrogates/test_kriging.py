import tracemalloc

import numpy as np
import pytest
from pytest import approx
from scipy import optimize

from relframe.surrogates.emulator import Emulator
from relframe.surrogates.kriging import Kriging
from relframe.surrogates.likelihood import Likelihood


def sample(size, dim, seed=0):
    x = np.random.default_rng(seed).normal(size=(size, dim)) * np.linspace(0.5, 2, dim)
    return x, np.sin(2 * x[:, 0]) + x[:, -1] * x[:, 0]


@pytest.mark.parametrize("kernel", ["squar_exp", "matern32"])
@pytest.mark.parametrize("dim", [1, 3, 10])
def test_predictions_agree_with_smts(kernel, dim):
    (x, y), new = sample(8 * dim, dim), sample(5000, dim, seed=1)[0]
    kriging = Kriging(x, y, kernel)
    mean, std = kriging.predict(new)
    unit = np.ptp(y)
    assert mean == approx(unit * kriging.smt.predict_values(new)[:, 0], abs=1e-6 * unit)
    assert std**2 == approx(
        unit**2 * kriging.smt.predict_variances(new)[:, 0], abs=1e-6 * kriging.variance
    )
    assert kriging.covariance(new[:9], new[:9]).diagonal() == approx(
        std[:9] ** 2, abs=1e-9 * kriging.variance
    )


@pytest.mark.parametrize("kernel", ["squar_exp", "matern32"])
def test_likelihood_gradient(kernel):
    x, y = sample(25, 3)
    likelihood = Likelihood(x, y[:, None], np.zeros(1), kernel, noisy=True)
    at = np.log([0.5, 0.1, 0.3, 1e-3])
    assert likelihood.cost(at)[1] == approx(
        optimize.approx_fprime(at, lambda p: likelihood.cost(p)[0], 1e-6), abs=1e-3
    )


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_duplicates_and_units(scale, capfd):
    x = np.array([[0.0], [1], [1], [1 + 1e-13], [2], [3], [4]])
    assert Kriging(x, scale * (3 - x[:, 0])).mean(np.array([[2.5]])) == approx(
        [0.5 * scale], rel=1e-3, abs=0
    )
    assert capfd.readouterr() == ("", "")


def test_constant_output():
    mean, std = Kriging(sample(5, 2)[0], np.full(5, 7.0)).predict(np.zeros((1, 2)))
    assert (mean[0], std[0]) == (7, 0)


def test_a_million_predictions_take_little_memory():
    kriging, new = Kriging(*sample(100, 10)), np.zeros((10**6, 10))
    tracemalloc.start()
    kriging.predict(new)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6


@pytest.mark.parametrize(
    ("function", "chosen"),
    [
        (lambda x: np.exp(2 * x.sum(axis=1)) - 1, lambda e: e.warp.kind == "log"),
        (lambda x: np.abs(x[:, 0]) + x[:, 1], lambda e: e.is_rough),
        (
            lambda x: x[:, 0] + np.random.default_rng(0).normal(0, 0.05, len(x)),
            lambda e: e.forms.best.noisy,
        ),
    ],
)
def test_emulator_picks_a_form_to_suit(function, chosen):
    x, emulator = sample(40, 2)[0] / 2, Emulator({"u": lambda u: u})
    emulator.fit(x, function(x), np.zeros(1))
    assert chosen(emulator)
