"""What drives failure: design points, importances and sensitivities. The model is not run."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special, stats

from ..arrays import Array, norm
from ..estimate import Answer, Estimate, WeightedSample
from ..evaluation.limit_state import LimitState
from ..model.distributions.base import Distribution
from ..model.transform import Transform
from ..results.information import shares_by_score
from ..results.result import DesignPoint, leading

ROUND_OFF = 1e-8  # of a point's largest component; difference gradients leave about this much
MOST_VALUED = 200  # variables that get a value of information
FEWEST_FAILURES = 100  # in effect. With fewer, noise gives every variable a value
PLANE_POINTS = 4096


def design_point_fields(g: LimitState, estimates: Sequence[Estimate]) -> list[dict[str, Any]]:
    """The fields that follow from design points, worked out for all levels in one batch."""
    fields: list[dict[str, Any]] = [{} for _ in estimates]
    having = [k for k, estimate in enumerate(estimates) if estimate.design_points]
    if not having:
        return fields
    transform = g.transform
    points = [point for k in having for point in estimates[k].design_points]
    u = _without_round_off(np.array([point.u for point in points]))
    alpha = _without_round_off(np.array([point.alpha for point in points]))
    # A constant has no importance, and a field has one share for all its points
    inputs = set(transform.inputs)
    listed = [name for name in transform.names if name in inputs or name not in transform.marginals]
    described = [
        DesignPoint(
            beta=point.beta,
            x=dict(zip(transform.names, x, strict=True)),
            u=point.u,
            response=point.response,
            importance=dict.fromkeys(listed, 0.0) | _by_input(transform, factors**2),
            alpha=_by_input(transform, factors + 0.0),
        )
        for point, x, factors in zip(
            points, transform.to_x(u).tolist(), transform.sensitivity_factors(u, alpha), strict=True
        )
    ]
    starts = np.cumsum([0, *(len(estimates[k].design_points) for k in having)])
    rates = None
    if any(estimate.sensitivities for estimate in estimates):
        rates = transform.beta_sensitivities(u[starts[:-1]], alpha[starts[:-1]])
    for row, k in enumerate(having):
        found = tuple(described[starts[row] : starts[row + 1]])
        fields[k] = {
            "design_points": found,
            "mpp": found[0].x,
            "mpp_u": found[0].u,
            "importance": _over_modes(found) if g.structure.is_series else found[0].importance,
        }
        if rates is not None and estimates[k].sensitivities:
            fields[k] |= _rate_fields(transform, rates[0][row], rates[1][row])
    return fields


def _over_modes(points: Sequence[DesignPoint]) -> dict[str, float] | None:
    """Each mode counts by the probability beyond its tangent plane."""
    if len(points) == 1 or min(point.beta for point in points) <= 0:
        return points[0].importance
    weights = special.softmax([special.log_ndtr(-point.beta) for point in points])
    shares = weights @ [list((point.importance or {}).values()) for point in points]
    return dict(zip(points[0].importance or {}, shares.tolist(), strict=True))


def _without_round_off(rows: Array) -> Array:
    """So that a variable without effect stays exactly at its median."""
    negligible = ROUND_OFF * np.abs(rows).max(axis=1, keepdims=True)
    return np.where(np.abs(rows) < negligible, 0.0, rows)


def sensitivity_fields(answer: Answer, beta: float) -> dict[str, Any]:
    """The sensitivities of beta, where more than one design point is known to bear on them."""
    estimate, transform = answer.estimate, answer.g.transform
    sample = estimate.sample
    if sample is not None and len(sample.u) and math.isfinite(beta):
        # P is the probability of the sample's side, and d(beta) = -d(pf) / phi(beta)
        log_ratio = special.log_ndtr(-sample.side * beta) - stats.norm.logpdf(beta)
        rates = np.array(transform.log_sensitivities(sample.u, sample.weights))
        rates *= -sample.side * math.exp(log_ratio)
        rates[:, _without_effect(answer)] = 0.0  # exactly, where the sample would leave noise
        # A score scatters by about 1 / std, as that of a normal variable's mean does
        noise = math.exp(log_ratio) * norm(sample.weights / sample.weights.sum())
        scales = {"variable_std": _deviations(transform), "sensitivity_noise": noise}
        return _rate_fields(transform, *rates) | scales
    if estimate.sensitivities and estimate.faces:
        weights = np.array([weight for weight, _ in estimate.faces])
        u = _without_round_off(np.array([point.u for _, point in estimate.faces]))
        alpha = _without_round_off(np.array([point.alpha for _, point in estimate.faces]))
        by_mean, by_std = transform.beta_sensitivities(u, alpha)
        return _rate_fields(transform, weights @ by_mean, weights @ by_std)
    return {}


def information_fields(answer: Answer) -> dict[str, Any]:
    """Where the failures lie in each variable, for the value of information."""
    problem, transform = answer.g.evaluator.problem, answer.g.transform
    sample = answer.estimate.sample or _beyond_the_plane(answer.estimate)
    if problem.given or sample is None or not sample.weights.sum() > 0:
        return {}
    if norm(sample.weights / sample.weights.sum()) ** -2 < FEWEST_FAILURES:
        return {}
    scores = dict(zip(transform.random, transform.to_z(sample.u).T, strict=True))
    own = [name for name in scores if isinstance(problem.variables.get(name), Distribution)]
    shifts = {n: abs(np.average(scores[n] ** 2 - 1, weights=sample.weights)) for n in own}
    shares = {n: shares_by_score(scores[n], sample.weights) for n in leading(shifts, MOST_VALUED)}
    return {"rare_scores": shares, "rare_side": sample.side}


def _beyond_the_plane(estimate: Estimate) -> WeightedSample | None:
    """The rarer side of the tangent plane at a lone design point."""
    if len(estimate.design_points) != 1 or len(estimate.faces) > 1:
        return None
    (point,), size = estimate.design_points, PLANE_POINTS
    if len(point.u) > MOST_VALUED or not abs(point.beta) < 8:
        return None
    side, u = (
        1 if point.beta >= 0 else -1,
        np.random.default_rng(0).standard_normal((size, len(point.u))),
    )
    along = -side * special.ndtri(special.ndtr(-abs(point.beta)) * (np.arange(size) + 0.5) / size)
    return WeightedSample(u + np.outer(along - u @ point.alpha, point.alpha), np.ones(size), side)


def _without_effect(answer: Answer) -> list[bool]:
    g = answer.g
    idle = {name for name, active in zip(g.transform.random, g.active, strict=True) if not active}
    idle &= set(g.evaluator.problem.unused)
    return [name in idle for name in g.transform.inputs]


def _deviations(transform: Transform) -> dict[str, float]:
    marginals = transform.marginals
    return {name: float(marginals[name].std) for name in transform.inputs if name in marginals}


def _rate_fields(transform: Transform, by_mean: Array, by_std: Array) -> dict[str, Any]:
    return {
        "dbeta_dmean": _by_input(transform, by_mean),
        "dbeta_dstd": _by_input(transform, by_std),
    }


def _by_input(transform: Transform, row: Array) -> dict[str, float]:
    return dict(zip(transform.inputs, row.tolist(), strict=True))
