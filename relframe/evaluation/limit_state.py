"""The limit state in standard normal space: all that a method sees of the model."""

import copy
import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from ..arrays import Array, unit_of
from ..checks import vector
from ..errors import InputError, first_few, unknown_name
from ..model.system import System, build_system
from ..model.transform import Transform
from .evaluator import Evaluator
from .gradients import Differences, Jacobians

# A batch is run in pieces of at most this many numbers of x. Fewer would cost a vectorised model
# its speed, and more would let a sample of a large field fill the memory.
MOST_NUMBERS_AT_ONCE = 10_000_000
EXTREME = 1e40  # a size of g, or its inverse, up to which its fourth power is well within range


class LimitState:
    """g as a function of independent standard normal variables u.

    `g(u)` takes one point and returns a number, or takes a batch, a row for each point, and returns
    an array. Pass batches where you can: they are what runs in parallel. Every point is counted and
    recorded. An invalid run gives NaN, which must never be taken as safe.

    Attributes
    ----------
    dim
        The number of random variables.
    rng
        The run's random generator. A method draws from no other.
    transform
        Maps between u and the physical variables.
    system
        How several responses are joined, as the driver stated it. `structure` does the joining.
    """

    def __init__(
        self, evaluator: Evaluator, response: str | None = None, transform: Transform | None = None
    ) -> None:
        problem = evaluator.problem
        self.evaluator = evaluator
        self.transform = transform or problem.transform
        self.dim = self.transform.dim
        self.rng = evaluator.rng
        self.response = response
        self.system = problem.system if response is None else None
        self.active = self.transform.reaching(set(problem.arguments))
        self._offset = 0.0
        self._unit: list[float] | None = None  # empty until a run settles it
        self._tolerant = False
        self._structures: dict[tuple[int, bool], System] = {}
        self._latest: dict[bytes, Array] = {}
        differences = Differences(self.all_responses, self.active, problem.step)
        self.jacobians = Jacobians(evaluator, self.transform, self.all_responses, differences, [])

    # Views: the same model, cache and count, seen another way

    def minus(self, level: float) -> Self:
        """g - level, which fails at or below 0."""
        return self._view(_offset=self._offset + level)

    def component(self, response: str) -> Self:
        """One response of a system."""
        return self._view(response=response, system=None)

    def tolerant(self) -> Self:
        """For searches: an exception in the model is an invalid run, once any run has worked."""
        return self._view(_tolerant=True)

    def rescaled(self) -> Self:
        """g over its `unit`, for methods that square g and take no gradient."""
        return self._view(_unit=[])

    @property
    def of_solver(self) -> "LimitState":
        """The solver's outputs as the components. Without a solver, it is g itself."""
        if self.evaluator.margins is None:
            return self
        dear = LimitState(self.evaluator.of_solver, None, self.transform)
        return dear.tolerant() if self._tolerant else dear

    @property
    def unit(self) -> float:
        """1, unless this view is rescaled and its first values were of an extreme size."""
        return self._unit[0] if self._unit else 1.0

    def _view(self, **changes: Any) -> Self:
        view = copy.copy(self)
        vars(view).update(changes)
        return view

    # Values

    def __call__(self, u: Array) -> Any:
        u = np.asarray(u, dtype=float)
        if u.ndim == 1:
            return float(self.join(self.components(u[None]))[0])
        return self.join(self.components(u))

    def components(self, u: Array) -> Array:
        """For a batch, a column for each response that g is made of: one, unless it is a system."""
        return self.components_of(self.all_responses(u, self._tolerant))

    def components_of(self, responses: Array) -> Array:
        """The components, from rows of all the responses of the model."""
        values = self._select(responses)
        values = values - self._offset if self._offset else values
        if self._unit == [] and len(sizes := np.abs(values[np.isfinite(values) & (values != 0)])):
            size = np.median(sizes)
            self._unit.append(1.0 if 1 / EXTREME < size < EXTREME else float(unit_of(size)))
        return values if self.unit == 1 else values / self.unit

    def components_from(self, u: Array, values: Array) -> Array:
        """The components, from those of `of_solver` at the same points. Nothing is run."""
        if self.evaluator.margins is None:
            return values
        x = self.transform.to_x(u)
        return self.components_of(self.evaluator.responses_from(x, values, self._tolerant))

    def join(self, components: Array) -> Array:
        """g from its components."""
        return self.structure.join(components)

    @property
    def structure(self) -> System:
        """What joins the components, known once the model has run. One alone is a series."""
        key = (len(self.component_names), self.system is None)
        if key not in self._structures:
            self._structures[key] = build_system(self.system, self.component_names)
        return self._structures[key]

    @property
    def component_names(self) -> tuple[str, ...]:
        """The responses that g is made of, known once the model has run."""
        if self.response is not None:
            return (self.response,)
        names, evidence = self.evaluator.responses, self.evaluator.problem.given
        if not evidence:
            return names
        return tuple(n for n in names if not any(piece.takes_response(n) for piece in evidence))

    @property
    def n_evals(self) -> int:
        """The evaluations that the whole run has spent."""
        return self.evaluator.cost.n_evals

    @property
    def remaining(self) -> float:
        """The evaluations that `max_evals` still allows; infinite if it was not given."""
        return self.evaluator.remaining

    def point(self, name: str, given: Any, physical: bool = False) -> Array:
        """A point that a driver gave as an option, checked, in u-space."""
        names = tuple(self.transform.marginals) if physical else self.transform.random
        if hasattr(given, "to_dict") and set(given.keys()) <= set(self.transform.names):
            given = given.to_dict()  # a pandas Series, which says which variable each value is
        if isinstance(given, Mapping):
            given = self.evaluator.problem.layout.spread(given, name)
            known = {*names, *self.transform.names}
            for key in given:
                if key not in known:
                    raise unknown_name(f"variable in {name}", key, names)
            given = [given[key] for key in names if key in given]
        point = vector(name, given)
        if len(point) != len(names):
            raise InputError(
                f"{name} needs a value for each of the {len(names)} random variables "
                f"({first_few(names, 20)}), but it has {len(point)}."
            )
        if not physical:
            return point
        x = self.transform.to_x(np.zeros(self.dim))
        x[self.transform.columns] = point
        u = self.transform.to_u(x)
        if not np.isfinite(u).all():
            raise InputError(f"{name} lies outside the range of the variables' distributions.")
        return u

    def all_responses(self, u: Array, tolerant: bool = True) -> Array:
        """For a batch, a column for every response of the model, whatever the view."""
        if u.ndim != 2 or u.shape[1] != self.dim:
            raise InputError(f"g takes rows of {self.dim} numbers, not shape {u.shape}.")
        if len(u) > 1:
            return self._run_in_pieces(u, tolerant)
        key = u.tobytes()  # a search asks about its latest point again and again
        if key not in self._latest or len(self._latest[key].T) < len(self.evaluator.responses):
            self._latest.clear()
            self._latest[key] = self._transformed_and_run(u, tolerant)
        return self._latest[key].copy()

    def _run_in_pieces(self, u: Array, tolerant: bool) -> Array:
        pieces = []
        known = self.evaluator.responses or self.evaluator.problem.responses
        if not known and not isinstance(self.system, str | None):
            # One run shows whether the system fits the responses, before a batch is spent
            pieces.append(self._transformed_and_run(u[:1], tolerant))
            build_system(self.system, self.component_names)
            u = u[1:]
        size = max(MOST_NUMBERS_AT_ONCE // len(self.transform.names), 1)
        for first in range(0, len(u), size):
            pieces.append(self._transformed_and_run(u[first : first + size], tolerant))
        if len(pieces) == 1:
            return pieces[0]
        width = pieces[-1].shape[1]  # runs that failed before any worked have a single NaN
        return np.concatenate([np.broadcast_to(piece, (len(piece), width)) for piece in pieces])

    def _transformed_and_run(self, u: Array, tolerant: bool) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            x = self.transform.to_x(u)
            flat = x.ravel("K")
            all_finite = math.isfinite(flat @ flat)  # a quick first test
        if all_finite:
            return self.evaluator(x, u, tolerant=tolerant)
        real = np.isfinite(x).all(axis=1)  # past the reach of floats there is nothing to run
        found = self.evaluator(x[real], u[real], tolerant=tolerant)
        values = np.full((len(u), found.shape[1]), np.nan)
        values[real] = found
        return values

    def _select(self, columns: Array) -> Array:
        """Of an array whose last axis runs over all responses, those that g is made of."""
        names = self.evaluator.responses
        if self.response is not None and names:
            if self.response not in names:
                raise unknown_name("response", self.response, names)
            return columns[..., [min(names.index(self.response), columns.shape[-1] - 1)]]
        if self.evaluator.problem.given and names:
            margins = set(self.component_names)
            if not margins:
                raise InputError("Every response is evidence, so none is left to fail.")
            if columns.shape[-1] == len(names):
                columns = columns[..., [name in margins for name in names]]
            names = self.component_names
        if len(names) > 1 and self.system is None:
            raise InputError(
                f"The limit state gives several responses ({first_few(names, 20)}). Pick one with "
                'response="name", or join them with Problem(system="series") or another system.'
            )
        return columns

    # Derivatives

    def gradient(self, u: Array) -> Array:
        """dg/du at one point. For a system it is that of the response that governs there."""
        gradients = self.component_gradients(u)
        if len(gradients) == 1:
            return gradients[0]
        values = self.components(np.asarray(u, dtype=float)[None])[0]
        return gradients[self.structure.governing(values)]

    def component_gradients(self, u: Array) -> Array:
        """A row of dg/du for each response that g is made of."""
        return self._select(self.jacobians(u).T).T.copy()

    @property
    def noise(self) -> float:
        """The standard deviation of the rounding or noise found in g; 0 if none was."""
        found = self.jacobians.differences
        return float(self._select(found.noise).max()) if found.is_rough else 0.0

    @property
    def gradient_noise(self) -> float:
        """The length of the error that this noise leaves in a gradient."""
        found = self.jacobians.differences
        return float(self._select(found.gradient_noise).max()) if found.is_rough else 0.0
