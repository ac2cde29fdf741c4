"""The store of runs."""

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...evaluation.limit_state import LimitState
from ...model.system import KOutOfN, System
from .inputs import InputsInU, SurrogateInputs

NUDGE = 0.002  # in u: enough for a solver to take another path, and too little to change pf
MOST_MODELLED = 1000  # responses of a series or parallel system. More are modelled in groups
RETRIES = 3  # of an invalid run; and 8 once one has proved a crash. Each costs a run in a region


def is_likely(u: Array, reach: float) -> Array:
    """Whether points are no further out than those around a region at this distance."""
    radii, dim = np.linalg.norm(u, axis=1), u.shape[1]
    return (radii < np.sqrt(dim + reach**2) + 1.5) & (radii > dim**0.5 - 3)


class Runs:
    """Every run of an analysis, in physical variables, with the u that it stands for.

    The limit states differ at most in their constants.
    """

    def __init__(self, limit_states: Sequence[LimitState], in_u_alone: bool = False) -> None:
        self._g = g = limit_states[0]
        self.limit_states = limit_states
        self.inputs = InputsInU(g) if in_u_alone else SurrogateInputs(limit_states)
        self.x, self.u = np.empty((0, len(g.transform.names))), np.empty((0, g.dim))
        self.values = np.empty((0, 1))
        self.owners = np.empty(0, dtype=object)
        self._learnt = np.empty(0, dtype=int)
        self.n_crashes = self._n_regional = 0

    def __len__(self) -> int:
        return len(self.x)

    def add(self, g: LimitState, u: Array, values: Array, learn: bool = True) -> None:
        if values.shape[1] > self.values.shape[1]:  # no run had worked
            self.values = np.broadcast_to(self.values, (len(self), values.shape[1]))
        first = len(self)
        self.x, self.u = np.vstack([self.x, g.transform.to_x(u)]), np.vstack([self.u, u])
        self.values = np.vstack(
            [self.values, np.broadcast_to(values, (len(u), self.values.shape[1]))]
        )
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
        return self.inputs(self.u[rows], self.x[rows]), y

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

    def run(self, g: LimitState, u: Array, learn: bool = True) -> Array:
        """The components of g at each row of u."""
        if not len(u):
            return self.values[:0]
        values = g.components(u)
        self.add(g, *self._past_crashes(g, u.copy(), values.copy()), learn)
        return self.values[len(self) - len(u) :]

    def _past_crashes(self, g: LimitState, u: Array, values: Array) -> tuple[Array, Array]:
        """Where the model is invalid, tries points next to it: a solver may crash by chance."""
        failed = np.flatnonzero(np.isnan(g.join(values)))
        for piece in (failed[:3], failed[3:]):
            tries = 8 if self.n_crashes else RETRIES * (self._n_regional < 3)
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
            self._n_regional += len(piece)
        return u, values
