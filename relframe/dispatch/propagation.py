"""`propagate`: the spread of a response, from the runs that there are and as few more as needed."""

from typing import Any

import numpy as np
from scipy import special

from .. import checks
from ..adaptive.first_design import SPARE_POINTS, whole_batches
from ..adaptive.response_surface import ResponseSurface
from ..arrays import Array
from ..errors import BudgetExhausted, InputError, counted, first_few, unknown_name
from ..evaluation.earlier_runs.known import all_known_runs
from ..evaluation.lifecycle import RUN_OPTIONS, RunOptions, finish_run, start_run
from ..evaluation.limit_state import LimitState
from ..model.problem import Problem
from ..results.inputs import Inputs
from ..results.spread import SCORES, Spread
from ..sampling.streams import even_normal_sample
from .request import require_problem
from .result_building import scarce_data_note, verdict_fields

MOST_VARIABLES, MOST_OF_ALL = 200, 1000  # that the model or its solver takes; and in the problem
ENOUGH = 0.002  # an `error` at which no more runs are made. Indices are then good to about 0.02
TRUSTED = 0.02  # and one past which the result is not converged
WIDER = 1.3  # than the distribution, for new runs. Without it the tails would be extrapolated
MOST_NEW_RUNS = 1024
GROWTH = 0.3  # of the runs, in one round
SAMPLE_SIZE = 2**15


def propagate(
    problem: Problem, response: str | None = None, *, batch: int = 1, **options: Any
) -> Spread:
    """The mean, standard deviation, quantiles and Sobol indices of one response.

    Parameters
    ----------
    response
        A response of the limit state, or an output of the solver. A lone response needs no name.
    batch
        Points to evaluate at a time.
    **options
        Those of `analyze`, from `seed` on. It learns from all of `runs` and `journal`, and adds
        runs until its error is small. With `max_evals=0` the model is never called.
    """
    require_problem(problem, needs_limit_state=False)
    for name in options.keys() - set(RUN_OPTIONS):
        raise unknown_name("option of propagate", name, ["response", "batch", *RUN_OPTIONS])
    _refuse_what_cannot_be_done(problem)
    batch, budget = checks.count("batch", batch), options.get("max_evals")
    inputs = Inputs.of(problem, {"response": response, "max_evals": budget})
    has_no_model = problem.solver is None and not problem.has_limit_state
    may_run = not (has_no_model or (checks.is_number(budget) and budget == 0))
    if not may_run:
        options["max_evals"] = None

    with start_run(problem, "propagate", RunOptions(**options, may_run=may_run)) as evaluator:
        g = LimitState(evaluator)
        if not 0 < g.of_solver.active.sum() <= MOST_VARIABLES or g.dim > MOST_OF_ALL:
            raise InputError(
                f"propagate needs a model or solver that takes 1 to {MOST_VARIABLES} random "
                f"variables, of at most {MOST_OF_ALL:,} in all."
            )
        surface = _learn(g, response, batch) if may_run else _of_known(g, response, False)
    return finish_run(_spread(g, surface, inputs))


def _refuse_what_cannot_be_done(problem: Problem) -> None:
    if problem.designs:
        raise InputError(
            "propagate cannot take Design variables. Fix them with problem.at(design)."
        )
    if problem.given:
        raise InputError("propagate cannot take evidence (given=) into account. Leave it out.")


def _of_known(g: LimitState, response: str | None, may_run: bool = True) -> ResponseSurface:
    u, values, names = all_known_runs(g.of_solver, may_run)
    return ResponseSurface(g, response, u, values, names)


def _learn(g: LimitState, response: str | None, batch: int) -> ResponseSurface:
    """New runs are the next of one fixed sequence, so a restart comes to the same ones."""
    dear = g.of_solver.tolerant()
    dim = int(dear.active.sum())
    most = min(g.evaluator.max_evals or 100 + 10 * dim, MOST_NEW_RUNS)
    points = np.zeros((most, g.dim))
    points[:, dear.active] = WIDER * even_normal_sample(MOST_NEW_RUNS, dim)[:most]
    known = all_known_runs(dear)[0][:, dear.active]
    is_new = [not np.isclose(known, point[dear.active]).all(axis=1).any() for point in points]
    done = int(np.argmax([*is_new, True]))
    end = dim + SPARE_POINTS - len(known) + done
    while True:
        try:
            size = g.evaluator.affordable(whole_batches(max(end - done, 0), batch))
            dear.components(points[done : done + size])
        except BudgetExhausted:  # by time; the runs that finished are known
            size = 0
        done += size
        surface = _of_known(g, response)
        is_enough = surface.error < ENOUGH and not surface.lack
        if is_enough or done >= most or g.remaining < 1:
            return surface
        end = done + max(int(GROWTH * surface.n_runs), SPARE_POINTS)


def _spread(g: LimitState, surface: ResponseSurface, inputs: Inputs) -> Spread:
    sample = surface(even_normal_sample(SAMPLE_SIZE, g.dim))
    if not np.isfinite(sample).all():
        raise InputError(
            f"{surface.response} has no finite value at some likely points, so it has no mean. "
            "Propagate an output of the solver."
        )
    groups, refusal = _independent_groups(g)
    if not np.ptp(sample) > 1e-6 * np.abs(sample).max():
        refusal = f"{surface.response} does not vary, so it has no Sobol indices."
    message = (
        f"By kriging of {counted(surface.n_runs, 'run')}, which gets {100 * surface.error:.2g} % "
        "of the variance wrong on runs that it has not seen."
    )
    converged = bool(surface.error <= TRUSTED and not surface.lack)
    if not converged:
        reason = surface.lack or message
        message = f"The runs are too few to trust. {reason} Add runs, or raise max_evals."
    cautions, earlier = scarce_data_note(g.evaluator.problem), g.evaluator.earlier
    if surface.n_invalid:
        cautions.append(
            f"{counted(surface.n_invalid, 'run')} gave no finite value. The figures are as if the "
            "response were smooth there."
        )
    cautions += earlier.cautions if earlier else []
    remarks = [earlier.note] if earlier else []
    return Spread(
        method="propagate",
        inputs=inputs,
        response=surface.response,
        mean=float(sample.mean()),
        std=float(sample.std()),
        error=float(min(surface.error, 1.0)),
        n_runs=surface.n_runs,
        quantiles=np.quantile(sample, special.ndtr(SCORES)),
        indices={} if refusal else surface.sobol_indices(groups),
        no_indices=refusal,
        predictor=surface.predict,
        **verdict_fields(g.evaluator, g.evaluator.cost, converged, message, cautions, remarks),
    )


def _independent_groups(g: LimitState) -> tuple[dict[str, Array], str]:
    """The components of u behind each declared variable; and a refusal, if some share any."""
    problem = g.evaluator.problem
    reached = {
        name: g.transform.reaching(set(problem.layout.columns([name]))) for name in problem.declared
    }
    groups = {name: group for name, group in reached.items() if group.any()}
    is_shared = np.sum(list(groups.values()), axis=0) > 1
    dependent = [name for name, group in groups.items() if group[is_shared].any()]
    refusal = (
        f"Sobol's indices have no meaning here, since {first_few(dependent)} depend on each other. "
        "Declare these as one list, which gets one index, or see the importances of analyze."
    )
    return groups, refusal * bool(dependent)
