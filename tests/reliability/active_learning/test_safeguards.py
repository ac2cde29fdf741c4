"""Each safeguard and the stopping rule, shown a surrogate whose faults are known."""

import numpy as np
import pytest
from helpers import standard, unwarned
from pytest import approx
from scipy import special
from scipy.spatial import distance

import relframe as rf
from relframe.reliability.active_learning.pf_learning import PfLearning
from relframe.reliability.active_learning.safeguards.exploration import Exploration
from relframe.reliability.active_learning.safeguards.invalid_edge import InvalidEdge
from relframe.reliability.active_learning.safeguards.near_miss import NearMiss
from relframe.reliability.active_learning.safeguards.new_mode import NewMode
from relframe.reliability.active_learning.safeguards.region_search import RegionSearch
from relframe.reliability.active_learning.safeguards.slope_check import SlopeCheck
from relframe.reliability.active_learning.stopping import Stage, bounds_within
from relframe.surrogates.base import Surrogate


def plane(a, b):
    return 3 - a


class Believing(Surrogate):
    """Predicts a function, whatever the runs say."""

    def __init__(self, function, std=1e-6):
        self.function, self.std = function, std

    def fit(self, u, values, levels):
        pass

    def predict(self, u):
        return self.function(*u.T)[:, None], np.full((len(u), 1), self.std)


def learner_of(truth, belief=plane, points=((0, 0), (3, 1), (3, -1))):
    learners = []

    def method(g, targets):
        learners.append(PfLearning(g, targets, 0.05, surrogate=Believing(belief)))
        raise rf.NotConverged

    with unwarned():
        rf.analyze(standard(truth), method, seed=0)
    learners[0].runs.evaluate(np.array(points, dtype=float))
    return learners[0]


@pytest.mark.parametrize(("shift", "content"), [(0.02, True), (0.1, False), (-0.1, False)])
def test_slope_check_runs_a_point_on_each_side(shift, content):
    learner, check = learner_of(lambda a, b: 3 + shift - a), SlopeCheck()
    point = check(learner.update(), 8)
    assert special.ndtr(-point[:, 0]) / special.ndtr(-3) == approx([1.18, 0.85], abs=0.04)
    learner.runs.evaluate(point)
    assert (len(check(learner.update(), 8)) == 0) == content


def test_exploration_looks_behind_the_runs_and_then_ends():
    assessment, exploration = learner_of(plane).update(), Exploration(most_runs=2)
    points = exploration(assessment, 8)
    assert len(points) == 2 and points[0] == approx([-4.5, 0], abs=0.1)
    assert len(exploration(assessment, 8)) == 0


def test_near_miss_visits_a_hollow_apart_from_the_known_region():
    hollow = learner_of(plane, lambda a, b: np.minimum(3 - a, 0.5 + (a + 3.7) ** 2 + b**2))
    assessment = hollow.update()
    assert len(NearMiss()(assessment, 1)) == 1
    a_round = NearMiss()(assessment, 8)
    assert distance.cdist(a_round, [[-3.7, 0]]).min() < 0.4
    assert len(a_round) > 1 and distance.pdist(a_round).min() > 0.5
    assert len(NearMiss()(learner_of(plane).update(), 8)) == 0


def test_new_mode_steps_outwards_from_a_lone_point_in_independent_directions():
    learner = learner_of(plane)
    learner.surrogate.modes = lambda side: [(0, np.array([1]))]
    steps = NewMode()(learner.update(), 8) - [3, 1]
    assert steps @ steps.T == approx(0.16 * np.eye(2)) and np.all(steps @ [3, 1] >= 0)


def test_region_search_heads_for_the_least_margin_only_while_none_fails():
    bowl = learner_of(plane, lambda a, b: 1 + (a - 4) ** 2 + (b - 2) ** 2)
    assert RegionSearch()(bowl.update(), 8) == approx(np.array([[4, 2]]), abs=0.1)
    assert len(RegionSearch()(learner_of(plane).update(), 8)) == 0


def test_invalid_edge_runs_between_a_valid_and_an_invalid_point():
    learner = learner_of(lambda a, b: np.nan if b > 3 else 3 - a, points=[(0, 0), (3, 0), (4, 0)])
    edge = InvalidEdge(0.05)
    assert len(edge(learner.update(), 8)) == 0
    learner.runs.evaluate(np.array([[0.0, 4]]))
    assert 2 < edge(learner.update(), 8)[0, 1] < 4


@pytest.mark.parametrize(
    ("std", "stage"),
    [(0.2, Stage.EARLY), (0.05, Stage.OUTLINED), (0.015, Stage.NEARLY_DONE), (1e-3, Stage.DONE)],
)
def test_stopping_follows_the_bounds(std, stage):
    """At beta = 3, two deviations of the plane move pf by about 6.5 times the deviation."""
    learner = learner_of(plane)
    learner.surrogate = Believing(plane, std)
    assert bounds_within(0.05)(learner.update()) is stage
