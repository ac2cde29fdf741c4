"""An independent check of a design, by sampling the model itself."""

import math

import numpy as np
from scipy import special

from ..model.transform import Transform
from ..results.design_result import Verified
from ..sampling.mixture import Mixture, guarded
from ..sampling.statistics import binomial_interval, log_interval
from .task import DesignTask

BATCH = 4096
TARGET_COV = 0.03
SURE = 3.0  # deviations by which a miss must show: an active constraint sits right on its target
MOST_SAMPLES = 200_000
MOST_GROWTH = 32  # of a sample, for a tight target: more would fill the memory with its history


def verify(
    task: DesignTask,
    transform: Transform,
    density: Mixture | None,
    samples: int | None,
    cov: float = TARGET_COV,
) -> dict[str, Verified]:
    """Each constraint's reliability, with invalid runs as failures.

    Without `samples`, it goes on until each deviation is `cov` times pf or its target.
    """
    mixture = guarded(density, task.dim, task.targets.max())
    allowed = special.ndtr(-task.targets)
    most = samples or MOST_SAMPLES * min(max(TARGET_COV / cov, 1) ** 2, MOST_GROWTH)
    limit = max(int(min(most, task.evaluator.remaining)), 1)
    size, sums, plain_weight = 0, np.zeros((2, len(task.names))), mixture.weights[0]
    while size < limit:
        u = mixture.draw(max(task.evaluator.affordable(min(BATCH, limit - size)), 1), task.rng)
        terms = mixture.ratio(u)[:, None] * ~(task.responses(transform, u) > 0)
        sums += terms.sum(axis=0), (terms**2).sum(axis=0)
        size += len(u)
        pf = np.minimum(sums[0] / size, 1)
        std = np.sqrt(np.maximum(sums[1] / size - (sums[0] / size) ** 2, 0) / size)
        excess = pf - 1.005 * special.ndtr(-task.required)
        borderline = (excess > 1.5 * std) & (excess < SURE * std) & (size < 8 * BATCH)
        if not (samples or borderline.any() or np.any(std > cov * np.maximum(pf, allowed))):
            break
    # With no failure seen, the plain part of the sample gives a bound that assumes nothing
    unseen = binomial_interval(0, max(plain_weight * size, 1))[1]
    checked = {}
    for name, p, error, over in zip(task.names, pf, std, excess, strict=True):
        few = p > 0 and error > 0.3 * p  # a normal interval means little on so few hits
        hits = (p / error) ** 2 if few else math.nan
        low, high = (
            np.multiply(binomial_interval(hits, 1e12), 1e12 * p / hits)
            if few
            else log_interval(p, error, 2.0)
        )
        high = min(high, 1.0) if p else unseen
        checked[name] = Verified(
            reliability=float(1 - p),
            interval=(float(1 - high), float(1 - low)),
            samples=size,
            missed=bool(over > SURE * error),
        )
    return checked
