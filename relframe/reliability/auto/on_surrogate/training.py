"""A surrogate together with the runs that it learns from, for one limit state or a family."""

from collections.abc import Sequence

import numpy as np

from ....arrays import Array, typical_deviation
from ....evaluation.limit_state import LimitState
from ....surrogates.base import Features, Surrogate
from ....surrogates.classifier import Classifier
from ....surrogates.shared_kriging import SharedKriging
from ...active_learning.first_design import completing_sphere, sphere_design
from ...active_learning.input_spaces import input_spaces
from ...active_learning.metamodel import Metamodel
from ...active_learning.runs import Runs
from ...estimate import Target

MOST_POINTS = 1500  # a fit to more takes longer than the runs that it saves
MOST_SEPARATE = 120  # runs, past which a surrogate for each response is too slow to refit
NEAREST = 0.1  # runs closer together, as for differences, tell kriging no more than one of them


def runs_so_far(g: LimitState, targets: Sequence[Target]) -> Runs:
    """Those that `runs=` gave, and those that this analysis has made already, as FORM does."""
    runs = Runs(g)
    levels = np.array([target.level for target in targets if target.level is not None])
    runs.add_earlier(min(300 + 10 * int(g.active.sum()), MOST_POINTS // 2), levels)
    history = g.evaluator.cost.history(g.evaluator.responses)
    for u, x, responses in zip(history.u[:MOST_POINTS], history.x, history.g, strict=False):
        # The others were made at another value of a constant, or under another transform
        is_ours = np.isfinite(u).all() and np.allclose(g.transform.to_x(u), x, rtol=1e-9, atol=0)
        if is_ours and np.linalg.norm(runs.u - u, axis=1).min(initial=np.inf) > NEAREST:
            runs.add(u[None], g.components_of(responses[None]))
    return runs


class Emulation:
    """One limit state's runs, and the metamodel last fitted to them.

    Attributes
    ----------
    name
        Of the kind of surrogate, for messages.
    """

    name = "kriging"

    def __init__(self, runs: Runs, surrogate: Surrogate | None = None) -> None:
        self._runs = runs
        self.surrogate = surrogate or self.shared_kriging()
        self._fitted_to = 0

    def __len__(self) -> int:
        return len(self._runs)

    @property
    def has_had_its_chance(self) -> bool:
        """Whether the runs are enough to judge it by. Fewer give up on a model with many kinks."""
        return len(self) >= 130 + 9 * self._runs.g.active.sum()

    def shared_kriging(self) -> Surrogate:
        return SharedKriging(input_spaces(self._runs.g))

    def runs(self, g: LimitState) -> Runs:
        return self._runs

    def metamodel(self, g: LimitState) -> Metamodel:
        return self._metamodel

    def run_first_design(self, most: float, batch: int) -> None:
        if len(points := completing_sphere(self._runs, batch, most, fewest=3)):
            self._runs.evaluate(points)

    def refit(self, levels: Array) -> None:
        if len(self) > MOST_SEPARATE and not isinstance(self.surrogate, SharedKriging):
            self.surrogate = self.shared_kriging()
        if self._fitted_to < MOST_POINTS:
            self._metamodel = Metamodel.fitted(self._runs, self.surrogate, levels)
            self._fitted_to = len(self)


class Classification(Emulation):
    """The same runs as another emulation's, but seen by a classifier, at one level."""

    name = "classification"

    def __init__(self, runs: Runs, side: int) -> None:
        super().__init__(runs, Classifier(input_spaces(runs.g), side))
        self._inherited = len(self)

    @property
    def has_had_its_chance(self) -> bool:
        return len(self) - self._inherited >= 200 + 15 * self._runs.g.active.sum()

    def __len__(self) -> int:
        return len(self._runs.visited)

    def refit(self, levels: Array) -> None:
        """An invalid run is one more failure, which the classifier places like any other."""
        runs, labelled = self._runs, Runs(self._runs.g)
        labelled.add(runs.u, runs.values)
        labelled.add(runs.invalid, np.full((len(runs.invalid), 1), -np.inf))
        self._metamodel = Metamodel.fitted(labelled, self.surrogate, levels)


class FamilyEmulation(Emulation):
    """The limit states at several values of a constant, which is one more input of the surrogate.

    Parameters
    ----------
    values
        The constant's, ascending.
    """

    def __init__(self, limit_states: Sequence[LimitState], values: Array) -> None:
        positions = np.interp(values, values[[0, -1]], [-2, 2])  # on the scale of u-space
        self._members = {
            id(g): (Runs(g), position) for g, position in zip(limit_states, positions, strict=True)
        }
        for runs, _ in self._members.values():
            runs.add_earlier(MOST_POINTS // 4, np.empty(0))
        super().__init__(self.runs(limit_states[len(limit_states) // 2]))

    def __len__(self) -> int:
        return sum(len(runs) for runs, _ in self._members.values())

    def shared_kriging(self) -> Surrogate:
        def with_constant(features: Features) -> Features:
            return lambda u: np.column_stack([features(u[:, :-1]), u[:, -1]])

        spaces = input_spaces(self._runs.g)
        return SharedKriging({name: with_constant(each) for name, each in spaces.items()})

    def runs(self, g: LimitState) -> Runs:
        return self._members[id(g)][0]

    def metamodel(self, g: LimitState) -> Metamodel:
        runs, position = self._members[id(g)]
        metamodel = Metamodel(runs, _Slice(self.surrogate, position))
        metamodel.spread = self._spread
        return metamodel

    def run_first_design(self, most: float, batch: int) -> None:
        """A whole design at the middle value, and half of one at each end."""
        super().run_first_design(most / 2, batch)
        members = list(self._members.values())
        for runs, _ in (members[0], members[-1]):
            if not len(runs.visited) and (size := int(min(len(self._runs) / 2, most / 4))):
                runs.evaluate(sphere_design(runs.g.active, size, runs.g.rng))

    def refit(self, levels: Array) -> None:
        if self._fitted_to < MOST_POINTS:
            pooled = Runs(self._runs.g)
            pooled.points = np.empty((0, pooled.g.dim + 1))
            for runs, position in self._members.values():
                if len(runs):
                    pooled.add(_at(runs.u, position), runs.values)
            pooled.train(self.surrogate, levels)
            self._spread, self._fitted_to = typical_deviation(pooled.values), len(self)


class _Slice(Surrogate):
    """A surrogate with its last input held fixed."""

    def __init__(self, whole: Surrogate, position: float) -> None:
        self._whole, self._position = whole, position

    def fit(self, u: Array, values: Array, levels: Array) -> None:
        raise NotImplementedError("A slice follows the fit of the whole surrogate.")

    def predict(self, u: Array) -> tuple[Array, Array]:
        return self._whole.predict(_at(u, self._position))

    def values(self, u: Array) -> Array:
        return self._whole.values(_at(u, self._position))

    def warp(self, level: Array | float) -> Array | float:
        return self._whole.warp(level)

    def unwarp(self, warped: Array) -> Array:
        return self._whole.unwarp(warped)


def _at(u: Array, position: float) -> Array:
    return np.column_stack([u, np.full(len(u), position)])
