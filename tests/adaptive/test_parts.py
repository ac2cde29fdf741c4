"""The engine's parts, each against an independent value."""

import numpy as np
import pytest
from helpers import standard
from pytest import approx
from scipy import special, stats

import relframe as rf
from relframe.adaptive.checked_interval import ControlVariate
from relframe.adaptive.first_design import count_apart, sphere_design
from relframe.adaptive.forecast import Event, Forecast, Region
from relframe.adaptive.hidden_regions import HiddenRegionSearch
from relframe.adaptive.learning_functions import Pool, expected_feasibility
from relframe.adaptive.probes import place_probes
from relframe.adaptive.region_trace import RegionTrace
from relframe.adaptive.runs import Runs
from relframe.results.history import StepCounter
from relframe.surrogates.warp import Warp, plain


class Plane:
    """Foresees 2.5 - a, and is sure of itself."""

    has_values = is_calibrated = True
    warp = Warp.of([plain(np.ones(1), 0.0)])

    def predict(self, inputs):
        return 2.5 - inputs[:, :1], np.full((len(inputs), 1), 0.1)


@pytest.mark.slow
def test_rounds_are_pooled_without_bias():
    """The forecast is wrong on a fifth of the limit state. Weights that followed each round's own
    scatter would put the mean 8 % low."""
    pooled = []

    def method(g, targets):
        event = Event(g, targets)
        forecast = Forecast(event, Plane(), Runs([g], in_u_alone=True))
        for _ in range(400):
            forecast.runs = Runs([g], in_u_alone=True)
            forecast.pilot = forecast._population(3000)
            check = ControlVariate(event, 0.1)
            check.update(forecast)
            while check.rounds.size[0] < 48 and not check.is_done:
                check.next_round(lambda _: 16)
            pooled.append(check.rounds.rare[0])
        return [rf.Estimate(pf=np.mean(pooled))]

    problem = standard(lambda a, b: 2.5 - a - 0.3 * (b > special.ndtri(0.8)), vectorized=True)
    right = 0.8 * special.ndtr(-2.5) + 0.2 * special.ndtr(-2.2)
    assert rf.analyze(problem, method, seed=0).pf == approx(right, rel=0.045)


def test_a_search_traces_several_regions_with_the_inputs_that_its_surrogate_was_fitted_to():
    class Strict(Plane):
        def predict(self, inputs):
            assert inputs.shape[1] == 6
            return super().predict(inputs)

    def method(g, targets):
        event, runs = Event(g, targets), Runs([g])
        runs.run(g, np.zeros((1, 6)))
        assert HiddenRegionSearch(event, runs, StepCounter(lambda: g.n_evals)).finds(
            Forecast(event, Strict(), runs)
        )
        axes = {np.abs(region.point).argmax() for region in event.regions}
        assert axes == {1, 2} and "other" in runs.inputs.blocks
        return [rf.Estimate(pf=0.5)]

    rf.analyze(standard(lambda a, b, c, d, e, f: min(2.5 - a, 75 - 30 * max(b, c))), method, seed=0)


def test_a_guessed_region_is_kept_where_it_would_just_matter():
    def method(g, targets):
        event, runs = Event(g, targets), Runs([g], in_u_alone=True)
        runs.run(g, np.zeros((1, 2)))
        event.regions = [Region(np.array([0, 1.0]), 1, is_guess) for is_guess in (True, False)]
        event.watch(Forecast(event, Plane(), runs))
        guessed, traced = (special.ndtr(-region.point[1]) for region in event.regions)
        assert 0.1 < guessed / special.ndtr(-2.5) < 1 and traced == special.ndtr(-1)
        return [rf.Estimate(pf=0.5)]

    rf.analyze(standard(lambda a, b: 2.5 - a), method, seed=0)


@pytest.mark.parametrize("dim", [2, 7, 40])
def test_probes_meet_planes_and_bands(dim):
    rng, active = np.random.default_rng(dim), np.ones(dim, bool)
    probes = place_probes(
        lambda u: np.ones(len(u), bool), np.zeros((1, dim)), active, np.zeros(dim), 4, rng
    )
    normals = rng.standard_normal((2000, dim))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    assert np.mean((normals @ probes.T).max(axis=1) > 4) > 0.98 and len(probes) < 100
    ticks = np.sort(np.vstack([probes.clip(-4, 4), np.outer([-4, 0, 4], active)]), axis=0)
    assert np.diff(ticks, axis=0).max() <= 0.5


@pytest.mark.parametrize("as_signs", [False, True])
@pytest.mark.parametrize(("beta", "matters"), [(3, True), (6, False)])
def test_a_trace_tells_whether_a_region_is_within_reach(as_signs, beta, matters):
    def margin(u):
        values = beta - (u[:, 0] + u[:, 1]) / 2**0.5
        return np.sign(values) if as_signs else values

    start = np.array([8.0, 2, -5, 4])
    trace = RegionTrace(margin, start, np.ones(4, bool), 4, np.random.default_rng(0))
    assert trace.matters == matters and (not matters or margin(1.05 * trace.point[None]) <= 0)


@pytest.mark.parametrize("dim", [1, 2, 9])
def test_a_first_design_is_spread_out(dim):
    design = sphere_design(np.ones(dim, bool), dim + 3, np.random.default_rng(0), centred=True)
    assert count_apart(design, 99) == dim + 3
    assert np.linalg.matrix_rank(design - design.mean(axis=0)) == dim


def test_expected_feasibility_is_its_integral():
    pool = Pool(np.zeros((1, 1)), np.array([0.7]), np.array([0.5]), 0.1, 0.1, 3)
    integral = stats.norm(0.7, 0.5).expect(lambda g: 1 - abs(g), lb=-1, ub=1)
    assert expected_feasibility(pool) == approx([integral])


def test_a_trace_by_signs_seldom_stops_short_of_a_corner():
    """The corner is 2.6 from the origin, and the traces start at about 7."""

    def margin(u):
        return np.where(u[:, 1:].min(axis=1) > 1.5, -1.0, 1.0)

    rng = np.random.default_rng(0)
    starts = rng.uniform(1.6, 5.8, (300, 4))
    assert (
        np.mean([RegionTrace(margin, u, np.ones(4, bool), 4.4, rng).matters for u in starts]) > 0.97
    )
