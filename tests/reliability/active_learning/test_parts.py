"""The parts that a driver can exchange, and the loop around them."""

import copy

import numpy as np
import pytest
from helpers import ROOT5, counted, r_minus_s, standard
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, special, stats

import relframe as rf
from relframe.reliability.active_learning.first_design import shortfall, sphere_design
from relframe.reliability.active_learning.learning_functions import expected_feasibility
from relframe.reliability.active_learning.pf_learning import PfLearning
from relframe.reliability.active_learning.pool import Pool
from relframe.reliability.active_learning.report import estimates_from
from relframe.reliability.active_learning.surrogate import shared_kriging

TWO_MARGINS = standard(lambda a, b: {"x": 3 - a, "y": 1e-20 * (3 - b)}, system="series")
EITHER = 1 - special.ndtr(3) ** 2


class Plane:
    def fit(self, u, y):
        self.slopes = np.linalg.lstsq(np.column_stack([u, np.ones(len(u))]), y)[0]

    def predict(self, u):
        mean = u @ self.slopes[:-1] + self.slopes[-1]
        return mean, 0 * mean


class Planes(Plane):
    all_responses = True


@pytest.mark.parametrize("surrogate", [Plane(), Planes(), "shared"])
def test_a_surrogate_by_name_or_of_ones_own(surrogate):
    result = rf.analyze(TWO_MARGINS, "active_kriging", surrogate=surrogate, batch=8, seed=0)
    assert result.pf == approx(EITHER, rel=0.03) and not hasattr(surrogate, "slopes")


@pytest.mark.parametrize("name", ["KRG", "KPLS"])
def test_smt_trains_and_is_asked_in_silence(name, capfd):
    from smt import surrogate_models

    calls = set()

    class Watched(getattr(surrogate_models, name)):
        def train(self):
            calls.add("train")
            super().train()

        def predict_variances(self, x):
            calls.add("predict")
            return super().predict_variances(x)

    model = Watched(poly="linear", n_start=1)
    options = copy.deepcopy(model.options._dict)
    result = rf.analyze(TWO_MARGINS, "active_kriging", surrogate=model, batch=8, seed=0)
    assert result.pf == approx(EITHER, rel=0.03) and calls == {"train", "predict"}
    assert str(model.options._dict) == str(options) and not model.training_points[None]
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("learning", ["u", "eff"])
def test_classic_rules(learning):
    problem = standard(lambda a, b: np.exp(0.2 * a + 1.4) - b)
    result = rf.analyze(problem, "active_kriging", learning=learning, stopping="u", seed=0)
    assert result.pf == approx(3.585e-4, rel=0.03) and result.n_evals < 30


def test_functions_choose_the_runs_and_the_end():
    chosen = []

    def leftmost(pool):
        chosen.append(pool.u[pool.u[:, 0].argmin()])
        return -pool.u[:, 0]

    result = rf.analyze(
        r_minus_s(), "active_kriging", learning=leftmost, stopping=lambda p: p.n_runs >= 8, seed=0
    )
    assert result.history.u[8 - len(chosen) : 8] == approx(np.array(chosen))
    assert result.beta == approx(ROOT5, abs=0.01) and result.n_evals <= 11  # with the safeguards'


def test_parts_that_never_finish_are_blamed_before_the_model():
    with pytest.warns(rf.ReliabilityWarning, match="Try the default surrogate"):
        result = rf.analyze(
            r_minus_s(),
            "active_kriging",
            surrogate=Plane(),
            stopping=lambda p: False,
            batch=90,
            seed=0,
        )
    assert not result.converged


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"learning": "uu"}, "Did you mean 'u'"),
        ({"stopping": 3}, "Unknown stopping rule"),
        ({"surrogate": "sharde"}, "Did you mean 'shared'"),
        ({"surrogate": Plane}, "an object, not a class"),
        ({"surrogate": np.sin}, "has fit"),
    ],
)
def test_a_wrong_part_is_refused_before_the_model_runs(options, complaint):
    model = counted(lambda R, S: R - S)
    with pytest.raises(rf.InputError, match=complaint):
        rf.analyze(r_minus_s(model), "active_kriging", **options)
    assert model.points == 0


def test_an_smt_model_without_variances_is_refused():
    from smt.surrogate_models import QP

    with pytest.raises(rf.InputError, match="QP predicts no variances"):
        rf.analyze(r_minus_s(), "active_kriging", surrogate=QP())


def predicting(answer):
    return type("Faulty", (Plane,), {"predict": lambda self, u: answer(u[:, 0])})()


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"surrogate": predicting(lambda y: y)}, "no pair"),
        ({"surrogate": predicting(lambda y: (y, y[1:]))}, "must have shape"),
        ({"surrogate": predicting(lambda y: (y, y))}, "not negative"),
        ({"learning": lambda pool: 1.0, "batch": 4}, "a number for each"),
        ({"stopping": lambda pool: None}, "True or False"),
    ],
)
def test_a_part_that_answers_wrongly_is_named(options, complaint):
    with pytest.raises(rf.InputError, match=complaint):
        rf.analyze(r_minus_s(), "active_kriging", seed=0, **options)


def test_the_loop_resumes_with_other_runs_and_another_surrogate():
    def method(g, targets):
        learner = PfLearning(g, targets, 0.05, batch=8)
        learner.most_runs = 8
        assert "cannot cope" in learner.learn()
        u = 2 * g.rng.standard_normal((20, 2))
        learner.runs.add(u, 3 - u[:, :1])
        learner.surrogate, learner.most_runs = shared_kriging(g), 100
        return estimates_from(learner, learner.learn())

    result = rf.analyze(standard(lambda a, b: 3 - a), method, seed=0)
    assert result.beta == approx(3, abs=0.01)
    assert f"through {result.n_evals + 20} points" in result.message


@given(st.floats(-5, 5), st.floats(0.1, 3))
def test_expected_feasibility_is_its_integral(mean, std):
    pool = Pool(np.zeros((1, 1)), np.array([mean]), np.array([std]), pf=0, error=0, n_runs=0)
    g = np.linspace(-2 * std, 2 * std, 401)
    right = integrate.simpson((2 * std - abs(g)) * stats.norm.pdf(g, mean, std), x=g)
    assert expected_feasibility(pool) == approx([right], abs=1e-7)


@given(st.integers(1, 8), st.integers(0, 12), st.integers(0, 99))
def test_a_first_design_suffices_and_a_cluster_does_not(dim, extra, seed):
    active, rng = np.ones(dim, bool), np.random.default_rng(seed)
    design = sphere_design(active, dim + 3 + extra, rng)
    assert len(np.unique(design, axis=0)) == dim + 3 + extra and shortfall(design, active) == 0
    assert shortfall(1e-3 * design, active) == dim + 2
