"""A first importance density for the true model, by subset simulation."""

import numpy as np
from scipy import linalg, special

from ....arrays import Array, norm, typical_deviation
from ...sampling.cross_entropy import fitted_density
from ...sampling.mixture import Mixture
from ...sampling.splitting import Stage, last_stage, reach_probability, reach_zero
from ..hidden_regions.rays import Rays
from ..question import Question

STAGE_PROBABILITY = 0.15
MOST_NUMBERS = 8_000_000  # in a stage
MOST_PLANES = 200
MANY_VARIABLES = 100  # past which chains cost much, and add little to a plane that fits
REACH = 8.0


def first_density(question: Question) -> Mixture | None:
    """Fitted to the last stage or, if that shows no rare side, about any hidden regions."""
    g = question.g
    size = int(min(250 + 3 * g.active.sum(), MOST_NUMBERS / g.dim, g.remaining / 8 + 20))
    first = g.rng.standard_normal((size, g.dim))
    values = g.components(first)
    question.choose_side(float(np.mean(question.margin(values) <= 0)))
    normals = _fitted_normals(question, first, values)
    if g.active.sum() > MANY_VARIABLES and question.wanted is None and len(normals):
        end = REACH * normals[0]
        if question.margin(g.components(end[None]))[0] <= 0:
            crossing = Rays(question, 1.0).crossing(end, bisections=6, nearest=0.0)
            return Mixture.around((norm(crossing) + 0.3) * normals)
    last, threshold = _rare_stage(question, first, values)
    inside = last.h <= threshold
    if not inside.any():
        centres = [region.point for region in question.regions]
        return Mixture.around(np.array(centres)) if centres else None
    beta = -float(special.ndtri(min(last.probability * inside.mean(), 0.5)))
    if last.probability < 1:  # points just short of the rare side show its shape too
        inside |= last.h <= np.quantile(last.h, 0.4, method="lower")
    u, repeats = np.unique(last.u[inside], axis=0, return_counts=True)
    density = fitted_density(u, 1.0 * repeats, g.rng)
    if not len(normals):
        return density
    return Mixture.blend([(1, density), (1, Mixture.around((beta + 0.4) * normals))])


def _rare_stage(question: Question, first: Array, values: Array) -> tuple[Stage, float]:
    """The stage, and the margin up to which it is rare. For a beta, this sets the level."""
    g, wanted = question.g, question.wanted
    spread = typical_deviation(values) if wanted is None else 1.0

    def margin(u: Array) -> Array:
        return question.margin(values if u is first else g.components(u), spread)

    if wanted is None:
        return last_stage(reach_zero(margin, first, STAGE_PROBABILITY, g.rng)), 0.0
    question.level = 0.0
    last = last_stage(reach_probability(margin, first, STAGE_PROBABILITY, g.rng, wanted))
    threshold = float(np.quantile(last.h, min(wanted / last.probability, 1), method="lower"))
    question.level = question.side * threshold
    return last, threshold


def _fitted_normals(question: Question, u: Array, values: Array) -> Array:
    """The directions to the rare side of the nearest responses that a plane describes fairly well.

    Chains lose modes on their way, and locate the others poorly if the variables are many.
    """
    g, rows = question.g, np.isfinite(values).all(axis=1)
    structure = g.structure if question.side > 0 else g.structure.dual
    if not structure.is_series or rows.sum() < 2 * g.dim + 10:
        return u[:0]
    margins = question.side * (values[rows] - question.level)
    fit = linalg.lstsq(np.column_stack([np.ones(rows.sum()), u[rows]]), margins)[0]
    lengths = np.linalg.norm(fit[1:], axis=0)
    planar = np.flatnonzero((lengths > 0.8 * margins.std(axis=0)) & (np.ptp(margins, axis=0) > 0))
    betas = fit[0, planar] / lengths[planar]
    near = np.argsort(betas)[: np.count_nonzero(betas < 2 * betas.min(initial=np.inf) + 1)]
    columns = planar[near[:MOST_PLANES]]
    return -(fit[1:, columns] / lengths[columns]).T
