"""The mean-value family: MV, AMV and AMV+."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..abilities import BETAS, CUT_SETS, takes
from ..arrays import Array, norm
from ..checks import Count, Fraction
from ..design_point.first_order import FirstOrder
from ..design_point.linearised import Linearised, Space
from ..design_point.options import MAX_ITER, TOL, SearchOptions, Start
from ..errors import InputError, NotConverged
from ..estimate import Estimate, Mpp, SweptConstant, Target, over_constant, register_method
from ..evaluation.limit_state import LimitState
from ..optimizers.hlrf import Relaxation, advance, linear_step
from ..optimizers.search import OPTIMIZERS, Optimizer, Point, Search

LARGEST_CORRECTION = 0.3  # in beta, past which AMV warns that g is far from linear


@register_method("mv")
@takes(BETAS)
def mean_value(g: LimitState, targets: Sequence[Target]) -> list[Estimate]:
    """Linearise at the mean, and take beta = (mean of g - level) / std of g."""
    point = _at_mean(g, "mv")
    std = point.slope * g.transform.linear_std(g.transform.gradient_to_x(point.u, point.alpha))
    if not math.isfinite(std):
        raise InputError('mv needs variables with a finite variance. Use method="form".')
    message = "A screening estimate: exact only for a linear g of normal variables."
    return [
        Estimate(level=point.value - target.value * std, message=message)
        if target.level is None
        else Estimate(beta=(point.value - target.level) / std, message=message)
        for target in targets
    ]


@register_method("amv")
@takes(BETAS)
def advanced_mean_value(
    g: LimitState,
    targets: Sequence[Target],
    *,
    space: Space = "x",
    optimizer: str | Optimizer = "quasi_newton",
) -> list[Estimate]:
    """Find the design point of the mean-value model, and correct by one evaluation there.

    Parameters
    ----------
    space
        Whether g is linearised in the physical variables, "x", or in "u".
    optimizer
        Searches the linear model, at no cost in evaluations.
    """
    searcher = OPTIMIZERS.resolve(optimizer)[1]
    model = Linearised(g.transform, _at_mean(g, "amv"), space)
    searches = [
        Search(model, np.zeros(g.dim), t.level, t.beta, -1.0 if (t.beta or 0) < 0 else 1.0)
        for t in targets
    ]
    points = [s.u0 if s.beta == 0 else model.design_point(s, searcher) for s in searches]
    values = iter(g.tolerant()(np.array([u for u in points if u is not None]).reshape(-1, g.dim)))
    return [
        Estimate.failure('No failure region found in the linear model. Use method="form".')
        if u is None
        else _corrected(model, target, u, next(values))
        for target, u in zip(targets, points, strict=True)
    ]


def _corrected(model: Linearised, target: Target, u: Array, value: float) -> Estimate:
    if not math.isfinite(value):
        return Estimate.failure('The model is invalid at the AMV point. Use method="form".')
    gradient = model.gradient(u)
    alpha, shift = -gradient / norm(gradient), (value - model(u)) / norm(gradient)
    beta = float(u @ alpha) + (0.0 if target.level is None else shift)
    estimate = Estimate(
        beta=beta,
        level=value,
        design_points=[Mpp(beta * alpha, alpha)],
        iterates=[u],
        message="A screening estimate: one correction, with no test of convergence.",
    )
    if abs(shift) > LARGEST_CORRECTION:
        estimate.cautions.append(
            'g is far from linear, so one correction is not enough. Use method="amv+" or "form".'
        )
    return estimate


@register_method("amv+")
@takes(BETAS, CUT_SETS)
def iterated_mean_value(
    g: LimitState,
    targets: Sequence[Target],
    *,
    space: Space = "x",
    optimizer: str | Optimizer = "quasi_newton",
    u0: ArrayLike | None = None,
    start: Start = "warm",
    tol: Fraction = TOL,
    max_iter: Count = MAX_ITER,
) -> list[Estimate]:
    """Linearise again at each new design point until it stays put. The answer is FORM's.

    Parameters
    ----------
    space
        Whether g is linearised in the physical variables, "x", or in "u".
    optimizer
        Searches each linear model, at no cost in evaluations.
    u0, start, tol, max_iter
        As for `form`.
    """
    options = SearchOptions.read(g, optimizer, u0, start, tol, max_iter)
    return _iterated(g, space, options).run(g, targets)


@over_constant(iterated_mean_value)
def _iterated_over_constant(
    family: SweptConstant, target: Target, space: Space = "x", **given: Any
) -> list[Estimate]:
    g = family.limit_states[0]
    return _iterated(g, space, SearchOptions.read(g, **given)).run_over(family, target)


def _iterated(g: LimitState, space: Space, options: SearchOptions) -> FirstOrder:
    """FORM, whose optimizer steps from the design point of one linear model to that of the next."""

    def relinearise(search: Search) -> Array:
        point, relaxed = search.at(search.u0), Relaxation()
        transform = getattr(search.function, "transform", g.transform)
        while not search.solved(point.u):
            found = Linearised(transform, point, space).design_point(search, options.optimizer)
            try:
                step = linear_step(search, point) if found is None else found - point.u
                point = advance(search, point, relaxed(point, step), tries=6)
            except NotConverged:
                point = advance(search, point, linear_step(search, point))
        return point.u

    chosen = [*options.chosen, *(["space"] if space != "x" else [])]
    return FirstOrder(dataclasses.replace(options, optimizer=relinearise, chosen=chosen))


def _at_mean(g: LimitState, method: str) -> Point:
    means = [marginal.mean for marginal in g.transform.marginals.values()]
    if not np.isfinite(means).all():
        raise InputError(f'{method} needs variables with a finite mean. Use method="form".')
    x = g.transform.to_x(np.zeros(g.dim))
    x[g.transform.columns] = means
    u = g.transform.to_u(x)
    if not np.isfinite(u).all():
        raise InputError('The means of the variables cannot occur together. Use method="form".')
    value, gradient = g(u), g.gradient(u)
    if len(g.component_names) > 1:
        raise InputError(f'{method} cannot join a system. Pick a response, or use method="form".')
    if not (math.isfinite(value) and norm(gradient) > 0):
        raise NotConverged('g is invalid or flat at the mean. Use method="form".')
    return Point(u, value, gradient, norm(gradient))
