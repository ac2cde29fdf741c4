"""The store of runs, and the inputs by which a surrogate knows a point."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special
from scipy.stats import qmc

from ..arrays import Array
from ..errors import InputError
from ..evaluation.limit_state import LimitState
from ..model.system import KOutOfN, System

NUDGE = 0.002  # in u: enough for a solver to take another path, and too little to change pf
MOST_MODELLED = 1000  # responses of a series or parallel system. More are modelled in groups
RETRIES = 3  # beside an invalid run; 8 once a retry has worked. Wasted in an invalid region
MOST_DIRECTIONS = 12
MOST_OF_STAND_IN = 200


def is_likely(u: Array, reach: float) -> Array:
    """Whether points are no further out than those around a region at this distance."""
    radii, dim = np.linalg.norm(u, axis=1), u.shape[1]
    return (radii < np.sqrt(dim + reach**2) + 1.5) & (radii > dim**0.5 - 3)


class Runs:
    """Every run of an analysis, in physical variables, with the u that it stands for.

    The limit states differ at most in their constants. `clock` is the component of u that is a
    uniform time, if there is one.

    Attributes
    ----------
    values, outputs
        The components of g, and those of `g.of_solver`: the same, unless there is a solver.
    active, unseen
        The components of u that runs must explore, and those that only a cheap limit state takes.
    seeds
        Those that are noise. Each run draws them anew, and no surrogate sees them.
    earlier
        The rows that were there before this analysis began, and that are learnt.
    solver_inputs
        Those of the surrogate of a solver's outputs, if there is one.
    """

    def __init__(
        self, limit_states: Sequence[LimitState], in_u_alone: bool = False, clock: int | None = None
    ) -> None:
        self._g = g = limit_states[0]
        self.limit_states = limit_states
        self.inputs = InputsInU(g) if in_u_alone else SurrogateInputs(limit_states, clock)
        self.x, self.u = np.empty((0, len(g.transform.names))), np.empty((0, g.dim))
        self.values = self.outputs = np.empty((0, 1))
        self.solver_inputs, self.active = None, g.active
        if g.evaluator.margins and g.of_solver.active.any() and not in_u_alone:
            self.solver_inputs = SurrogateInputs([each.of_solver for each in limit_states], clock)
            self.active = g.of_solver.active
        self.unseen, self.seeds = g.active & ~self.active, _seeds_of(g)
        if (self.active & ~self.seeds).any():
            self.active = self.active & ~self.seeds
        self.owners = np.empty(0, dtype=object)
        self._learnt = self.earlier = np.empty(0, dtype=int)
        self.n_crashes = self._n_still_invalid = 0

    def __len__(self) -> int:
        return len(self.x)

    def add(self, g: LimitState, u: Array, outputs: Array, learn: bool = True) -> None:
        first = len(self)
        self.x, self.u = np.vstack([self.x, g.transform.to_x(u)]), np.vstack([self.u, u])
        self.values = _stacked(self.values, g.components_from(u, outputs))
        self.outputs = _stacked(self.outputs, outputs) if self._g.evaluator.margins else self.values
        self.owners = np.append(self.owners, [g] * len(u))
        if learn:
            self.learn(np.arange(first, len(self)))

    def learn(self, rows: Array) -> None:
        """Let the surrogates see these runs."""
        self._learnt = np.append(self._learnt, np.setdiff1d(rows, self._learnt))

    @property
    def n_learnt(self) -> int:
        return len(self._learnt)

    def learnt(self) -> tuple[Array, Array]:
        """The surrogates' inputs and outputs, in the order learnt."""
        rows, y = self._learnt, self.values[self._learnt]
        if self.n_modelled < y.shape[1]:
            least = np.minimum if self._g.structure.is_series else np.maximum
            y = least.reduceat(y, self.groups, axis=1)
        return self.inputs_at(self.u[rows], self.x[rows]), y

    def inputs_at(self, u: Array, x: Array) -> Array:
        margins, inputs = self._g.evaluator.margins, self.inputs(u, x)
        if margins is None or self.solver_inputs is None:
            return inputs
        return np.hstack([inputs, self.solver_inputs(u, x), x[:, margins.columns]])

    def learnt_outputs(self) -> Array | None:
        """Those that the limit state takes."""
        margins = self._g.evaluator.margins
        return None if margins is None else self.outputs[self._learnt][:, margins.taken]

    def with_unseen_drawn(self, u: Array) -> Array:
        """The same runs of the solver, with random values of the variables that it does not see."""
        u = u.copy()
        u[:, self.unseen] = self._g.rng.standard_normal((len(u), int(self.unseen.sum())))
        return u

    @property
    def groups(self) -> Array:
        """The first of the responses that each output of the surrogates stands for."""
        count, structure = self.values.shape[1], self._g.structure
        is_grouped = structure.is_series or structure.is_parallel
        return np.arange(0, count, math.ceil(count / MOST_MODELLED) if is_grouped else 1)

    @property
    def n_modelled(self) -> int:
        return len(self.groups)

    @property
    def structure(self) -> System:
        """What joins those outputs."""
        structure, count = self._g.structure, self.n_modelled
        if count == self.values.shape[1]:
            return structure
        return KOutOfN(1 if structure.is_series else count, count)

    def with_seeds_drawn(self, u: Array, rng: np.random.Generator) -> Array:
        """They are spread evenly, so that each of a few records gets its share."""
        if self.seeds.any():
            u, cube = u.copy(), qmc.LatinHypercube(int(self.seeds.sum()), rng=rng)
            u[:, self.seeds] = special.ndtri(cube.random(len(u)).clip(1e-12, 1 - 1e-12))
        return u

    def run(self, g: LimitState, u: Array, learn: bool = True, has_seeds: bool = False) -> Array:
        """The components of g at each row of u."""
        if not len(u):
            return self.values[:0]
        dear, u = g.of_solver, u if has_seeds else self.with_seeds_drawn(u, g.rng)
        outputs = dear.components(u)
        if g.evaluator.problem.on_error != "failure":
            u, outputs = self._past_crashes(dear, u.copy(), outputs.copy())
        self.add(g, u, outputs, learn)
        return self.values[len(self) - len(u) :]

    def _past_crashes(self, g: LimitState, u: Array, values: Array) -> tuple[Array, Array]:
        """Where the model is invalid, tries points next to it: a solver may crash by chance."""
        failed = np.flatnonzero(np.isnan(g.join(values)))
        for piece in (failed[:3], failed[3:]):
            tries = 8 if self.n_crashes else RETRIES * (self._n_still_invalid < 3)
            for _ in range(tries):
                if not 0 < len(piece) <= g.remaining:
                    break
                moved = u[piece] + NUDGE * g.rng.standard_normal(u[piece].shape)
                again = g.components(moved)
                works = ~np.isnan(g.join(again))
                values = np.broadcast_to(values, (len(u), again.shape[1])).copy()
                u[piece[works]], values[piece[works]] = moved[works], again[works]
                self.n_crashes += int(works.sum())
                piece = piece[~works]
            self._n_still_invalid += len(piece)
        return u, values


def _seeds_of(g: LimitState) -> Array:
    return np.isin(g.transform.random, g.evaluator.problem.seeds) & g.active


def _stacked(earlier: Array, later: Array) -> Array:
    """Runs that failed before any had worked have a single NaN."""
    width = max(earlier.shape[1], later.shape[1])
    return np.vstack([np.broadcast_to(part, (len(part), width)) for part in (earlier, later)])


class SurrogateInputs:
    """The variables in u-space and, where that differs, as they are: either may make g simpler.

    The other inputs are the constants that change, and the stand-in's responses. A time is as it
    is in both forms: in u, the ends of a life would lie infinitely far from all the runs.
    """

    def __init__(self, limit_states: Sequence[LimitState], clock: int | None = None) -> None:
        self._g, self._clock = (g := limit_states[0]), clock
        transform, problem = g.transform, g.evaluator.problem
        used, self._active = set(problem.arguments) - set(problem.seeds), g.active & ~_seeds_of(g)
        ticks = np.outer([-5.0, -2, 0, 2, 5], np.ones(g.dim))
        self._columns = [c for c in transform.columns if transform.names[c] in used]
        marginals = [transform.marginals[transform.names[c]] for c in self._columns]
        spaces = {"u": max(int(self._active.sum()), 1)}  # with only seeds, a column of zeros
        if 0 < len(self._columns) <= spaces["u"]:  # a field has far more points than modes
            x = np.array([m.from_normal(ticks[:, 0]) for m in marginals]).T
            # A discrete variable may keep one value over two deviations either way
            width = np.where(x[3] > x[1], x[3] - x[1], x[4] - x[0])
            self._centre, self._scale = x[2], 4 / np.where(width > 0, width, 1)
            physical = self._physical(transform.to_x(ticks))
            if set(transform.discrete) - set(problem.seeds):  # g is then a staircase in u
                spaces = {"x": len(self._columns)}
            elif len(self._columns) < spaces["u"] or not np.allclose(
                physical, ticks[:, self._active]
            ):
                spaces["x"] = len(self._columns)
        medians = np.array([each.transform.to_x(np.zeros(g.dim)) for each in limit_states])
        self._swept = np.setdiff1d(np.flatnonzero(np.ptp(medians, axis=0)), transform.columns)
        self._constants = medians[:, self._swept]
        others = len(self._swept)
        if g.evaluator.problem.low_fidelity is not None:
            pilot = _stand_in(self._g, transform.to_x(g.rng.standard_normal((256, g.dim))))
            low, self._typical, high = np.quantile(pilot, [0.16, 0.5, 0.84], axis=0)
            self._spread = np.where(high > low, (high - low) / 2, np.abs(high) + 1e-300)
            others += pilot.shape[1]
        self._widths = spaces | {"other": others}
        self._directions = np.empty((0, g.dim))

    @property
    def blocks(self) -> dict[str, slice]:
        widths = self._widths | {"other": self._widths["other"] + len(self._directions)}
        ends = zip(widths.items(), np.cumsum(list(widths.values())).tolist(), strict=True)
        return {name: slice(end - width, end) for (name, width), end in ends if width}

    @property
    def width(self) -> int:
        return sum(self._widths.values()) + len(self._directions)

    def add_directions(self, directions: Sequence[Array]) -> None:
        """Unit vectors in u, along which the responses are known to change."""
        for direction in directions:
            is_new = not (self._directions @ direction > 0.97).any()
            if is_new and len(self._directions) < min(MOST_DIRECTIONS, self._g.dim - 3):
                self._directions = np.vstack([self._directions, direction])

    def __call__(self, u: Array, x: Array) -> Array:
        if self._clock is not None:
            u = u.copy()
            u[:, self._clock] = 4 * special.ndtr(u[:, self._clock]) - 2
        parts = [u[:, self._active] if self._active.any() else 0 * u[:, :1]] * ("u" in self.blocks)
        if "x" in self.blocks:
            parts.append(self._physical(x))
        constants = self._constants
        parts.append(4 * (x[:, self._swept] - constants.mean(axis=0)) / np.ptp(constants, axis=0))
        if self._g.evaluator.problem.low_fidelity is not None:
            deviations = (_stand_in(self._g, x) - self._typical) / self._spread
            parts.append(10 * np.arcsinh(deviations.clip(-100, 100) / 10))
        return np.hstack([*parts, u @ self._directions.T])

    def _physical(self, x: Array) -> Array:
        return ((x[:, self._columns] - self._centre) * self._scale).clip(-1e4, 1e4)


def _stand_in(g: LimitState, x: Array) -> Array:
    """A column for each of its responses, or for the least of each few if they are many."""
    problem = g.evaluator.problem
    assert problem.low_fidelity is not None
    places, columns = problem.layout.places(g.transform.names), x.T.copy()
    names = map(problem.layout.owner, problem.columns_taken_by(problem.low_fidelity, ""))
    how = "It gets many runs at once, on the last axis of each variable, and returns them so too."
    try:
        with np.errstate(all="ignore"):
            given = problem.low_fidelity(**{name: columns[places[name]] for name in names})
        parts = [
            np.asarray(part, float)
            for part in (given.values() if isinstance(given, Mapping) else [given])
        ]
    except Exception as error:
        raise InputError(f"low_fidelity raised {type(error).__name__}: {error}. {how}") from error
    if shapes := [part.shape for part in parts if part.shape[-1:] != (len(x),)]:
        raise InputError(f"low_fidelity gave shape {shapes[0]} for {len(x)} runs. {how}")
    values = np.vstack([part.reshape(-1, len(x)) for part in parts])
    values = np.nan_to_num(values, nan=-1e300, posinf=1e300, neginf=-1e300)
    starts = np.arange(0, len(values), math.ceil(len(values) / MOST_OF_STAND_IN))
    return np.minimum.reduceat(values, starts).T


class InputsInU:
    """The variables in u-space and nothing else, as a user's own surrogate expects them."""

    def __init__(self, g: LimitState) -> None:
        self._active, self.width = g.active, int(g.active.sum())
        self.blocks = {"u": slice(0, self.width)}

    def add_directions(self, directions: Sequence[Array]) -> None:
        """They are of no use to it."""

    def __call__(self, u: Array, x: Array) -> Array:
        return u[:, self._active]
