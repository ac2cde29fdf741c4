"""Kriging dimension reduction, after An, Choi and Won (2008)."""

from collections.abc import Sequence
from typing import Literal

from scipy import special

from ..abilities import BETAS, CUT_SETS, takes
from ..adaptive.estimate_building import rare_sample, shares_of
from ..adaptive.forecast import LEAST_PROBABILITY
from ..checks import Count
from ..errors import InputError, no_region
from ..estimate import Estimate, Target, register_method
from ..evaluation.limit_state import LimitState
from ..scarce_data.dimension_reduction import Additive, reduce_dimension
from ..scarce_data.pearson import Pearson

MOST_POINTS = 201
MOST_CHECKS = 10_000


@register_method("kdrm")
@takes(BETAS, CUT_SETS)
def kriging_dimension_reduction(
    g: LimitState,
    targets: Sequence[Target],
    *,
    points: Count = 7,
    checks: Count = 8,
    probability: Literal["direct", "pearson"] = "direct",
) -> list[Estimate]:
    """Take g as a sum of kriged one-variable cuts, and give its four moments and pf.

    If off-axis points show that g is not additive, the estimate is kept but marked not converged.

    Parameters
    ----------
    points
        Evaluations on each axis, the shared centre included. More are added if the level lies
        beyond them.
    checks
        Off-axis evaluations that test additivity.
    probability
        "direct" integrates the additive model; "pearson" goes by its four moments alone.
    """
    if not 3 <= points <= MOST_POINTS:
        raise InputError(f"points must be at least 3 and at most {MOST_POINTS}, not {points:,}.")
    if checks > MOST_CHECKS:
        raise InputError(f"checks must be at most {MOST_CHECKS:,}, not {checks:,}.")
    g = g.rescaled()
    model = Additive(g, points)
    targets = [target.over(g.unit) for target in targets]
    reduction = reduce_dimension(model, targets, checks)
    forecast, population, moments = reduction.forecast, reduction.population, model.moments()
    pearson = Pearson(moments) if probability == "pearson" else None
    estimates = []
    for k, target in enumerate(targets):
        level, side, rare = forecast.event.levels[k], forecast.event.sides[k], population.rare[k]
        estimate = Estimate(pf=rare if side > 0 else 1 - rare, level=level, moments=moments)
        estimate.message = "Converged. g is additive at the points checked."
        if pearson is not None:
            if target.level is None:
                estimate.level = pearson.ppf(special.ndtr(-target.value))
            estimate.pf = pearson.cdf(estimate.level)
            direct = population.weights @ (
                side * (forecast.values(population.u) - estimate.level) <= 0
            )
            if abs(min(estimate.pf, 1 - estimate.pf) - direct) > 0.2 * direct:
                estimate.cautions.append(
                    'Four moments do not fix this tail: use probability="direct".'
                )
        if reduction.complaint:
            estimate.converged = False
            estimate.message = f'{reduction.complaint} Use method="active_kriging".'
        elif not rare > LEAST_PROBABILITY:
            estimate = Estimate.failure(f"{no_region(side > 0)} in the additive model.")
            estimate.moments = moments
        else:
            estimate.sample = rare_sample(forecast, population, k)
            estimate.shares = shares_of(forecast, population, k)
        estimate.details = dict(reduction.checks)
        estimates.append(estimate.times(g.unit))
    return estimates
