"""The problem that a driver declares."""

import copy
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from .. import checks
from ..arrays import Array, generic_direction
from ..errors import InputError, unknown_name
from .copulas.copula import Copula
from .dependence.conditional import Conditional
from .design_variable import Design
from .distributions.base import Distribution
from .distributions.families import Uniform
from .distributions.seed import Seed
from .distributions.uncertain_normal import UncertainNormal
from .evidence import Evidence, Measured, read_evidence
from .fields.field import Field
from .fields.observed import Readings, linearised
from .joint import Joint
from .layout import SINGLE_RESPONSE
from .loads import Load, at_one_instant
from .system import Stated, build_system, read_system
from .variables import Variable, arguments_of, other_arguments, read_variables

MARGINS_ASSUMED = 10  # behind a survival whose margin may be the least of several


def _not_given(**_: Any) -> float:
    """The limit state of a problem that has none. Nothing calls it."""
    raise NotImplementedError


class Problem:
    """Variables, their dependence, and a limit state g. Failure is `g <= level`.

    Parameters
    ----------
    variables
        By name: a distribution, ours or SciPy's, a number, a `Conditional` or a `Design`. A list of
        these, or a `Field`, reaches the model as one array, with elements named `R[0]` and so on.
        A `Renewed` load or a `Process` is its value at one instant.
    limit_state
        Called by keyword with the variables that its signature names, or all of them if it takes
        `**kwargs`. Returns a number, a 1-D array of responses, or a dict of either by name.
        Only `propagate` can do without it.
    correlation
        Pearson coefficients of the physical variables: a matrix over the random variables in
        declared order, or pairs such as `{("P", "M"): 0.5}`. A pair may be of two fields.
    gradient
        Takes the same arguments and returns `{variable: dg/dvariable}`, or one such dict for each
        response. Without it, differences are taken.
    vectorized
        The limit state takes arrays with the runs on their last axis, and returns them so too.
    system
        Joins several responses: "series" fails when any does, "parallel" when all do, a number
        k when any k do, and a list of cut sets when all the responses of any one set do.
    step
        The difference step in standard deviations. By default it suits the model's noise.
    on_error
        "raise" turns an exception in the model into a `ModelError`; "invalid" counts it as NaN.
        With "failure", NaN or an exception is a collapse: a certain failure, with no warning.
    copulas
        A `Copula` for each group of dependent variables.
    rank_correlation
        Spearman's coefficients, written like `correlation`. A variable is in one of these three
        at most.
    given
        Evidence about the structure, on which pf is conditional: `Survived`, `Measured` and
        `Inspected`.
    low_fidelity
        A stand-in that costs nothing beside the model, and guides the runs of `auto`. It takes
        variables by name, with the runs on their last axis, and returns the model's responses or
        one margin. It may be biased, and in other units: the answer is still the model's.
    solver
        The dear part of the model, whose calls alone are runs. It takes variables by name, and
        returns a dict of outputs. The limit state is then cheap, and takes outputs by name too.
        `vectorized` is then about the solver.
    title, units, notes, reference_period
        Text for printing and the report: what is assessed; each variable's unit and source; and
        the period that the loads' distributions are for, such as "50 years".

    Attributes
    ----------
    declared
        The variables as they were given.
    variables
        The same with an entry for each column of x, so with the elements of lists apart.
    loads
        Those that vary in time, by their declared name or that of an element.
    arguments
        The columns that the limit state takes, itself or through the solver.
    responses
        Their names, if the model states them. Most do so only by running.
    """

    @checks.known_keywords
    def __init__(
        self,
        variables: Mapping[str, Any],
        limit_state: Callable[..., Any] = _not_given,
        correlation: Any = None,
        gradient: Callable[..., Any] | None = None,
        vectorized: bool = False,
        system: Stated = None,
        step: float | None = None,
        on_error: Literal["raise", "invalid", "failure"] = "raise",
        *,
        copulas: Sequence[Copula] | None = None,
        rank_correlation: Any = None,
        given: Evidence | Sequence[Evidence] | None = None,
        low_fidelity: Callable[..., Any] | None = None,
        solver: Callable[..., Any] | None = None,
        title: str = "",
        units: Mapping[str, str] | None = None,
        notes: Mapping[str, str] | None = None,
        reference_period: str | float = "",
    ) -> None:
        instant, self.loads = at_one_instant(variables)
        self.layout, self.variables = read_variables(instant)
        self.declared = dict(variables)
        self.limit_state, self.solver = limit_state, solver
        self._read_arguments()
        if solver is not None and gradient is not None:
            raise InputError("gradient cannot be given with solver. Leave it to differences.")
        self.gradient = gradient
        self.gradient_arguments = (
            () if gradient is None else self.columns_taken_by(gradient, "gradient")
        )
        self.low_fidelity = low_fidelity
        if low_fidelity is not None:
            self.columns_taken_by(low_fidelity, "low_fidelity")
        self.vectorized = checks.flag("vectorized", vectorized)
        self.system = read_system(system)
        self.given = read_evidence(given)
        self._observed = [
            column
            for piece in self.given
            if callable(piece.quantity)
            for column in self.columns_taken_by(piece.quantity, "the evidence")
        ]
        self.step = None if step is None else checks.positive("step", step)
        self.on_error = checks.choice("on_error", on_error, ("raise", "invalid", "failure"))
        self.designs = {n: v for n, v in self.variables.items() if isinstance(v, Design)}
        self.uncertain = {n: v for n, v in self.variables.items() if isinstance(v, UncertainNormal)}
        self._joint = joint = Joint(
            self.variables, self.layout, correlation, rank_correlation, copulas
        )
        self.correlation, self.rank_correlation = joint.correlation, joint.rank_correlation
        self.copulas, self.fields = joint.copulas, joint.fields
        self.transform = joint.transform(self.variables)
        if self.given and self.fields:
            self._observe_fields()
        self.random = self.transform.random
        self.responses = _stated_responses(limit_state)
        if not self.given:  # which takes some of them
            build_system(self.system, self.responses)
        self.title, self.reference_period = str(title or ""), str(reference_period or "")
        self.units, self.notes = self._texts("units", units), self._texts("notes", notes)

    def _texts(self, what: str, given: Mapping[str, str] | None) -> dict[str, str]:
        if not isinstance(given := given or {}, Mapping):
            raise InputError(f"{what} must be a dict of texts, by variable.")
        outputs = [*self.responses, *(self.outputs_asked if self.solver else ()), SINGLE_RESPONSE]
        known = dict.fromkeys([*self.declared, *self.variables, *outputs])
        for name in given.keys() - known.keys():
            raise unknown_name(f"variable in {what}", name, known)
        return {name: str(text) for name, text in given.items()}

    def _read_arguments(self) -> None:
        """With a solver, an argument that is no variable must be an output, as a run will show."""
        if self.solver is None:
            self.arguments = self.columns_taken_by(self.limit_state, "limit_state")
            return
        if hasattr(self.limit_state, "fingerprint_parts"):
            raise InputError(
                f"Give the {type(self.limit_state).__name__} as solver, not as limit_state."
            )
        self._solver_arguments = self.columns_taken_by(self.solver, "solver")
        others = other_arguments(self.limit_state, self.declared)
        self.outputs_asked = [name for name, is_required in others.items() if is_required]
        taken = arguments_of(self.limit_state, [*self.declared, *others], "limit_state")
        self.limit_state_arguments = self.layout.columns(n for n in taken if n not in others)
        both = {*self._solver_arguments, *self.limit_state_arguments}
        self.arguments = tuple(name for name in self.variables if name in both)

    @property
    def has_limit_state(self) -> bool:
        return self.limit_state is not _not_given

    @property
    def of_solver(self) -> "Problem":
        """The dear part as a problem of its own, whose responses are the solver's outputs."""
        if self.solver is None:
            return self
        dear = copy.copy(self)
        dear.limit_state, dear.solver, dear.arguments = self.solver, None, self._solver_arguments
        dear.system, dear.given, dear.low_fidelity = "series", (), None
        dear.responses = _stated_responses(self.solver)
        return dear

    def _observe_fields(self) -> None:
        """Reduce each field again, for the variance that the evidence leaves it.

        Fields that correlate keep one expansion, which suits the readings of them all.
        """
        for group in self._joint.across_fields.groups:
            if (first := self.fields[group[0]]).is_whole:
                continue
            if found := [
                r for n in group for piece in self.given if (r := self._readings(piece, n))
            ]:
                slopes, unplaced = zip(*found, strict=True)
                expansion = first.expansion_given(Readings(np.vstack(slopes), sum(unplaced)))
                for name in group:
                    self.fields[name] = field = self.fields[name].reduced_by(expansion)
                    self.variables |= dict.fromkeys(self.layout.arrays[name], field)
                self.transform = self._joint.transform(self.variables)

    def _readings(self, piece: Evidence, name: str) -> Readings | None:
        """What a piece of evidence tells of the named field, if it bears on it."""
        function, field, first = piece.quantity, self.fields[name], self.layout.arrays[name][0]
        taken = self.columns_taken_by(function, "") if callable(function) else self.arguments
        if first not in self._joint.sources(taken):
            return None
        std = np.broadcast_to(piece.std, len(piece.value)) if isinstance(piece, Measured) else None
        unknown = Readings(np.empty((0, len(field))), MARGINS_ASSUMED if std is None else len(std))
        others = [column for column in taken if self.layout.owner(column) != name]
        if not callable(function) or first in self._joint.sources(others):
            return unknown
        transform = self.transform
        x = transform.to_x(np.outer([0, transform.dim**0.5], generic_direction(transform.dim)))
        is_constant = [column not in transform.marginals for column in transform.names]
        x[1, is_constant] = 1.5 * x[1, is_constant] + 1  # as a sweep may change them
        places, owners = self.layout.places(transform.names), set(map(self.layout.owner, others))

        def read(values: Array, moved: bool) -> Array:
            arguments = {owner: x[int(moved), places[owner]].copy() for owner in owners}
            return np.array(function(**arguments, **{name: values}), dtype=float, ndmin=1)

        assert isinstance(field.marginal, Distribution)
        try:
            with np.errstate(all="ignore"):
                found = linearised(read, field.marginal, len(field), std)
        except Exception:  # the analysis will say what is wrong with the function
            return unknown
        return found._replace(unplaced=found.unplaced and max(found.unplaced, unknown.unplaced))

    def columns_taken_by(self, function: Any, role: str) -> tuple[str, ...]:
        """The columns of x that a user's function of the variables is to be called with."""
        return self.layout.columns(arguments_of(function, list(self.declared), role))

    @property
    def used_columns(self) -> set[str]:
        """Those that the limit state or the evidence takes, directly or through a `Conditional`."""
        return self.sources([*self.arguments, *self._observed])

    def sources(self, columns: Collection[str]) -> set[str]:
        """These columns, and those that any of them is given as a `Conditional`."""
        return self._joint.sources(columns)

    @property
    def seeds(self) -> list[str]:
        """The variables whose effect is noise."""
        return [name for name, variable in self.variables.items() if isinstance(variable, Seed)]

    def load_of(self, name: str) -> Load | None:
        """That to which a column or a declared name belongs, if it varies in time."""
        return self.loads.get(name) or self.loads.get(self.layout.owner(name))

    @property
    def unused(self) -> list[str]:
        """The random inputs that neither the limit state nor the evidence depends on."""
        taken = self.used_columns
        taken |= set(map(self.layout.owner, taken))
        return [name for name in self.transform.inputs if name not in taken]

    @property
    def is_independent(self) -> bool:
        """Whether each random variable follows its own component of u, and no other."""
        dependent = self.correlation or self.rank_correlation or self.copulas or self.fields
        return not dependent and not any(
            isinstance(v, Conditional) for v in self.variables.values()
        )

    def with_constants(self, values: Mapping[str, float]) -> "Problem":
        """The same problem with other values for some of its constants."""
        constants = [name for name, value in self.variables.items() if isinstance(value, float)]
        values = self.layout.spread(values, "A list of constants")
        for name in values:
            if name in self.variables and name not in constants:
                raise InputError(f"{name} is not a constant. Declare it as a number.")
            if name not in constants:
                raise unknown_name("constant", name, constants)
        return self._with({name: checks.finite(name, value) for name, value in values.items()})

    def at_any_time(self, time: str, period: float) -> "Problem":
        """The same problem at a random instant. The time is added, if it is not declared."""
        changed = self._with({time: Uniform(lower=0, upper=period)})
        changed.random = changed.transform.random
        return changed

    def _with(self, changes: Mapping[str, Variable]) -> "Problem":
        changed = copy.copy(self)
        changed.variables = {**self.variables, **changes}
        changed.declared = dict(self.declared)
        for name in set(map(self.layout.owner, changes)):
            parts = [changed.variables[column] for column in self.layout.columns([name])]
            changed.declared[name] = parts if name in self.layout.arrays else parts[0]
        changed.designs = {n: v for n, v in self.designs.items() if n not in changes}
        changed.transform = self._joint.transform(changed.variables)
        return changed

    def at(self, design: Any, *, stepped: bool = False) -> "Problem":
        """The same problem with its `Design` variables fixed.

        Parameters
        ----------
        design
            A value for each by name, or the result of `optimize`.
        stepped
            Takes each `ToleranceTable` at its band's real tolerance, not at the spline's.
        """
        values = getattr(design, "design", design)
        if not isinstance(values, Mapping):
            raise InputError(f"design must be a dict by name, with {', '.join(self.designs)}.")
        values = self.layout.spread(values, "design")
        for name in values:
            if name not in self.designs:
                raise unknown_name("design variable", name, self.designs)
        for name in self.designs.keys() - values.keys():
            raise InputError(f"design has no value for {name!r}.")
        return self._with(
            {n: self.designs[n].at(checks.finite(n, v), stepped) for n, v in values.items()}
        )

    def describe(self) -> dict[str, str]:
        """Each variable as text, for results and reports. A field has one entry."""
        listed = {
            self.layout.owner(name) if isinstance(variable, Field) else name: variable
            for name, variable in self.variables.items()
        }
        for name, variable in listed.items():
            if isinstance(variable, Conditional):
                listed[name] = self.transform.marginals[name]
        texts = {n: f"{v:.10g}" if isinstance(v, float) else repr(v) for n, v in listed.items()}
        return {n: load.describe(t) if (load := self.load_of(n)) else t for n, t in texts.items()}

    def __repr__(self) -> str:
        variables = ", ".join(f"{name}={text}" for name, text in self.describe().items())
        return f"Problem({variables})"

    def __str__(self) -> str:
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"  # which may lack Greek
        return repr(self).encode(encoding, "backslashreplace").decode(encoding)


def _stated_responses(model: Any) -> tuple[str, ...]:
    named = getattr(model, "responses", ())
    return named if isinstance(named, tuple) else ()
