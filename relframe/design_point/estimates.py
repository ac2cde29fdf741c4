"""From tangent planes to an estimate, with its warnings."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
from scipy import special

from ..arrays import Array
from ..errors import NotConverged
from ..estimate import Estimate
from ..evaluation.limit_state import LimitState
from ..model.system import KOutOfN
from ..sampling.rare_event import named_shares
from .curvature import shift_in_beta
from .systems.cut_sets import CutSetPlanes
from .systems.linear_system import LinearSystem
from .tangent_plane import TangentPlane

# Given a response and its tangent plane: what to add to the plane's beta, and any warnings
BetaCorrection = Callable[[LimitState, TangentPlane], tuple[float, list[str]]]

WRONG_BY = 2.0  # the factor on pf from which curvature gets a warning
NOISY = 0.005  # the noise in beta from which that gets one
UNDERFLOW = 37.0  # a beta past which there are no probabilities left to join
MOST_PLANES_CHECKED = 8  # for curvature, the weightiest first


def estimate_of_series(
    g: LimitState,
    solutions: Sequence[TangentPlane],
    correction: BetaCorrection | None,
    side: int = 0,
) -> Estimate:
    """The union of the regions beyond design points: of failure, or with `side` -1, of safety."""
    solutions = sorted(solutions, key=lambda solution: round(abs(solution.beta), 3))
    nearest = solutions[0]
    beta, cautions = _corrected(g, solutions, correction)
    if len(solutions) == 1 or abs(nearest.beta) > UNDERFLOW:
        message = "Converged. The answer is first-order: it takes the limit state as a plane."
        estimate = Estimate(beta=float(beta[0]), message=message, sensitivities=True)
        blame, weights = np.eye(len(beta))[0], {0: 1.0}
    else:
        side = side or (-1 if nearest.beta < 0 else 1)
        structure = KOutOfN(1 if side > 0 else len(beta), len(beta))
        alpha = np.array([solution.point.alpha for solution in solutions])
        system = LinearSystem(alpha, beta, structure, side)
        estimate, weights = _of_system(system)
        estimate.message = f"Converged. pf joins the tangent planes at {len(beta):,} points."
        blame = system.blame()
    estimate.level = nearest.level
    estimate.design_points = [solution.point for solution in solutions]
    if len(g.component_names) > 1:
        column = {name: i for i, name in enumerate(g.component_names)}
        columns = [column[str(solution.point.response)] for solution in solutions]
        estimate.shares = named_shares(g, np.bincount(columns, blame, len(column)))
    estimate.cautions = cautions + _cautions(
        g, estimate.beta, dict(enumerate(solutions)), weights, correction
    )
    return estimate


def estimate_of_cut_sets(
    g: LimitState, found: CutSetPlanes, side: int, correction: BetaCorrection | None
) -> Estimate:
    beta = found.beta.copy()
    beta[list(found.solutions)], cautions = _corrected(g, found.solutions.values(), correction)
    system = LinearSystem(found.alpha, beta, found.structure, side)
    estimate, weights = _of_system(system)
    estimate.message = "Converged. pf joins the responses' tangent planes at joint design points."
    estimate.design_points = found.design_points
    estimate.shares = named_shares(g, system.blame())
    estimate.cautions = cautions + _cautions(g, estimate.beta, found.solutions, weights, correction)
    return estimate


def _response(g: LimitState, solution: TangentPlane) -> LimitState:
    return g if solution.point.response is None else g.component(solution.point.response)


def _corrected(
    g: LimitState, solutions: Iterable[TangentPlane], correction: BetaCorrection | None
) -> tuple[Array, list[str]]:
    """The beta of each plane, and the warnings that correcting them raised."""
    betas, cautions = [], []
    for solution in solutions:
        shift, own_cautions = (
            correction(_response(g, solution), solution) if correction else (0.0, [])
        )
        betas.append(solution.beta + shift)
        cautions += [caution for caution in own_cautions if caution not in cautions]
    return np.array(betas), cautions


def _of_system(system: LinearSystem) -> tuple[Estimate, dict[int, float]]:
    """The estimate, and the rate at which its beta follows that of each plane."""
    if not math.isfinite(system.beta):
        raise NotConverged(
            "The tangent planes leave no room on one side of the level, so they give no pf. Use "
            'method="auto" or "subset".'
        )
    faces = system.faces()
    estimate = Estimate(
        beta=system.beta,
        sensitivities=bool(faces),
        faces=[(face.weight, face.centre) for face in faces],
    )
    return estimate, {face.plane: face.weight for face in faces}


def _cautions(
    g: LimitState,
    beta: float,
    solutions: Mapping[int, TangentPlane],
    weights: Mapping[int, float],
    correction: BetaCorrection | None,
) -> list[str]:
    cautions = []
    weights = weights or dict.fromkeys(solutions, 1 / max(len(solutions), 1))
    weighted = sorted(set(solutions) & set(weights), key=lambda i: -weights[i])
    if correction is None and weighted:
        checked = weighted[:MOST_PLANES_CHECKED]
        shifts = [shift_in_beta(_response(g, solutions[i]), solutions[i]) for i in checked]
        mean_shift = np.average(shifts, weights=[weights[i] for i in checked])
        if _ratio(beta, beta + mean_shift * sum(weights[i] for i in weighted)) > WRONG_BY:
            cautions.append(
                "The limit state is strongly curved in u-space, so the first-order pf is likely "
                f"to be too {'low' if mean_shift < 0 else 'high'}, and off by more than a factor "
                f'of {WRONG_BY:g}. Check it with verify=True, or use method="auto".'
            )
    noise = max((solutions[i].beta_noise for i in weighted), default=0.0)
    if noise > NOISY:
        cautions.append(
            f"The model's output is rounded or noisy, which blurs beta by about {2 * noise:.1g}."
        )
    return cautions


def _ratio(beta: float, other: float) -> float:
    """By what factor two betas differ in pf, or in 1 - pf if they differ more in that."""
    both: Array = special.log_ndtr([[beta, -beta], [other, -other]])
    return math.exp(min(np.abs(both[0] - both[1]).max(), 700))
