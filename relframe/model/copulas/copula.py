"""A copula as a driver declares it, and the transform of the variables that it joins."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import linalg

from ... import checks
from ...arrays import Array
from ...errors import InputError
from ..dependence.correlation import require_few_enough, require_positive_definite
from ..dependence.nataf import Nataf
from ..transform import Layer
from .archimedean import ClaytonCopula, FrankCopula, GumbelCopula
from .elliptical import GaussianCopula, StudentCopula
from .family import CopulaFamily, Rotated

ELLIPTICAL = ("gaussian", "student")
ARCHIMEDEAN: dict[str, Callable[[float, int], CopulaFamily]] = {
    "clayton": ClaytonCopula,
    "gumbel": GumbelCopula,
    "frank": FrankCopula,
}
MOST_VARIABLES = 50  # of any family but the Gaussian: the work grows with the square
STRONGEST_TAU = 0.99  # of an Archimedean family, whose terms overflow soon after
POINTS_AT_ONCE = 8192  # a copula takes many passes over its arrays, which should stay in the cache


class Copula:
    """The dependence within a group of variables, whatever their distributions.

    Parameters
    ----------
    family
        "gaussian"; "student", in which extremes come together; "clayton", in which low values do;
        "gumbel", in which high values do; or "frank", in which neither do.
    variables
        Their names. The name of a list stands for all its elements. FORM's answer depends on
        their order, and sampling's does not.
    tau
        Kendall's tau of each pair. "gaussian" and "student" also take a matrix.
    dof
        The degrees of freedom of "student".
    rotation
        180 turns the tail in which values come together. For a pair, 90 mirrors the first variable
        and 270 the second, which makes tau negative.
    """

    @checks.known_keywords
    def __init__(
        self,
        family: str,
        variables: Sequence[str],
        tau: Any,
        *,
        dof: float | None = None,
        rotation: int = 0,
    ) -> None:
        self.family = checks.choice("copula family", family, [*ELLIPTICAL, *ARCHIMEDEAN])
        names = [variables] if isinstance(variables, str) else variables
        if not isinstance(names, list | tuple) or not all(isinstance(n, str) for n in names):
            raise InputError(f'A copula needs a list of names, such as ["a", "b"], not {names!r}.')
        self.variables = tuple(names)
        if np.ndim(tau):
            require_few_enough(len(tau), "The copula's tau")
        self.tau = checks.array("tau", tau) if np.ndim(tau) else checks.finite("tau", tau)
        self.rotation = checks.choice("rotation", rotation, (0, 90, 180, 270))
        if (dof is None) == (family == "student"):
            raise InputError('The "student" copula needs dof=, and no other takes it.')
        self.dof = None if dof is None else checks.finite("dof", dof)
        if self.dof is not None and self.dof < 1:
            raise InputError(f"dof must be at least 1, not {dof!r}.")
        if not np.ndim(tau):  # what no group could have is refused now, and the rest by Problem
            self.for_size(2)

    def for_size(self, size: int) -> CopulaFamily:
        """The copula of this many variables."""
        if size < 2:
            raise InputError(f"{self!r} needs at least two variables.")
        if size > MOST_VARIABLES and self.family != "gaussian":
            raise InputError(f"{self!r} has {size} variables, past the limit, {MOST_VARIABLES}.")
        require_few_enough(size, repr(self))
        if size > 2 and self.rotation in (90, 270):
            raise InputError(f"{self!r}: only a pair can be rotated by 90 or 270 degrees.")
        signs = np.full(size, -1.0 if self.rotation == 180 else 1.0)
        if self.rotation in (90, 270):
            if np.min(self.tau) > 0:
                raise InputError(f"{self!r}: rotated by 90 or 270, it needs a negative tau.")
            signs[0 if self.rotation == 90 else 1] = -1
        if self.family in ELLIPTICAL:  # which no rotation changes, once tau is given
            correlation = self._correlation(size)
            return (
                GaussianCopula(correlation)
                if self.dof is None
                else StudentCopula(correlation, self.dof)
            )
        tau = self._strength(size)
        if tau < 1e-12:
            return GaussianCopula(np.eye(size))
        if self.family == "frank" and size == 2:
            signs = np.array([1, np.sign(self.tau)])
        family = ARCHIMEDEAN[self.family](tau, size)
        return family if (signs > 0).all() else Rotated(family, signs)

    def _correlation(self, size: int) -> Array:
        taus = np.asarray(self.tau) if np.ndim(self.tau) else np.where(np.eye(size), 1, self.tau)
        if taus.shape != (size, size) or (taus != taus.T).any() or (np.diag(taus) != 1).any():
            raise InputError(
                f"{self!r}: tau must be a number, or a symmetric {size} by {size} matrix with "
                "ones on its diagonal."
            )
        if not (np.abs(taus - np.eye(size)) < 1).all():
            raise InputError(f"{self!r}: tau must lie strictly between -1 and 1.")
        correlation = np.sin(np.pi / 2 * taus)
        require_positive_definite(
            correlation, f"{self!r}: no {size} variables can have this tau. Weaken it."
        )
        return correlation

    def _strength(self, size: int) -> float:
        """The tau of an Archimedean family before it is rotated."""
        if np.ndim(self.tau):
            raise InputError(f"{self!r}: this family has one tau for all pairs, not a matrix.")
        tau = float(self.tau)
        if abs(tau) > STRONGEST_TAU:
            raise InputError(
                f"{self!r}: tau must lie between -{STRONGEST_TAU} and {STRONGEST_TAU}."
            )
        if tau < 0 and size > 2:
            raise InputError(f"{self!r}: more than two variables cannot have a negative tau.")
        if tau < 0 and self.family != "frank" and self.rotation in (0, 180):
            raise InputError(
                f"{self!r}: this family cannot have a negative tau. For a pair, give rotation=90 "
                'or 270, or use "frank" or "gaussian".'
            )
        return abs(tau)

    def __repr__(self) -> str:
        taus, names = np.asarray(self.tau), list(self.variables)
        tau = taus.tolist() if taus.size <= MOST_VARIABLES**2 else f"<shape {taus.shape}>"
        if len(names) > MOST_VARIABLES:
            names[3:-1] = ["..."]
        extras = {"dof": self.dof, "rotation": self.rotation}
        given = "".join(f", {name}={value:g}" for name, value in extras.items() if value)
        if self.rotation and self.family in ELLIPTICAL:
            given += ", which does not change this symmetric family"
        return f"Copula({self.family!r}, {names}, tau={tau}{given})"


class Coupled(Layer):
    """u -> v, in which each group has its copula -> x, by a transform that takes v as its u."""

    inner: Nataf

    def __init__(self, inner: Nataf, groups: Mapping[tuple[str, ...], CopulaFamily]) -> None:
        super().__init__(inner)
        position = {name: i for i, name in enumerate(self.random)}
        self._groups = [([position[n] for n in names], family) for names, family in groups.items()]

    def to_x(self, u: Array) -> Array:
        return self.inner.to_x(self._each("couple", u))

    def to_u(self, x: Array) -> Array:
        return self._each("decouple", self.inner.to_u(x))

    def to_z(self, u: Array) -> Array:
        return self.inner.to_z(self._each("couple", u))

    def from_z(self, z: Array) -> Array:
        return self._each("decouple", self.inner.from_z(z))

    def _each(self, action: str, points: Array) -> Array:
        """The points, with an action of each group's copula applied to that group."""
        columns = np.atleast_2d(points).T.astype(float, order="C")
        with np.errstate(all="ignore"):
            for first in range(0, columns.shape[1], POINTS_AT_ONCE):
                piece = columns[:, first : first + POINTS_AT_ONCE]
                for group, family in self._groups:
                    piece[group] = getattr(family, action)(piece[group])
        return columns.T.reshape(points.shape)

    def gradient_to_u(self, u: Array, gradient: Array) -> Array:
        by_u = self.inner.gradient_to_u(self._each("couple", u), gradient)
        with np.errstate(all="ignore"):
            for group, family in self._groups:
                by_u[..., group] = by_u[..., group] @ family.jacobian(u[group])
        return by_u

    def gradient_to_x(self, u: Array, gradient: Array) -> Array:
        return self.inner.gradient_to_x(self._each("couple", u), self._gradient_to_v(u, gradient))

    def _gradient_to_v(self, u: Array, gradient: Array) -> Array:
        by_v = np.array(gradient, dtype=float)
        for group, family in self._groups:
            with np.errstate(all="ignore"):
                jacobian = family.jacobian(u[group])
            jacobian = jacobian + np.diag(np.diag(jacobian) == 0)
            by_v[..., group] = linalg.solve_triangular(
                jacobian.T, by_v[..., group].T, check_finite=False
            ).T
        return by_v

    def reaching(self, names: Collection[str]) -> Array:
        reached = self.inner.reaching(names)
        for group, _ in self._groups:  # each variable is drawn given those before it
            reached[group] = np.logical_or.accumulate(reached[group][::-1])[::-1]
        return reached

    def sensitivity_factors(self, u: Array, alpha: Array) -> Array:
        return self.inner.sensitivity_factors(*self._in_v(u, alpha))

    def beta_sensitivities(self, u: Array, alpha: Array) -> tuple[Array, Array]:
        return self.inner.beta_sensitivities(*self._in_v(u, alpha))

    def _in_v(self, u: Array, alpha: Array) -> tuple[Array, Array]:
        by_v = [self._gradient_to_v(*point) for point in zip(u, alpha, strict=True)]
        return self._each("couple", u), np.reshape(by_v, alpha.shape)

    def log_sensitivities(self, u: Array, weights: Array) -> tuple[Array, Array]:
        v = self._each("couple", u)
        return self.inner.log_sensitivities(v, weights, pull=self._each("pull", v))
