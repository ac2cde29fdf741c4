"""A variable whose distribution depends on other variables, and Rosenblatt's transform for it."""

import contextlib
import graphlib
import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ... import checks
from ...arrays import Array, generic_direction
from ...differences import central
from ...errors import InputError
from ..distributions.base import Distribution, by_run
from ..distributions.families import Normal
from ..distributions.family import Family
from ..distributions.from_scipy import as_distribution
from ..layout import Layout
from ..transform import PLAUSIBLE, Layer, Transform, tail_points
from .sensitivities import Rates, mean_scores, rates

# Of a batch with its single runs, in the variable's spread. Closer, and a family that works a batch
# out from a table would be called for each run; looser, and a slight mixing of runs would pass.
AGREEMENT = 1e-6
FURTHEST = 7.0  # a normal score beyond which SciPy's discrete tails have too few digits to compare
STEP = 1e-5  # in u


class Conditional:
    """A variable given others: `Conditional(lambda Hs: Lognormal(log_mean=..., log_std=...))`.

    Parameters
    ----------
    distribution
        Takes variables and constants by name, and returns a distribution. If it is written with
        NumPy's functions it is called once for a whole batch, with the runs on the last axis, so
        give `axis=0` to a sum or a maximum over a list. Otherwise it is called once for each run.
        It may return a number for a case that has no scatter.
    """

    def __init__(self, distribution: Callable[..., Any]) -> None:
        if not callable(distribution) or hasattr(distribution, "ppf"):
            raise InputError(
                "Conditional takes a function that returns a distribution, such as "
                f"lambda Hs: Normal(2 * Hs, 1), not {distribution!r}."
            )
        self.distribution = distribution

    def __repr__(self) -> str:
        return f"Conditional(given {', '.join(inspect.signature(self.distribution).parameters)})"


class Link:
    """One conditional variable, tied to the columns of x."""

    central: Distribution  # its distribution at u = 0
    is_discrete: bool  # in any case that was tried

    def __init__(
        self,
        name: str,
        conditional: Conditional,
        given: Sequence[str],
        inner: Transform,
        layout: Layout,
    ) -> None:
        self.name, self.column = name, inner.names.index(name)
        self._function = conditional.distribution
        owners = set(map(layout.owner, given))
        self.places = {n: p for n, p in layout.places(inner.names).items() if n in owners}
        self._constants = {
            column for column in given if column in owners and column not in inner.marginals
        }
        self._takes_arrays = False
        self.gives_distributions = False  # and not only numbers, at the points tried so far

    def try_out(self, x: Array, n_typical: int) -> Array:
        """The values at some rows, from which it learns whether the function can take a batch.

        It must work at the first `n_typical`. At the others, which are far out, a failure is NaN.
        """
        z, singly = x[:, self.column], np.full(len(x), np.nan)
        alone: dict[int, Distribution] = {}
        for k, row in enumerate(x):
            with contextlib.nullcontext() if k < n_typical else contextlib.suppress(Exception):
                alone[k] = self.at(row)
                singly[k] = alone[k].from_normal(z[k])
        self.central = alone[0]
        self.is_discrete = any(variable.is_discrete for variable in alone.values())
        usable = [k for k in alone if k < n_typical or np.isfinite(singly[k])]
        spread = np.maximum(np.ptp(singly[:n_typical]), np.abs(singly[usable] - singly[0]))
        # A function that uses `math` or `if`, say, raises on a batch
        with contextlib.suppress(Exception), by_run():
            together, apart = self._for_batch(x[usable]), [alone[k] for k in usable]
            self._takes_arrays = np.allclose(
                together.from_normal(z[usable]), singly[usable], rtol=1e-9, atol=AGREEMENT * spread
            ) and _have_same_steps(together, apart, singly[usable])
        return singly

    def from_normal(self, x: Array) -> Array:
        """Its values, where its own column of x holds its normal score."""
        return self._apply(lambda variable, z: variable.from_normal(z), x, x[:, self.column])

    def to_normal(self, x: Array) -> Array:
        return self._apply(lambda variable, own: variable.to_normal(own), x, x[:, self.column])

    def at(self, row: Array) -> Distribution:
        """The distribution at one point of x."""
        given = {
            name: row[place].copy() if isinstance(place, slice) else float(row[place])
            for name, place in self.places.items()
        }
        try:
            with np.errstate(all="ignore"):
                returned = self._function(**given)
                if checks.is_number(returned):
                    return Normal(returned, 0)
                self.gives_distributions = True
                variable = as_distribution("What its function returns", returned)
        except Exception as error:
            shown = ", ".join(f"{name}={np.round(value, 10)}" for name, value in given.items())
            cause = error if isinstance(error, InputError) else f"{error!r}."
            raise InputError(
                f"The Conditional {self.name!r} has no distribution at {shown}: {cause} It needs "
                "one for all likely values of the variables given: truncate them if need be."
            ) from error
        without_spread = isinstance(variable, Family) and variable.std == 0
        return Normal(variable.mean, 0) if without_spread else variable

    def _for_batch(self, x: Array) -> Distribution:
        given = {
            name: float(x[0, place]) if name in self._constants else x.T[place].copy()
            for name, place in self.places.items()
        }
        return as_distribution(self.name, self._function(**given))

    def _apply(self, action: Callable[[Distribution, Array], Array], x: Array, at: Array) -> Array:
        """An action of each row's distribution on that row's entry of `at`; NaN if it has none."""
        if not len(x):
            return at
        if self._takes_arrays:
            with by_run(), contextlib.suppress(InputError):
                return action(self._for_batch(x), at)
        found = []
        for k, row in enumerate(x):
            try:
                found.append(action(self.at(row), at[k : k + 1]))
            except InputError:
                found.append(np.full(1, np.nan))
        return np.concatenate(np.broadcast_arrays(*found), axis=-1)

    def rates(self, x: Array, z: Array) -> Array:
        return np.broadcast_to(self._apply(rates, x, z), (2, len(x)))

    def rates_for(self, x: Array) -> Rates:
        """The rates of these rows, as a function of a column of z."""
        return lambda z: self.rates(x, np.broadcast_to(z[:, 0], len(x)))[..., None].copy()


def _have_same_steps(together: Distribution, apart: Sequence[Distribution], values: Array) -> bool:
    """A discrete variable gives the same values for many parameters, but not the same chances."""
    if not together.is_discrete:
        return True
    own = [variable.scores_around(value) for variable, value in zip(apart, values, strict=True)]
    scores = np.clip([together.scores_around(values), np.transpose(own)], -FURTHEST, FURTHEST)
    return np.allclose(scores[0], scores[1], rtol=0, atol=AGREEMENT)


class Conditioned(Layer):
    """Rosenblatt's transform for the conditional variables: x = F^-1(Phi(u) | those given).

    The inner transform has a standard normal variable in the place of each.

    Parameters
    ----------
    given
        For each conditional variable, the columns of x that its function takes.
    """

    def __init__(
        self,
        inner: Transform,
        conditionals: Mapping[str, Conditional],
        given: Mapping[str, Sequence[str]],
        layout: Layout,
    ) -> None:
        super().__init__(inner)
        self._given = given
        self._links = [
            Link(name, conditionals[name], given[name], inner, layout) for name in _in_order(given)
        ]
        self._in_u = [self.random.index(link.name) for link in self._links]
        self._in_inputs = [self.inputs.index(link.name) for link in self._links]
        self._in_varying = [self.columns.index(link.column) for link in self._links]
        self._sources = self.reaching(conditionals)
        self.marginals = dict(inner.marginals) | {
            link.name: _Unconditional(self, link) for link in self._links
        }
        self._try_out_links()

    def _try_out_links(self) -> None:
        """Faults show here, before the model runs."""
        directions = np.array([generic_direction(self.dim, k) for k in range(4)])
        typical = np.vstack([np.zeros(self.dim), directions]) * self.dim**0.5
        with np.errstate(all="ignore"):
            x = self.inner.to_x(np.vstack([typical, tail_points(self.inner)]))
            for link in self._links:
                x[:, link.column] = link.try_out(x, len(typical))
        for link in self._links:
            # A case with scatter may be too rare to have been tried. But if nothing that is
            # given has cases, a function that gives only numbers is likely a slip.
            given = set(self._given[link.name])
            has_cases = not {*given, *link.places}.isdisjoint(self.discrete)
            if not (link.gives_distributions or has_cases):
                raise InputError(
                    f"The Conditional {link.name!r} gave only numbers. What its function returns "
                    "must be a distribution, such as Normal(10, 2), in some case at least."
                )

    @property
    def discrete(self) -> tuple[str, ...]:
        own = (link.name for link in self._links if link.is_discrete)
        return (*self.inner.discrete, *own)

    def to_x(self, u: Array) -> Array:
        rows = np.atleast_2d(u)
        x = self.inner.to_x(rows)
        for link in self._links:
            values = link.from_normal(x)
            if len(lost := np.flatnonzero(np.isnan(values))):
                sources = rows[lost][:, self.reaching(self._given[link.name])]
                # Alone, such a row either works or raises the error that names the cause
                # Further out, where only a search strays, bad parameters make a point invalid
                for k in lost[(np.abs(sources) < PLAUSIBLE).all(axis=1)]:
                    values[k] = link.at(x[k]).from_normal(x[k, link.column])
            x[:, link.column] = values
        return x.reshape(*u.shape[:-1], len(self.names))

    def to_u(self, x: Array) -> Array:
        rows = np.atleast_2d(x)
        scores = rows.astype(float)
        for link in self._links:
            scores[:, link.column] = link.to_normal(rows)
        return self.inner.to_u(scores.reshape(x.shape))

    def reaching(self, names: Collection[str]) -> Array:
        return self.inner.reaching(with_ancestors(names, self._given))

    def gradient_to_u(self, u: Array, gradient: Array) -> Array:
        direct = np.array(gradient, dtype=float)
        direct[..., self._in_varying] = 0
        through_links = gradient[..., self._in_varying] @ self._jacobian(u)
        return self.inner.gradient_to_u(u, direct) + through_links

    def gradient_to_x(self, u: Array, gradient: Array) -> Array:
        jacobian = self._jacobian(u)
        own = jacobian[:, self._in_u]  # triangular, since the links are in order
        own += np.diag(np.diag(own) == 0)
        by_links = np.linalg.solve(own.T, gradient[..., self._in_u].T).T
        by_x = self.inner.gradient_to_x(u, gradient - by_links @ jacobian)
        by_x[..., self._in_varying] = by_links
        return by_x

    def _jacobian(self, u: Array) -> Array:
        """dx/du, with a row for each conditional variable."""
        jacobian = np.zeros((len(self._links), self.dim))
        columns, sources = [link.column for link in self._links], np.flatnonzero(self._sources)
        for chosen in np.array_split(sources, len(sources) // 200 + 1):
            axes = chosen[:, None] == np.arange(self.dim)
            jacobian[:, chosen] = central(self.to_x, u, STEP, axes)[:, columns].T
        return jacobian

    # With x held, a change to a variable that is given leaves the links' own u as it is. A link's
    # sensitivities are to the same change in its mean, or its std, whatever is given.

    def beta_sensitivities(self, u: Array, alpha: Array) -> tuple[Array, Array]:
        changes, x = np.array(self.inner.beta_sensitivities(u, alpha)), self.to_x(u)
        for link, i, k in zip(self._links, self._in_u, self._in_inputs, strict=True):
            changes[:, :, k] = alpha[:, i] * link.rates(x, u[:, i])
        return changes[0], changes[1]

    def log_sensitivities(self, u: Array, weights: Array) -> tuple[Array, Array]:
        scores = np.array(self.inner.log_sensitivities(u, weights))
        x, weights = self.to_x(u), weights / weights.sum()
        for link, i, k in zip(self._links, self._in_u, self._in_inputs, strict=True):
            scores[:, [k]] = mean_scores(link.rates_for(x), u[:, [i]], u[:, [i]], weights)
        return scores[0], scores[1]


class _Unconditional(Distribution):
    """A conditional variable's own distribution, from a sample: for scales and screening."""

    def __init__(self, transform: Conditioned, link: Link) -> None:
        self._transform, self._link = transform, link

    @property
    def is_discrete(self) -> bool:  # type: ignore[override]
        return self._link.is_discrete

    def __repr__(self) -> str:
        return (
            f"Conditional(given {', '.join(self._link.places)}; at u = 0, {self._link.central!r})"
        )

    @cached_property
    def _values(self) -> Array:
        values = self._transform.sample(lambda x: x[:, self._link.column].copy())
        return values[np.isfinite(values)]

    @cached_property
    def _knots(self) -> tuple[Array, Array]:
        """z and x, continued in a straight line past the reach of the sample."""
        z = np.linspace(-3, 3, 25)
        x = np.quantile(self._values, special.ndtr(z))
        ends = x[[0, -1]] + 140 * (x[[0, -1]] - x[[1, -2]])
        return np.r_[-38, z, 38], np.r_[ends[0], x, ends[1]]

    @cached_property
    def mean(self) -> float:  # type: ignore[override]
        return float(self._values.mean())

    @cached_property
    def std(self) -> float:  # type: ignore[override]
        return float(self._values.std())

    def from_normal(self, z: Array) -> Array:
        return np.interp(z, *self._knots)

    def to_normal(self, x: Array) -> Array:
        return np.interp(x, *self._knots[::-1])


def with_ancestors(names: Collection[str], given: Mapping[str, Sequence[str]]) -> set[str]:
    """These columns, and all that they are given, directly or through others."""
    found, waiting = set(names), [name for name in given if name in names]
    while waiting:
        new = set(given.get(waiting.pop(), ())) - found
        found |= new
        waiting += new
    return found


def _in_order(given: Mapping[str, Sequence[str]]) -> list[str]:
    """The conditional variables, each after those that it is given."""
    try:
        return [name for name in graphlib.TopologicalSorter(given).static_order() if name in given]
    except graphlib.CycleError as error:
        cycle = " is given ".join(reversed(error.args[1]))
        raise InputError(
            f"The Conditional variables form a cycle: {cycle}. "
            "Give one of them a distribution of its own."
        ) from None
