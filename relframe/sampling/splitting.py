"""Reaching a rare event through a chain of likelier ones: the engine of subset simulation."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import Array
from .mixture import Mixture

SMALLEST_PROBABILITY = 1e-30
ACCEPTANCE = 0.4  # of the chains' steps: with less they stay put, and with more they barely move
STAGE_PROBABILITY = 0.2


@dataclass(frozen=True)
class Stage:
    """Points distributed as u is, given that h(u) <= threshold, which has this `probability`.

    `ancestors` says from which independent point of the first stage each one descends.
    """

    u: Array
    h: Array
    ancestors: Array
    threshold: float
    probability: float


def _descend(
    h: Callable[[Array], Array], first: Array, share: float, rng: np.random.Generator
) -> Iterator[Stage]:
    """Stages that each keep about `share` of the last one's probability, for as long as h falls."""
    stage = Stage(first, h(first), np.arange(len(first)), math.inf, 1.0)
    spread = 0.6
    while True:
        yield stage
        threshold = np.sort(stage.h)[int(share * len(stage.h))]
        if threshold == stage.h.max():  # a plateau: only what lies below it can lead on
            threshold = stage.h[stage.h < threshold].max(initial=-math.inf)
        seeds = stage.h <= threshold
        if not seeds.any() or seeds.all() or stage.probability < SMALLEST_PROBABILITY:
            return
        u, values = [stage.u[seeds]], [stage.h[seeds]]
        for step in range(1, max(round(len(first) / seeds.sum()), 2)):
            # This proposal leaves the normal density unchanged, so it works in any dimension
            trial = math.sqrt(1 - spread**2) * u[-1] + spread * rng.standard_normal(u[-1].shape)
            found = h(trial)
            inside = found <= threshold
            u.append(np.where(inside[:, None], trial, u[-1]))
            values.append(np.where(inside, found, values[-1]))
            spread = min(spread * math.exp((inside.mean() - ACCEPTANCE) / math.sqrt(step)), 1.0)
        ancestors = np.tile(stage.ancestors[seeds], len(u))
        probability = stage.probability * seeds.mean()
        stage = Stage(np.vstack(u), np.concatenate(values), ancestors, threshold, probability)


def reach_zero(
    h: Callable[[Array], Array], first: Array, share: float, rng: np.random.Generator
) -> Iterator[Stage]:
    """The stages until h <= 0 is no longer rare, or until h levels off above 0."""
    thresholds = []
    for stage in _descend(h, first, share, rng):
        yield stage
        thresholds.append(stage.threshold)
        recent = thresholds[-4] - thresholds[-1] if len(thresholds) > 4 else math.inf
        if np.mean(stage.h <= 0) >= share or recent < 0.01 * stage.threshold < math.inf:
            return


def reach_probability(
    h: Callable[[Array], Array], first: Array, share: float, rng: np.random.Generator, wanted: float
) -> Iterator[Stage]:
    """The stages until the next would be rarer than `wanted`, or until h levels off."""
    for stage in _descend(h, first, share, rng):
        yield stage
        if stage.probability * share < wanted:
            return


def last_stage(stages: Iterator[Stage]) -> Stage:
    """Without holding the others in memory."""
    return deque(stages, maxlen=1)[0]


def tail_density(
    margin: Callable[[Array], Array], pilot: Array, beta: float, rng: np.random.Generator
) -> Mixture:
    """A density for a margin's lowest values, down to the probability that goes with `beta`.

    For a negative beta it is for the highest values, since those are then the rare ones.
    """
    side, wanted = math.copysign(1, beta), 2 * special.ndtr(-abs(beta))
    stages = reach_probability(lambda u: side * margin(u), pilot, STAGE_PROBABILITY, rng, wanted)
    stage = last_stage(stages)
    cut = np.quantile(stage.h, min(wanted / stage.probability, 1), method="higher")
    return Mixture.fitted(stage.u[stage.h <= cut], 3, rng)
