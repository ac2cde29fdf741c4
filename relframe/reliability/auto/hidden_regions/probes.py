"""Far points that, if they hold, rule out the failure regions that could be hiding.

A region that matters lies beyond some plane at about the distance beta. A point far from the origin
is beyond a large share of all such planes, in any dimension, so a few dozen cover nearly all.
"""

from collections.abc import Callable

import numpy as np

from ....arrays import Array
from ..question import Question

MISSED = 0.004  # the share of planes that may be left without a probe beyond them
PLANES = 3000
CANDIDATES = 600
MOST_PROBES = 200
# Of a probe's coordinates, as a share of beta. Nearer probes are beyond fewer planes; farther ones
# make models break down, and surrogates raise false alarms.
SPREAD = 0.8


def place_probes(
    question: Question, distance: float, room: Callable[[Array], Array], held: Array, batch: int
) -> Array:
    """Probes, chosen one by one to lie beyond the most planes that have none yet.

    Parameters
    ----------
    distance
        Of the planes from the origin.
    room
        Positive at rows of u that are expected to hold, on a scale of 1 at a typical point.
    held
        Earlier probes that held.
    """
    g, candidates = question.g, _candidates(question, distance, room)
    # One set of planes chooses the probes, and another, which had no say, judges them
    choosing, judging = (
        normals[(normals @ held.T < distance).all(axis=1)] @ candidates.T >= distance
        for normals in (_normals(g.active, g.rng), _normals(g.active, g.rng))
    )
    judging = judging[judging.any(axis=1)]  # the others lie within the known regions
    chosen: list[int] = []
    while len(judging) > (0 if len(chosen) % batch else MISSED * PLANES):
        choosing = choosing if choosing.any() else judging
        chosen.append(int(choosing.sum(axis=0).argmax()))
        choosing, judging = (planes[~planes[:, chosen[-1]]] for planes in (choosing, judging))
    return candidates[chosen[:MOST_PROBES]]


def _candidates(question: Question, distance: float, room: Callable[[Array], Array]) -> Array:
    """Far points that have room. Where known modes hem the origin in, nearer ones must do."""
    g, root = question.g, float(question.g.active.sum()) ** 0.5
    farthest = max(SPREAD * max(question.beta, 2) * root, distance * (1.15 + 0.1 * root))
    nearest = min(max(farthest / 2, 1.2 * distance), farthest)
    limit = distance + 1.5  # no one variable goes much further than a region needs
    normal = g.rng.standard_normal((CANDIDATES, g.dim))
    for radius in np.geomspace(farthest, nearest, 5):

        def far(normal: Array, radius: float = radius) -> Array:
            lengths = np.linalg.norm(normal * g.active, axis=1, keepdims=True)
            return (normal * g.active * (radius / lengths)).clip(-limit, limit)

        holds = _seek_room(normal, lambda normal: room(far(normal)), g.rng) > 0.05
        if holds.mean() > 0.25:
            break
    return far(normal[holds])


def _seek_room(normal: Array, room: Callable[[Array], Array], rng: np.random.Generator) -> Array:
    """Move the rows that have little room, by ever shorter random steps, and return their room."""
    found = room(normal)
    for step in np.geomspace(1, 0.15, 20):
        low = np.flatnonzero(found < 0.15)
        if len(low) < len(normal) / 4:
            break
        trial = (1 - step**2) ** 0.5 * normal[low] + step * rng.standard_normal(normal[low].shape)
        tried = room(trial)
        better = tried > found[low]
        normal[low[better]], found[low[better]] = trial[better], tried[better]
    return found


def _normals(active: Array, rng: np.random.Generator) -> Array:
    """Directions of planes. Failure modes often hang on a few variables, so half of them do."""
    normals = rng.standard_normal((PLANES, len(active))) * active
    normals[::2] **= 5
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)
