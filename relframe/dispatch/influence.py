"""What drives failure: design points, importances and sensitivities. The model is not run."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special, stats

from ..arrays import Array, norm
from ..estimate import Answer, Estimate
from ..model.transform import Transform
from ..results.result import DesignPoint

ROUND_OFF = 1e-8  # of a point's largest component; difference gradients leave about this much


def design_point_fields(
    transform: Transform, estimates: Sequence[Estimate]
) -> list[dict[str, Any]]:
    """The fields that follow from design points, worked out for all levels in one batch."""
    fields: list[dict[str, Any]] = [{} for _ in estimates]
    having = [k for k, estimate in enumerate(estimates) if estimate.design_points]
    if not having:
        return fields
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
            importance=dict.fromkeys(listed, 0.0) | _by_input(transform, shares),
        )
        for point, x, shares in zip(
            points, transform.to_x(u).tolist(), transform.importances(u, alpha), strict=True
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
            "importance": found[0].importance,
        }
        if rates is not None and estimates[k].sensitivities:
            fields[k] |= _rate_fields(transform, rates[0][row], rates[1][row])
    return fields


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
