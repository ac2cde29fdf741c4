"""pf against an intensity: its smoothing, its lognormal fit, and its integral over a hazard."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

from .. import checks
from ..arrays import Array
from ..errors import InputError
from ..model.distributions.from_scipy import as_distribution

BENDS = np.geomspace(0.03, 3, 12)  # in beta: how far a curve may depart from a straight line
MOST_MISFIT = 0.05  # in pf, of a lognormal curve
MOST_EXTRAPOLATED = 0.2  # of an integral
NODES = 4001


class LognormalCurve(NamedTuple):
    """pf = Phi(ln(intensity / median) / dispersion)."""

    median: float
    dispersion: float

    def pf(self, intensity: Any) -> Any:
        return special.ndtr(np.log(np.divide(intensity, self.median)) / self.dispersion)


def _axis(values: Array, among: Array) -> Array:
    return np.log(np.maximum(values, 1e-300)) if among.min() > 0 else values


def _probit_line(x: Array, pf: Array, sizes: Array | float = 1.0) -> Callable[[Array], Array]:
    """By the binomial likelihood, which an estimate of 0 or 1 does not upset (Baker, 2015)."""
    centre, scale = x.mean(), x.std()

    def cost(line: Array) -> float:
        scores = line[0] + line[1] * (x - centre) / scale
        logs = pf * special.log_ndtr(scores) + (1 - pf) * special.log_ndtr(-scores)
        return math.log(1e-300 - np.sum(sizes * logs) + 1e-12 * (line @ line) * pf.max())

    start = np.polyfit((x - centre) / scale, special.ndtri(pf.clip(1e-12, 1 - 1e-4)), 1)[::-1]
    a, b = optimize.minimize(cost, start, method="Nelder-Mead", options={"fatol": 1e-12}).x
    return lambda at: a + b * (at - centre) / scale


def smoothed(values: Array, pf: Array, sizes: Array) -> Array:
    """From estimates that are worth so many samples each. In beta the curve is a line in the log of
    the values, and a Gaussian process about that, as large as the estimates call for."""
    x = _axis(values, values)
    scores, x = _probit_line(x, pf, sizes)(x).clip(-7, 7), (x - x.mean()) / x.std()
    bend = np.exp(-2 * np.subtract.outer(x, x) ** 2) + 0.1 * np.eye(len(x))
    for _ in range(8):  # Fisher's scoring
        fitted, slopes = special.ndtr(scores), stats.norm.pdf(scores)
        noise = np.diag(fitted * (1 - fitted) / sizes / slopes**2)
        working = scores + ((pf - fitted) / slopes).clip(-1, 1)
        priors = 25 * (1 + np.outer(x, x)) + BENDS[:, None, None] ** 2 * bend
        weights = np.linalg.solve(priors + noise, working)
        evidence = -(weights @ working + np.linalg.slogdet(priors + noise)[1]) / 2 - np.log(BENDS)
        scores = (special.softmax(evidence) @ np.matvec(priors, weights)).clip(-7, 7)
    return special.ndtr(scores)


def lognormal_fit(values: Array, pf: Array) -> tuple[LognormalCurve, str]:
    """The curve, and a caution if it does not fit."""
    if values.min() <= 0:
        raise InputError("A lognormal curve needs intensities above 0.")
    at_one, at_e = _probit_line(np.log(values), pf)(np.array([0.0, 1.0]))
    if not at_e > at_one:
        raise InputError("pf does not rise with the intensity, so it has no lognormal curve.")
    curve = LognormalCurve(math.exp(min(at_one / (at_one - at_e), 700)), float(1 / (at_e - at_one)))
    if (misfit := np.abs(curve.pf(values) - pf).max()) > MOST_MISFIT:
        return curve, f"The lognormal curve misses a pf of the sweep by {misfit:.2g}."
    return curve, ""


def integral(values: Array, pf: Array, hazard: Any) -> tuple[float, str]:
    """The pf or the rate, and a caution if much of it lies where nothing was worked out.

    beta is linear in the log of the intensity between the values, and follows its trend beyond.
    """
    at, masses, left_out = _masses(hazard, values)
    x, scores = _axis(values, values), special.ndtri(pf)
    furthest = np.abs(scores[np.isfinite(scores)]).max() + 2
    line, wanted = _probit_line(x, pf), _axis(at, values)
    beyond = line(wanted) - line(wanted.clip(x[0], x[-1]))
    chances = special.ndtr(np.interp(wanted, x, scores.clip(-furthest, furthest)) + beyond)
    total = float(chances @ masses)
    unsure = (
        np.where(at > values[-1], np.abs(chances - pf[-1]), chances * (at < values[0])) @ masses
    )
    if chances[0] * left_out > total * MOST_EXTRAPOLATED / 4:
        return total, (
            f"At the hazard's least intensity, {at[0]:.3g}, pf is {chances[0]:.2g}, so lesser ones "
            "would add to the rate. Begin the table lower."
        )
    if unsure > MOST_EXTRAPOLATED * total:
        return total, (
            f"{unsure / total:.0%} of this rests on the curve's extrapolation beyond the sweep, "
            f"which is from {values[0]:g} to {values[-1]:g}. Widen the sweep."
        )
    return total, ""


def _masses(hazard: Any, values: Array) -> tuple[Array, Array, float]:
    """Intensities, the probability or the rate that each stands for, and the rate of the least."""
    if hasattr(hazard, "cdf"):
        scores = np.linspace(-8, 8, NODES)
        at = as_distribution("hazard", hazard).from_normal(scores)
        return at, special.softmax(-(scores**2) / 2), 0.0
    intensities, rates = _table(hazard, values)
    x = _axis(intensities, intensities)
    fine = np.linspace(x[0], x[-1], NODES)
    exceeded = np.exp(np.interp(fine, x, np.log(np.maximum(rates, 1e-6 * rates[rates > 0].min()))))
    at = np.append((fine[1:] + fine[:-1]) / 2, fine[-1])
    return np.exp(at) if intensities[0] > 0 else at, -np.diff(exceeded, append=0), rates[0]


def _table(hazard: Any, values: Array) -> Array:
    if callable(hazard):
        at = np.geomspace(values[values > 0].min() / 10, 30 * values.max(), 400)
        hazard = {intensity: hazard(intensity) for intensity in at.tolist()}
    is_mapping = isinstance(hazard, Mapping) or (hasattr(hazard, "items") and np.ndim(hazard) == 1)
    table = checks.array("hazard", list(hazard.items()) if is_mapping else hazard)
    table = table.T if table.shape[1:] == (2,) else table
    if table.ndim != 2 or len(table) != 2 or table.size < 4 or not np.isfinite(table).all():
        raise InputError(
            "hazard must be a distribution of the intensity, or a table of the rates at which "
            "intensities are exceeded, such as {0.1: 2e-2, 0.4: 6e-4, 1.0: 5e-5}."
        )
    table = table[:, np.argsort(table[0])]
    if (
        (np.diff(table[0]) <= 0).any()
        or (np.diff(table[1]) > 0).any()
        or not 0 <= table[1, -1] < table[1, 0]
    ):
        raise InputError(
            "The rates of a hazard must fall as its intensity rises, and stay at least 0."
        )
    return table
