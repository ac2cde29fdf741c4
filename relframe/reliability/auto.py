"""The method that chooses for itself, and checks its answer on the true model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from ..abilities import BETAS, CUT_SETS, DISCRETE, EVIDENCE, LIFETIME, RUNS, SEEDS, takes
from ..adaptive.checked_interval import LEAST_CHECKS, ControlVariate
from ..adaptive.estimate_building import explain, no_region_estimate
from ..adaptive.forecast import Event, Region
from ..adaptive.hidden_regions import HiddenRegionSearch
from ..adaptive.invalid_region import allow_for_invalid_runs
from ..adaptive.learning import krigings
from ..adaptive.loop import Loop
from ..adaptive.noise import DEFEATED, NoisyControlVariate, pool
from ..adaptive.probes import MOST_PROBES
from ..adaptive.runs import Runs
from ..arrays import Array
from ..checks import BatchSize, Finite, Fraction, Natural
from ..errors import InputError, NotConverged
from ..estimate import Estimate, SweptConstant, Target, over_constant, register_method
from ..evaluation.limit_state import LimitState
from ..service_life.correction import Correction
from ..service_life.curves import Curves, over_life
from ..service_life.first_passage import FirstPassage
from ..service_life.spells import Service
from ..surrogates.competition import Competition, Competitor
from ..surrogates.network import Classifier, Networks
from ..surrogates.polynomial import SparsePolynomial

MOST_VALUES = 500  # of a sweep
MOST_ASKED_PROBES = 5000
MOST_RUNS = 1_000_000
# With a Seed and no budget: the runs after which it stops, if the target would take more than these
NOISY_TRIAL, MOST_NOISY_RUNS = 500, 5000
MOST_NETWORK_RESPONSES, MOST_NETWORK_VARIABLES = 4, 200  # past these, a fit takes many seconds
ROUNDS = (
    "sampling where in doubt",
    "Each round of runs checked the surrogate, and then improved it.",
)
LIMITS = (
    "Far probes meet any broad failure region, but may miss a small island or a narrow band; "
    "probes= adds more."
)
INCONCLUSIVE = 'The structure fails in more ways than were traced. Confirm pf with method="subset".'
INVALID = (
    "The model is invalid in a region that matters, which pf counts as failure. Mend the model "
    'there, or if that is a collapse, say so with Problem(on_error="failure").'
)
CHECKS_SHARE = 0.9  # of a lifetime's target error. The rest is left to the sampling of lives
GAVE_UP = 'No surrogate or proposal could follow this model in {runs} runs. Try method="subset".'


@register_method("auto")
@takes(BETAS, RUNS, EVIDENCE, CUT_SETS, DISCRETE, SEEDS, LIFETIME)
def auto(
    g: LimitState,
    targets: Sequence[Target],
    *,
    target_error: Fraction = 0.1,
    batch: BatchSize = 1,
    probes: Natural = 0,
    required_beta: Finite | None = None,
) -> list[Estimate]:
    """Learn the model with the best of several surrogates, and check that on the model itself.

    It also probes far out for failure modes that no run has shown. `result.steps` tells what it
    did, why, and at what cost.

    Parameters
    ----------
    target_error
        It goes on until the 95 % interval is within this share of pf, or of 1 - pf if that is less.
    batch
        Points to evaluate at a time. Set it to the number of workers. It is an option of its own
        so that the answer does not depend on how many workers there are.
    probes
        The fewest runs that go to the search for hidden regions. More find narrower ones.
        At most 5,000.
    required_beta
        Unless `target_error` is given too, it stops once the interval is clear of this beta.
    """
    return _answer([g], targets, target_error, batch, probes, required_beta)


@over_constant(auto)
def _over_constant(
    family: SweptConstant,
    target: Target,
    *,
    target_error: float = 0.1,
    batch: int = 1,
    probes: int = 0,
    required_beta: float | None = None,
) -> list[Estimate]:
    """One surrogate serves all values, with the constant as one more input."""
    return _answer(
        family.limit_states, [target], target_error, batch, probes, required_beta, family.values
    )


@over_life(auto)
def _over_life(
    g: LimitState,
    service: Service,
    *,
    target_error: Fraction = 0.1,
    batch: BatchSize = 1,
    probes: Natural = 0,
) -> Curves:
    """One surrogate serves the whole life, and first passage is simulated on it."""
    if seeds := g.evaluator.problem.seeds:
        raise InputError(
            f"auto cannot follow a service life with a Seed ({seeds[0]}), since no surrogate tells "
            'when noise first causes a failure. Use method="importance" or "mcs".'
        )
    _require_few_enough(probes)
    loop = Loop(Runs([g.tolerant()], clock=service.clock), competitors, batch, MOST_RUNS, GAVE_UP)
    correction = Correction(
        service, loop, lambda check, search: settled(loop, check, search, False)[0]
    )
    question = "lifetime", service.times.tolist(), service.survived, target_error, batch, probes
    loop.begin(event := correction.event(), question)
    correction.check(event, CHECKS_SHARE * target_error, probes)
    estimates = [check.estimate for check in correction.checks]
    worst = min(estimates, key=lambda estimate: estimate.converged)
    if (found := correction.on_the_surrogate()) is None:
        raise NotConverged(worst.message)
    passage = FirstPassage(service, *found[:2], g.rng)
    passage.estimate(target_error / 5.5, g.evaluator.budget)
    curves = Curves.of(passage, worst.message, found[2])
    curves.converged &= worst.converged
    curves.cautions = [INVALID] * any(estimate.cautions for estimate in estimates)
    curves.steps = loop.step_counter.steps
    curves.hold_to(target_error)
    return curves


def _require_few_enough(probes: int) -> None:
    if probes > MOST_ASKED_PROBES:
        raise InputError(f"probes must be at most {MOST_ASKED_PROBES:,}, not {probes:,}.")


def _answer(
    limit_states: Sequence[LimitState],
    targets: Sequence[Target],
    target_error: float,
    batch: int,
    probes: int,
    required_beta: float | None,
    values: Array | None = None,
) -> list[Estimate]:
    """The two ends come first. Those between get probes only if the ends' found something."""
    if (count := len(limit_states) * len(targets)) > MOST_VALUES:
        raise InputError(
            f"auto takes a sweep of at most {MOST_VALUES} values, not {count:,}. "
            'Use fewer, or method="active_kriging" or "mcs".'
        )
    _require_few_enough(probes)
    events = [Event(g.tolerant(), targets) for g in limit_states]
    loop = Loop(Runs([event.g for event in events]), competitors, batch, MOST_RUNS, GAVE_UP)
    loop.begin(events[0], ("auto", targets, target_error, batch, probes, required_beta))
    required = None if required_beta is None else float(special.ndtr(-required_beta))
    if loop.runs.seeds.any() and events[0].wanted is None:
        return _with_noise(loop, events, values, target_error, probes, required)
    regions: list[Region] = []
    answers = {}
    for done, event in enumerate(dict.fromkeys([events[0], events[-1], *events])):
        event.regions = [Region(region.point, region.side, region.is_guess) for region in regions]
        most = MOST_PROBES if done < 2 or regions else 0
        search = HiddenRegionSearch(event, loop.runs, loop.step_counter, probes, most)
        check, kept = (
            ControlVariate(event, target_error, required),
            1 - 2 / (len(events) - done + 1),
        )
        with event.g.evaluator.keeping_back(kept and kept * event.g.remaining, kept):
            answers[event] = settled(loop, check, search)
        regions = event.regions[-5:]
    estimates = [estimate for event in events for estimate in answers[event]]
    for estimate in estimates:
        estimate.steps = loop.step_counter.steps
    return estimates


def _with_noise(
    loop: Loop,
    events: Sequence[Event],
    values: Array | None,
    target_error: float,
    probes: int,
    required: float | None,
) -> list[Estimate]:
    """A third of the runs go to all values alike, and the rest to those whose pf is least sure."""
    g, most = events[0].g, MOST_PROBES * bool((events[0].g.active & ~loop.runs.seeds).any())
    checks = {}
    for event in events:
        is_end = event in (events[0], events[-1])
        search = HiddenRegionSearch(event, loop.runs, loop.step_counter, probes, most * is_end)
        checks[NoisyControlVariate(event, target_error, required)] = search

    def share_out(shares: Sequence[float], runs: float, time: float = 1.0) -> None:
        last = g.n_evals + runs
        for k, (check, search) in enumerate(checks.items()):
            share = shares[k] / sum(shares[k:])
            loop.most_runs = min(loop.step_counter.n_evals + share * (last - g.n_evals), MOST_RUNS)
            with g.evaluator.keeping_back(0, 1 - share * time):
                settled(loop, check, search, explained=False)

    def needed() -> float:
        return sum(check.runs_needed[check.event.is_pursued].max(initial=0) for check in checks)

    is_held = not (g.evaluator.has_budget or g.evaluator.problem.vectorized)
    trial = max(NOISY_TRIAL, LEAST_CHECKS * len(events)) - loop.step_counter.n_evals
    runs = trial if is_held else g.remaining
    if len(events) > 1:
        share_out([1.0] * len(events), min(runs, 2 * trial) / 3, 1 / 3)
    shares = [max(np.sqrt(c.foreseen * (1 - c.foreseen))) if len(events) > 1 else 1 for c in checks]
    share_out(
        shares, max(NOISY_TRIAL, trial) - loop.step_counter.n_evals if is_held else g.remaining
    )
    if is_held and needed() <= MOST_NOISY_RUNS:
        share_out(shares, 2 * MOST_NOISY_RUNS)
    for check in checks:
        check.update(loop.forecast(check.event))
    pool(list(checks), events[0].levels if values is None else values)
    stopped, estimates = (
        str(g.evaluator.budget.exhausted()) if g.evaluator.has_budget else GAVE_UP,
        [],
    )
    is_defeated = needed() > 2 * sum(check.n_drawn for check in checks)
    if is_defeated and any(check.is_noisy for check in checks):
        stopped = DEFEATED.format(target=100 * target_error, runs=float(f"{needed():.2g}"))
    for check, search in checks.items():
        estimates += _estimates(check, search, stopped.format(runs=f"{g.n_evals:,}"))
    return [replace(estimate, steps=loop.step_counter.steps) for estimate in estimates]


def competitors(runs: Runs) -> Competition:
    """Each of kriging's rivals joins once there are runs enough for it to stand a chance."""
    rng, dim = runs.limit_states[0].rng, int(runs.limit_states[0].active.sum())
    rivals = [Competitor(SparsePolynomial(), 60)]
    if dim <= MOST_NETWORK_VARIABLES:
        rivals.append(Competitor(Classifier(rng), max(100, 3 * dim)))
        if runs.n_modelled <= MOST_NETWORK_RESPONSES:
            rivals.append(Competitor(Networks(rng), max(40, 2 * dim)))
    return krigings(runs, rivals)


def settled(
    loop: Loop, check: ControlVariate, search: HiddenRegionSearch, explained: bool = True
) -> list[Estimate]:
    """An estimate for each level of the check's event."""
    stopped = ""
    try:
        with loop.step_counter.step(*ROUNDS):
            loop.settle(check, search)
    except NotConverged as stop:
        stopped = str(stop)
    return _estimates(check, search, stopped, explained)


def _estimates(
    check: ControlVariate, search: HiddenRegionSearch, stopped: str, explained: bool = True
) -> list[Estimate]:
    estimates = [_estimate(check, search, k, stopped) for k in range(len(check.event.levels))]
    if explained:
        explain(check.forecast, estimates, check.log)
    return estimates


def _estimate(check: ControlVariate, search: HiddenRegionSearch, k: int, stopped: str) -> Estimate:
    if not check.event.is_pursued[k] or not check.answer(k)[0] > 0:
        return no_region_estimate(check.forecast, k, "" if search.is_done else stopped)
    estimate = check.estimate(k)
    estimate.converged = bool(check.is_precise[k] and search.is_done and not search.is_inconclusive)
    stopped = stopped or INCONCLUSIVE
    if estimate.converged:
        estimate.message = (
            f"Converged by {check.forecast.surrogate.name}, corrected on the model itself"
            f"{'' if estimate.target_error else ', as far as the verdict needs'}. {LIMITS}"
        )
    else:
        estimate.message = f"{stopped} The estimate and its interval are provisional."
        if not search.is_done:
            estimate.message += " They leave out any failure region that no run came near."
    allow_for_invalid_runs(check.forecast, k, estimate, check.target_error)
    return estimate
