"""A service life cut into spells, in each of which all loads but the fastest keep their values."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from ..arrays import Array
from ..errors import InputError, first_few
from ..model.loads import Load, Process, Renewed
from ..model.problem import Problem

MOST_SPELLS = 20_000
MOST_INSTANTS = 2000  # of a process whose whole history is drawn: the time grows with their cube
# Instants in a process's `duration`, for a smooth and a rough one. Fewer miss short crossings.
RESOLUTION = {True: 6, False: 3}
# A process with more durations than this in the life crosses a level at nearly independent times
FEW_DURATIONS = 120
APART = 10  # times slower than such a process that the other loads must be
FEWEST_PULSES = 6, 50  # in a spell, for its peaks to stand for them: if they nest, and if not
FEWEST_SPELLS = 32  # that peaks are drawn in, if the time matters. With fewer it needs more peaks
SIEGMUND = 0.5826  # a random walk's overshoot, in steps: what a grid misses of a rough process


@dataclass(frozen=True)
class Loads:
    """All the loads of one timing, and their components of u."""

    load: Load
    names: list[str]
    columns: Array


@dataclass(frozen=True)
class Service:
    """What a lifetime asks for.

    Attributes
    ----------
    times
        The end of each step.
    clock
        The component of u that is the time, which is uniform over the whole period.
    is_ageing
        Whether the model depends on it.
    loads
        The fastest first.
    log_weight
        What any evidence makes of rows of u. The weights' mean is 1.
    """

    times: Array
    survived: float
    clock: int
    is_ageing: bool
    loads: list[Loads]
    log_weight: Callable[[Array], Array] = field(default=lambda u: np.zeros(len(u)))

    @property
    def period(self) -> float:
        return float(self.times[-1])

    def time_at(self, u: Array) -> Array:
        return self.period * special.ndtr(u[:, self.clock])

    def score_of(self, times: Array) -> Array:
        return special.ndtri(times / self.period).clip(-6, 6)


def loads_of(problem: Problem) -> list[Loads]:
    """Refuses dependence that would tie together values of different times."""
    timing = {name: getattr(problem.load_of(name), "timing", None) for name in problem.variables}
    timing |= {name: timing[problem.layout.arrays[name][0]] for name in problem.fields}
    groups = [*problem.correlation, *problem.rank_correlation]
    for group in [*groups, *(problem.layout.columns(c.variables) for c in problem.copulas)]:
        if len({timing[name] for name in group}) > 1:
            raise InputError(
                f"lifetime cannot take a dependence of {first_few(group)}, since they do not vary "
                "alike in time. Make the load a Conditional variable, given the others."
            )
    members: dict[object, tuple[Load, list[str]]] = {}
    for name in problem.transform.marginals:
        if load := problem.load_of(name):
            members.setdefault(load.timing, (load, []))[1].append(name)
        elif given := [other for other in problem.sources([name]) if timing[other]]:
            raise InputError(
                f"{name} is given the load {given[0]}, so it changes in time too. Say how, with "
                "Renewed(Conditional(...)) or Process(Conditional(...))."
            )
    owners = [name.partition(".mode[")[0] for name in problem.transform.random]
    found = []
    for key, (load, names) in members.items():
        if used := [name for name in names if name in problem.used_columns]:
            found.append(Loads(load, used, np.flatnonzero([timing[o] == key for o in owners])))
    return sorted(found, key=lambda loads: loads.load.duration)


class Spells:
    """Each step of the life holds a whole number of them.

    With `by_peaks`, a load that changes many times in a spell is known by its peaks there.

    Attributes
    ----------
    fast
        Those loads, if any.
    fresh
        The components of u that take an independent value in each spell.
    held
        The other loads, whose values in several spells go together.
    stays
        The time in which the fast loads may peak, in each spell.
    """

    def __init__(self, service: Service, by_peaks: bool = True) -> None:
        self.service, slow = service, service.loads
        self.fast: Loads | None = None
        if by_peaks and slow and _is_fast(slow[0].load, slow[1:], service):
            self.fast, slow = slow[0], slow[1:]
        edges = _edges(service, slow, FEWEST_SPELLS if self.fast and service.is_ageing else 1)
        self.starts, self.ends = edges[:-1], edges[1:]
        self.middles = (self.starts + self.ends) / 2
        self.step = np.searchsorted(service.times, self.middles)
        self.held = [loads for loads in slow if not self._is_fresh(loads.load)]
        fresh = [loads.columns for loads in slow if self._is_fresh(loads.load)]
        self.fresh = np.concatenate([np.arange(0), *fresh])
        self.stays = self.ends - self.starts
        if self.fast and isinstance(self.fast.load, Process):  # it may be high as a spell begins
            is_new = np.arange(len(self)) == 0
            for load in (loads.load for loads in slow if isinstance(loads.load, Renewed)):
                is_new[1:] |= np.diff(self._pulse(load)) > 0
            self.stays = self.stays + self.fast.load.duration * is_new
        self._roots = {
            loads.load: _root(loads.load.correlation(self.ends[:, None] - self.ends))
            for loads in self.held
            if isinstance(loads.load, Process)
        }

    def __len__(self) -> int:
        return len(self.ends)

    def _pulse(self, load: Renewed) -> Array:
        return (self.middles // load.every).astype(int)

    def _is_fresh(self, load: Load) -> bool:
        return isinstance(load, Renewed) and bool(np.diff(self._pulse(load)).all())

    def histories(self, load: Load, at: Array, values: Array, rng: np.random.Generator) -> Array:
        """For each life, a held load's scores in all spells, given its `values` in the one `at`.

        `values` has a row for each life, and a column for each load of this timing.
        """
        if isinstance(load, Renewed):
            pulse = self._pulse(load)
            scores = rng.standard_normal((*values.shape, pulse[-1] + 1))[:, :, pulse]
            follows = pulse == pulse[at, None]
        else:
            assert isinstance(load, Process)
            root = self._roots[load]
            scores = rng.standard_normal((*values.shape, len(root))) @ root
            follows = load.correlation(self.ends - self.ends[at, None])
        gaps = values - scores[np.arange(len(at)), :, at]
        return (scores + gaps[:, :, None] * follows[:, None]).transpose(0, 2, 1)

    def overshoot(self, load: Load) -> Array:
        """How much further out than at its instants a held load gets, in each spell."""
        if isinstance(load, Process) and not load.is_smooth:
            return SIEGMUND * np.sqrt(2 * (self.ends - self.starts) / load.length)
        return np.zeros(len(self))


def _is_fast(load: Load, others: Sequence[Loads], service: Service) -> bool:
    if isinstance(load, Process):
        is_apart = all(other.load.duration >= APART * load.duration for other in others)
        return is_apart and service.period > FEW_DURATIONS * load.duration
    edges = _edges(service, others, FEWEST_SPELLS if service.is_ageing else 1)
    pulses = edges / load.duration
    nests = np.allclose(pulses, pulses.round(), rtol=0, atol=1e-6)
    return pulses[-1] / (len(edges) - 1) >= FEWEST_PULSES[not nests]


def _edges(service: Service, slow: Sequence[Loads], fewest: int) -> Array:
    period, parts = service.period, [np.append(service.times, [0, service.survived])]
    processes = [loads for loads in slow if isinstance(loads.load, Process)]
    if sum(len(p.columns) for p in processes if not getattr(p.load, "is_smooth", True)) > 1:
        raise InputError(
            "lifetime cannot follow several slow processes with the exponential kernel, whose "
            'paths are rough at every scale. Give them kernel="matern32" or a smoother one.'
        )
    longest = period / fewest
    for loads in slow:
        if isinstance(load := loads.load, Process):
            longest = min(longest, load.duration / RESOLUTION[load.is_smooth])
        else:
            _require_few(period / load.duration, MOST_SPELLS, service)
            parts.append(np.arange(0, period, load.duration))
    edges = np.unique(np.concatenate(parts))
    edges = edges[np.append(np.diff(edges) > 1e-9 * period, True)]
    counts = np.ceil(np.diff(edges) / longest - 1e-9)
    _require_few(counts.sum(), MOST_INSTANTS if processes else MOST_SPELLS, service)
    edges = np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), edges)
    return np.append(0, edges) if processes else edges  # its first instant is a spell too


def _require_few(count: float, most: int, service: Service) -> None:
    if count > most:
        names = first_few([name for loads in service.loads for name in loads.names])
        raise InputError(
            f"lifetime would have to follow {names} through {math.ceil(count):,} instants, past "
            f"the limit, {most:,}. Loads of only one timing may be faster than that, and a Process "
            f"only if the others are {APART} times slower. Give the fast loads one timing, or a "
            "longer step."
        )


def _root(correlation: Array) -> Array:
    """Rows that, weighted by independent standard normals, have this correlation."""
    variances, vectors = np.linalg.eigh(correlation)
    return (vectors * np.sqrt(variances.clip(0))).T[variances > 1e-9]
