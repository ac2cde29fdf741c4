"""From a method's estimate under the posterior's map to that under the posterior itself."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..arrays import Array, norm
from ..differences import jacobian
from ..estimate import Estimate, Mpp, WeightedSample
from ..sampling.statistics import Z95, effective_size, relative
from .posterior_map import FEWEST_EFFECTIVE, PosteriorMap

NEARLY_EXACT = 0.02  # weights that scatter by less need no correction
SAMPLES_ARE_CORRELATED = 1.5  # the factor on a standard error, since a sample may be chains
MOST_PLANES = 8


@dataclass(frozen=True)
class Reweighting:
    """The `factor` on the probability of the `sample`'s side, and its relative standard `error`."""

    factor: float
    error: float
    sample: WeightedSample


def find_reweighting(
    estimate: Estimate, posterior: PosteriorMap, is_planes: bool
) -> Reweighting | None:
    """The mean weight on the rarer side over that everywhere. None if nothing tells of that side.

    `is_planes` says that the estimate is that of tangent planes in series, and nothing more.
    """
    sample = estimate.sample
    if sample is not None and len(sample.u):
        u, shares, side = sample.u, sample.weights / sample.weights.sum(), sample.side
    elif estimate.design_points:
        side = 1 if estimate.design_points[0].beta >= 0 else -1
        u, shares = _beyond_planes(estimate, posterior, side, is_planes)
    else:
        return None
    log_weights = posterior.log_weight(u) - posterior.log_mean_weight
    weights = np.exp(np.minimum(log_weights, 300))
    factor = float(shares @ weights)
    reweighted = WeightedSample(u[weights > 0], (shares * weights)[weights > 0], side)
    if effective_size(reweighted.weights) < min(FEWEST_EFFECTIVE, effective_size(shares)) / 3:
        return Reweighting(factor, math.inf, reweighted)
    scatter = shares / shares.sum() * (weights * shares.sum() / factor - 1)
    variance = scatter @ scatter + posterior.weight_variance / len(posterior.sample[1])
    return Reweighting(factor, SAMPLES_ARE_CORRELATED * math.sqrt(variance), reweighted)


def _beyond_planes(
    estimate: Estimate, posterior: PosteriorMap, side: int, bend: bool
) -> tuple[Array, Array]:
    """Points beyond the tangent planes, with their shares of the planes' probability.

    Truncation bends a limit state that was flat. With `bend`, the planes are taken as flat before
    it, which first order alone would miss, and the shares then add up to the ratio that this makes.
    """
    points = [point for point in estimate.design_points if side * point.beta >= 0]
    points = points[: MOST_PLANES if side > 0 and bend else 1]
    log_total = special.logsumexp([special.log_ndtr(-abs(point.beta)) for point in points])
    offsets = posterior.even_points()
    rows, shares = [], []
    for point in points:
        v = point.u + offsets
        height = _height_when_bent(point, v, posterior) if bend else offsets @ point.alpha
        beyond = side * height >= 0
        log_ratio = -offsets[beyond] @ point.u - point.u @ point.u / 2
        rows.append(v[beyond])
        shares.append(np.exp(log_ratio - log_total) / len(v))
    joined = np.concatenate(shares)
    is_bent = bend and posterior.survival.count
    return np.vstack(rows), joined if is_bent else relative(np.log(joined))


def _height_when_bent(point: Mpp, v: Array, posterior: PosteriorMap) -> Array:
    """How far each v lies beyond the plane that touches the limit state before truncation."""
    normal = np.linalg.lstsq(jacobian(posterior.truncated, point.u, 1e-3).T, point.alpha)[0]
    return (posterior.truncated(v) - posterior.truncated(point.u)) @ normal / norm(normal)


def reweighted(estimate: Estimate, reweighting: Reweighting, bias: float) -> Estimate:
    """The estimate of pf, corrected. `bias` bounds a further relative error in it."""
    side, factor = reweighting.sample.side, reweighting.factor

    def rare(p: float) -> float:
        """From pf to the probability of the sample's side, and back."""
        return p if side > 0 else 1 - p

    known = math.isnan(estimate.beta)
    own = rare(estimate.pf) if known else float(special.ndtr(-side * estimate.beta))
    chance = min(own * factor, 1.0)
    changes: dict[str, Any] = {"pf": rare(chance), "beta": -side * float(special.ndtri(chance))}
    if estimate.cov is not None:
        changes["cov"] = math.hypot(estimate.cov, reweighting.error * chance / rare(chance))
    if estimate.interval is not None:
        further = math.hypot(Z95 * reweighting.error, bias)
        low, high = sorted(map(rare, estimate.interval))
        with np.errstate(divide="ignore", invalid="ignore"):
            below, above = np.hypot(np.log(np.array([low, high]) / own), further)
        bounds = chance * math.exp(-below), min(chance * math.exp(above), 1.0)
        changes["interval"] = tuple(sorted(map(rare, bounds)))
    changes["estimates"] = [
        (n_evals, *(rare(min(rare(p) * factor, 1.0)) for p in figures))
        for n_evals, *figures in estimate.estimates
    ]
    return dataclasses.replace(estimate, **changes)
