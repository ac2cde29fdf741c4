"""Pearson correlation as a driver gives it, and its Nataf equivalent among standard normals."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from ...checks import array, finite
from ...errors import InputError, first_few, unknown_name
from ..distributions.base import Distribution

Pairs = dict[tuple[str, str], float]

DEGREE = 60  # of the Hermite series
MOST_DEPENDENT = 5000  # variables that are worked on together: each matrix then takes 200 MB
MOST_COEFFICIENTS = 4_500_000  # those of a full matrix of 3,000 variables, which take 1 GB as pairs


def require_few_enough(count: int, what: str) -> None:
    """Refuses a group of variables whose square matrices would fill the memory."""
    if count > MOST_DEPENDENT:
        raise InputError(
            f"{what} has {count:,} variables, past the limit, {MOST_DEPENDENT:,}. For many that "
            "vary together, use a Field, or compute them in the model from a common variable."
        )


def read_correlation(
    given: Any, random: Sequence[str], declared: Sequence[str], option: str = "correlation"
) -> Pairs:
    """The non-zero coefficients by pair of names, from a matrix over `random` or from pairs."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        pairs = _from_pairs(given, random, declared, option)
        require_few_enough(len({name for pair in pairs for name in pair}), option)
        return pairs
    shape = (len(given),) if isinstance(given, list | tuple) else getattr(given, "shape", ())
    require_few_enough(max(shape, default=0), f"The {option} matrix")  # before it is copied
    if np.ma.is_masked(given):
        array(option, given)  # which names the masked entry
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f'{option} must be a square matrix of numbers, or pairs such as {{("P", "M"): 0.5}}.'
        ) from None
    if hasattr(given, "columns"):  # a data frame says which variable each row is
        matrix, random = _by_labels(given, matrix, random, declared, option)
    if matrix.shape != (len(random),) * 2:
        raise InputError(
            f"The {option} matrix has shape {matrix.shape}, but it needs a row and a column for "
            f"each of the {len(random)} random variables ({first_few(random, 20)}), and none for "
            "constants, fields or conditional variables."
        )
    for faulty, fault in (
        (~np.isfinite(matrix), "hold finite numbers"),
        (np.diag(np.abs(np.diag(matrix) - 1) > 1e-9), "have ones on its diagonal"),
        (np.abs(matrix - matrix.T) > 1e-9, "be symmetric"),
        (np.abs(matrix) > 1 + 1e-9, "hold coefficients between -1 and 1"),
    ):
        if faulty.any():
            i, j = np.argwhere(faulty)[0]
            raise InputError(
                f"The {option} matrix must {fault}: the entry for {random[i]} and {random[j]} "
                f"is {matrix[i, j]:g}."
            )
    rows, columns = np.nonzero(np.triu(matrix, 1))
    if len(rows) > MOST_COEFFICIENTS:
        raise InputError(
            f"The {option} matrix correlates {len(rows):,} pairs, past the limit, "
            f"{MOST_COEFFICIENTS:,}. Use a Gaussian Copula or a Field."
        )
    entries = zip(rows.tolist(), columns.tolist(), matrix[rows, columns].tolist(), strict=True)
    return {(random[i], random[j]): rho for i, j, rho in entries}


def _by_labels(
    frame: Any, matrix: Array, random: Sequence[str], declared: Sequence[str], option: str
) -> tuple[Array, Sequence[str]]:
    """A data frame's matrix and its variables, in declared order if its labels name them."""
    columns, rows = list(frame.columns), list(getattr(frame, "index", ()))
    names = [name for name in declared if name in columns]
    if matrix.shape == (len(names),) * 2:
        rows = rows if set(rows) == set(columns) else columns
        return matrix[
            np.ix_(*([labels.index(n) for n in names] for labels in (rows, columns)))
        ], names
    # Other labels may be mere captions, but not if one of them names a variable in another place
    places = {name.lower(): i for i, name in enumerate(random)}
    if any(places.get(str(label).strip().lower(), i) != i for i, label in enumerate(columns)):
        stray = next((label for label in columns if label not in names), columns[0])
        raise unknown_name(f"variable in {option}", stray, random)
    return matrix, random


def _from_pairs(
    given: Mapping[Any, Any], random: Sequence[str], declared: Sequence[str], option: str
) -> Pairs:
    position = {name: i for i, name in enumerate(declared)}
    pairs: Pairs = {}
    for key, value in given.items():
        if not isinstance(key, tuple) or len(key) != 2 or key[0] == key[1]:
            raise InputError(f"A correlation key must be two different variables, not {key!r}.")
        for name in key:
            if name not in position:
                raise unknown_name(f"variable in {option}", name, random)
        a, b = sorted(key, key=position.__getitem__)
        rho = finite(f"The correlation of {a} and {b}", value)
        if abs(rho) > 1:
            raise InputError(f"The correlation of {a} and {b} must be between -1 and 1, not {rho}.")
        if pairs.setdefault((a, b), rho) != rho:
            raise InputError(f"The correlation of {a} and {b} is given twice, with two values.")
    return {pair: rho for pair, rho in pairs.items() if rho}


def matrix_of(pairs: Pairs, names: Sequence[str]) -> Array:
    """The correlation matrix of these variables."""
    position = {name: i for i, name in enumerate(names)}
    matrix = np.eye(len(names))
    for (a, b), rho in pairs.items():
        matrix[position[a], position[b]] = matrix[position[b], position[a]] = rho
    return matrix


def normal_correlation(marginals: Mapping[str, Distribution], pearson: Array) -> Array:
    """The correlation of standard normals that gives the marginals their Pearson correlation.

    With each standardised marginal expanded in Hermite polynomials, x = sum of a_k He_k(z), the
    Pearson coefficient of a pair is the power series sum of a_k b_k r^k in their normal one, r.
    """
    names = list(marginals)
    require_positive_definite(
        pearson,
        "The correlation matrix is not positive definite: no variables can be correlated like "
        "that. If two are perfectly correlated, compute one from the other in the model.",
    )
    series = np.array([hermite_series(name, marginals[name]) for name in names])
    normal = np.eye(len(names))
    for i, name in enumerate(names):
        others = i + 1 + np.flatnonzero(pearson[i, i + 1 :])
        terms = series[i] * series[others]
        low, high = terms @ (-1.0) ** np.arange(1, terms.shape[1] + 1), terms.sum(axis=1)
        rho = pearson[i, others]
        for k in np.flatnonzero((rho <= low) | (rho >= high)):
            raise InputError(
                f"A correlation of {rho[k]:g} between {name} and {names[others[k]]} cannot be "
                f"reached with their distributions: the attainable range is {low[k]:.4g} to "
                f"{high[k]:.4g}."
            )
        normal[i, others] = normal[others, i] = invert_series(terms, rho)
    require_positive_definite(
        normal,
        "The correlation matrix is valid as given, but not positive definite after the Nataf "
        "correction for these distributions. Weaken the strongest correlations.",
    )
    return normal


def hermite_series(name: str, marginal: Distribution) -> Array:
    """Coefficients 1, 2, ... of the standardised variable in normalised Hermite polynomials."""
    if not math.isfinite(marginal.std):
        raise InputError(f"{name} has no finite variance, so it has no Pearson correlation.")
    if marginal.is_discrete:  # no quadrature suits its steps, but each has a closed form
        values, edges = marginal.steps()
        jumps = np.diff(values) * np.exp(-(edges**2) / 2) / math.sqrt(2 * math.pi)
        return _hermite(edges)[:-1] @ jumps / np.sqrt(np.arange(1, DEGREE + 1)) / marginal.std
    nodes, weighted_polynomials = _hermite_rule()
    with np.errstate(all="ignore"):
        x = marginal.from_normal(nodes)
        if not np.isfinite(x).all():  # some SciPy families give up in the far tails
            x = marginal.from_normal(np.clip(nodes, -8, 8))
    series = weighted_polynomials @ (x - x[len(x) // 2])
    series /= np.linalg.norm(series)
    return np.where(np.abs(series) < 1e-12, 0.0, series)


def invert_series(terms: Array, rho: Array) -> Array:
    """For each row, the r at which the sum of terms[k - 1] r^k is rho."""
    terms = terms[:, : 1 + np.flatnonzero(terms.any(axis=0)).max(initial=0)]
    powers = np.arange(1, terms.shape[1] + 1)
    r, low, high = rho.copy(), np.full_like(rho, -1), np.full_like(rho, 1)
    for _ in range(100):  # Newton's method, kept inside a shrinking bracket
        scaled = terms * np.vander(r, len(powers), increasing=True)
        excess = r * scaled.sum(axis=1) - rho
        if np.all(np.abs(excess) < 1e-14):
            break
        low, high = np.where(excess < 0, r, low), np.where(excess > 0, r, high)
        newton = r - excess / np.maximum(scaled @ powers, 1e-300)
        r = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
    return r


@functools.cache
def _hermite_rule(size: int = 120) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(size)
    return nodes, _hermite(nodes)[1:] * weights / weights.sum()


def _hermite(z: Array) -> Array:
    """A row for each normalised Hermite polynomial, from degree 0."""
    rows = [np.ones(len(z)), z]
    for k in range(1, DEGREE):
        rows.append((z * rows[k] - math.sqrt(k) * rows[k - 1]) / math.sqrt(k + 1))
    return np.array(rows)


def require_positive_definite(matrix: Array, complaint: str) -> None:
    try:
        singular = np.diag(np.linalg.cholesky(matrix)).min() < 1e-7
    except np.linalg.LinAlgError:
        singular = True
    if singular:
        raise InputError(complaint)
