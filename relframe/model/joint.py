"""The joint distribution of a problem's variables: checked once, and built into a transform."""

import inspect
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..errors import InputError, unknown_name
from .copulas.copula import Copula, Coupled
from .copulas.elliptical import GaussianCopula
from .copulas.family import CopulaFamily
from .dependence.conditional import Conditional, Conditioned, with_ancestors
from .dependence.correlation import (
    Pairs,
    matrix_of,
    read_correlation,
    require_few_enough,
    require_positive_definite,
)
from .dependence.nataf import Nataf
from .design_variable import Design
from .distributions.base import Distribution
from .distributions.families import Normal
from .distributions.seed import Seed
from .distributions.uncertain_normal import UncertainNormal
from .fields.cross_correlation import CrossCorrelation, split_off_fields
from .fields.field import Expanded, Field, mode_names
from .layout import Layout
from .transform import Transform
from .variables import Variable, arguments_of

STANDARD = Normal(0, 1)


class Joint:
    """How the variables depend on each other, which no design value or constant changes.

    Its transform has layers. Copulas act on u, Nataf's transform gives each variable its
    distribution, fields are expanded, and last come the variables that are given others.
    """

    def __init__(
        self,
        variables: Mapping[str, Variable],
        layout: Layout,
        correlation: Any,
        rank_correlation: Any,
        copulas: Any,
    ) -> None:
        self._variables, self._layout = variables, layout
        names = list(variables)
        plain = [name for name, variable in variables.items() if _has_own_distribution(variable)]
        self.fields = {layout.owner(n): v for n, v in variables.items() if isinstance(v, Field)}
        correlation, pearson = split_off_fields(correlation, self.fields, "correlation")
        ranks, spearman = split_off_fields(rank_correlation, self.fields, "rank_correlation")
        self.across_fields = CrossCorrelation(self.fields, pearson, spearman)
        self._pearson = read_correlation(correlation, plain, names)
        ranks = read_correlation(ranks, plain, names, "rank_correlation")
        self.correlation, self.rank_correlation = self._pearson | pearson, ranks | spearman
        self.copulas = _listed(copulas)
        self._conditionals = {n: v for n, v in variables.items() if isinstance(v, Conditional)}
        require_few_enough(len(self._conditionals), "The set of Conditional variables")
        self._given = {name: self._given_to(name) for name in self._conditionals}
        self._claims: dict[str, str] = {}
        self._claim(self._paired(self._pearson), "correlation")
        self._groups: dict[tuple[str, ...], CopulaFamily] = {}
        if ranked := self._paired(ranks):
            self._claim(ranked, "rank_correlation")
            self._groups[ranked] = _rank_copula(ranks, ranked)
        for copula in self.copulas:
            group = layout.columns(copula.variables)
            self._claim(group, repr(copula))
            self._groups[group] = copula.for_size(len(group))
        self._latest: Nataf | None = None

    def _given_to(self, name: str) -> tuple[str, ...]:
        function, own = self._conditionals[name].distribution, self._layout.owner(name)
        declared = list(self._layout.places(list(self._variables)))
        taken = arguments_of(function, declared, f"the Conditional {name!r}")
        if own not in inspect.signature(function).parameters:  # **kwargs means all the others
            taken = tuple(other for other in taken if other != own)
        if own in taken and own != name:
            raise InputError(f"The Conditional {name!r} cannot be given its own list: a cycle.")
        return self._layout.columns(taken)

    def _paired(self, pairs: Pairs) -> tuple[str, ...]:
        named = {name for pair in pairs for name in pair}
        return tuple(name for name in self._variables if name in named)

    def _claim(self, names: Collection[str], group: str) -> None:
        """Enter variables in a group. Each must be able to have one, and may have no other."""
        for name in names:
            if name not in self._variables:
                raise unknown_name(f"variable in {group}:", name, self._variables)
            variable = self._variables[name]
            if isinstance(variable, UncertainNormal):
                raise InputError(f"{name} is an UncertainNormal, which cannot be correlated.")
            if isinstance(variable, Seed):
                raise InputError(f"{name} is a Seed, which has no order and so no correlation.")
            if not _has_own_distribution(variable):
                kinds = {Conditional: "a Conditional", Field: "a point of a Field"}
                kind = kinds.get(type(variable), "a constant")
                raise InputError(f"{name} is {kind}, so it cannot be in {group}.")
            if name in self._claims:
                raise InputError(
                    f"{name} is in {self._claims[name]} and again in {group}. Groups of dependent "
                    "variables must not overlap."
                )
            self._claims[name] = group

    def sources(self, columns: Collection[str]) -> set[str]:
        """These columns of x, and those that any of them is given."""
        return with_ancestors(set(columns), self._given)

    def transform(self, variables: Mapping[str, Variable]) -> Transform:
        """The transform for the present values of the constants and the designs."""
        marginals: dict[str, Distribution | float] = {}
        for name, variable in variables.items():
            if isinstance(variable, Field):
                owner = self._layout.owner(name)
                if name == self._layout.arrays[owner][0]:
                    marginals |= dict.fromkeys(mode_names(owner, variable), STANDARD)
            elif isinstance(variable, Design):
                marginals[name] = variable.at(variable.start)
            else:
                marginals[name] = STANDARD if isinstance(variable, Conditional) else variable
        of_modes = self.across_fields.of_modes(self.fields)
        nataf = Nataf(
            marginals, self._pearson | of_modes if of_modes else self._pearson, self._latest
        )
        self._latest = nataf
        transform: Transform = Coupled(nataf, self._groups) if self._groups else nataf
        for name, field in self.fields.items():
            transform = Expanded(transform, nataf, name, field)
        if self._conditionals:
            transform = Conditioned(transform, self._conditionals, self._given, self._layout)
        return transform


def _has_own_distribution(variable: Variable) -> bool:
    return (
        variable.is_random if isinstance(variable, Design) else isinstance(variable, Distribution)
    )


def _listed(copulas: Any) -> tuple[Copula, ...]:
    listed = tuple(copulas) if isinstance(copulas, list | tuple) else (copulas,)
    if copulas is not None and not all(isinstance(copula, Copula) for copula in listed):
        raise InputError(
            f'copulas must be a list such as [Copula("clayton", ["a", "b"], tau=0.5)], '
            f"not {copulas!r}."
        )
    return () if copulas is None else listed


def _rank_copula(pairs: Pairs, names: tuple[str, ...]) -> GaussianCopula:
    """The Gaussian copula that has these Spearman coefficients."""
    correlation = 2 * np.sin(np.pi / 6 * matrix_of(pairs, names))
    np.fill_diagonal(correlation, 1)
    require_positive_definite(
        correlation,
        "rank_correlation is not positive definite as a correlation of normal scores. Weaken the "
        "strongest coefficients. If two variables are perfectly correlated, compute one from the "
        "other in the model.",
    )
    return GaussianCopula(correlation)
