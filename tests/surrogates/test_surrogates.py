"""The surrogates against functions that are known, and kriging against its equations."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize
from smt.surrogate_models import KRG

from relframe.surrogates import warp
from relframe.surrogates.competition import Competition, Competitor
from relframe.surrogates.covariance import Covariance, Regressors, cost
from relframe.surrogates.kriging import Kriging
from relframe.surrogates.modes import Modes
from relframe.surrogates.network import Classifier, Networks
from relframe.surrogates.polynomial import SparsePolynomial
from relframe.surrogates.training import Training, censor


def training(function, size, dim, seed=0):
    x = 1.5 * np.random.default_rng(seed).standard_normal((size, dim))
    y = function(x)[:, None]
    return Training(x, {"u": slice(0, dim)}, y, 0 * y, np.zeros((1, 1)), one_level=True)


def smooth(x):
    return 1 - x[:, 0] + 0.2 * x[:, 1] * x[:, 2]


def kinked(x):
    return np.minimum(1.5 - x[:, 0], 2 + 2 * x[:, 1])


@pytest.mark.parametrize(
    ("make", "function"),
    [
        (lambda rng: SparsePolynomial(), smooth),
        (lambda rng: Modes(), kinked),
        (Networks, kinked),
        (Classifier, kinked),
    ],
)
def test_each_surrogate_learns_the_kind_of_function_that_it_is_for(make, function):
    surrogate, unseen = make(np.random.default_rng(0)), training(function, 2000, 3, seed=1)
    surrogate.fit(training(function, 150, 3))
    assert np.mean((surrogate.predict(unseen.inputs)[0] > 0) == (unseen.y > 0)) > 0.95


@pytest.mark.parametrize(
    ("function", "leader"), [(kinked, Modes), (lambda x: np.sin(x[:, 0]), Kriging)]
)
def test_the_surrogate_that_does_best_on_unseen_runs_leads(function, leader):
    competition, runs = Competition(Kriging(), [Competitor(Modes())]), training(function, 80, 3)
    for size in (40, 60, 80):
        competition.fit(runs[:size])
    assert isinstance(competition.leader.surrogate, leader)


def test_the_default_kriging_is_trained_by_smt(monkeypatch):
    trained, train = [], KRG.train
    monkeypatch.setattr(KRG, "train", lambda model: trained.append(model) or train(model))
    kriging, unseen = Competition(Kriging()), training(smooth, 200, 3, seed=1)
    kriging.fit(training(smooth, 40, 3))
    assert len(trained) == 1 and trained[0].optimal_par["C"].shape == (40, 40)
    assert kriging.warp.invert(kriging.predict(unseen.inputs)[0]) == approx(unseen.y, abs=0.05)


@pytest.mark.parametrize("kernel", ["squar_exp", "matern52"])
def test_the_factor_from_smt_and_the_gradient_of_the_likelihood(kernel):
    runs = training(smooth, 25, 3)
    x = Regressors((runs.inputs,), runs.inputs * [1, 5, 0.2])
    prior = Covariance.typical(kernel, x)
    matrix = prior.trend(x) @ prior.trend(x).T + prior.stationary(x, x) + prior.nugget * np.eye(25)
    whiten = prior.trained_whitening(x, runs.y[:, 0])
    assert whiten @ matrix @ whiten.T == approx(np.eye(25), abs=1e-7)

    def of(logs):
        return cost(Covariance(kernel, logs, 1), x, [runs.inputs @ runs.inputs.T], runs.y)

    by_differences = optimize.approx_fprime(prior.logs, lambda logs: of(logs)[0], 1e-5)
    assert of(prior.logs)[1] == approx(by_differences, abs=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_a_warp_keeps_order_and_can_be_undone(seed):
    rng = np.random.default_rng(seed)
    y = np.sort(np.sinh(rng.normal(0, rng.uniform(0.3, 3), 30)) * 10.0 ** rng.integers(-90, 90))
    chosen = warp.Warp.of([warp.likeliest(y, np.zeros(1), np.eye(30), True, False)])
    warped = chosen(y[:, None])
    assert (np.diff(warped[:, 0]) > 0).all() and (np.sign(warped[:, 0]) == np.sign(y)).all()
    assert chosen.invert(warped)[:, 0] == approx(y, rel=1e-6, abs=0)


def test_marks_tell_only_their_side():
    values = np.array([1, 2, 3, -1, np.nan, 1e30, -np.inf, 2.5])[:, None]
    y, sides = censor(values, np.zeros(1))
    assert sides[:, 0].tolist() == [0, 0, 0, 0, -1, 1, -1, 0] and not y[sides != 0].any()
