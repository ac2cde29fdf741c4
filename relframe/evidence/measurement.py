"""The map from standard normal points to the posterior of measurements."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array, norm, resample
from ..differences import RowFunction, jacobian
from ..sampling.statistics import effective_size, relative
from ..sampling.streams import even_normal_sample

LONGEST_STEP = 2.0  # in u; a longer one may leap over a pole, and a shorter one takes more steps
MOST_STEPS = 60
SOLVED = 1e-12  # in u: far below the differences that methods take through the map
MOST_MISSED = 0.01  # the share of the posterior that the map may fail to reach
POINTS_CHECKED = 100
MILD = 0.5  # the share of the prior's points that vague readings leave effective


class MeasurementMap:
    """Randomise-then-optimise, which is exact where the readings are linear in u.

    The posterior is exp(-|u|^2 / 2 - |r|^2 / 2), where r(u) are the errors of the readings in their
    own deviations. At its mode, dr/du = A diag(s) B'. The map leaves u alone across the columns
    of B, and along them solves

        (B'u + s A'r(u)) / sqrt(1 + s^2) = B'v

    so that a point follows the readings however curved or precise they are. If that equation has
    several solutions that matter, nothing is moved and the weights do all the work. So it is
    for vague readings too, if `may_stay`.

    Attributes
    ----------
    misfit
        |u|^2 + |r|^2 at the mode: about chi-squared, with a degree of freedom for each reading.
    """

    def __init__(self, errors: RowFunction, dim: int, may_stay: bool = False) -> None:
        self._errors = errors
        self._mode = self._find_mode(dim)
        at_mode = errors(self._mode[None])[0]
        self.readings = len(at_mode)
        self.misfit = float(self._mode @ self._mode + at_mode @ at_mode)
        self._factors = np.linalg.svd(jacobian(errors, self._mode, 1e-3), full_matrices=False)
        singular = self._factors.S
        self._keep_directions(int(np.sum(singular > 1e-7 * singular.max(initial=0))))
        if len(self._s) and self._is_left_to_weights(dim, may_stay):
            self._keep_directions(0)

    def _keep_directions(self, rank: int) -> None:
        a, s, b = self._factors
        self._a, self._s, self._b = a[:, :rank], s[:rank], b[:rank].T
        self._shrink = 1 / np.hypot(1, self._s)  # the posterior's deviation along each

    def forward(self, v: Array) -> Array:
        if not len(self._s):
            return v
        wanted = (v @ self._b) * self._shrink
        across = v - (v @ self._b) @ self._b.T
        along = _solve(
            lambda y, rows: self._pull(across[rows] + y @ self._b.T) - wanted[rows],
            self._mode @ self._b + wanted,
        )
        return across + along @ self._b.T

    def inverse(self, u: Array) -> Array:
        if not len(self._s):
            return u
        return u + (self._pull(u) / self._shrink - u @ self._b) @ self._b.T

    def log_weight(self, v: Array) -> Array:
        """The posterior's density over that of the mapped points, up to a constant."""
        if not self.readings:
            return np.zeros(len(v))
        u = self.forward(v)
        log_weight = (_squares(v) - _squares(u) - _squares(self._errors(u))) / 2
        if len(self._s):
            pull, step = self._pull(u), 1e-5
            slopes = np.stack([self._pull(u + step * b) - pull for b in self._b.T], axis=-1) / step
            valid = np.isfinite(slopes).all(axis=(1, 2))
            log_weight[valid] -= np.linalg.slogdet(slopes[valid]).logabsdet
        return np.where(np.isfinite(log_weight), log_weight, -np.inf)

    def _pull(self, u: Array) -> Array:
        """The left side of the equation, scaled to a slope of 1 at the mode."""
        return (u @ self._b + self._s * (self._errors(u) @ self._a)) * self._shrink**2

    def _find_mode(self, dim: int) -> Array:
        """By Gauss-Newton steps. The map is right about any point, so roughly is enough."""
        u = np.zeros(dim)
        for count in range(MOST_STEPS):
            slopes, errors = jacobian(self._errors, u, 1e-3), self._errors(u[None])[0]
            a, s, b = np.linalg.svd(slopes, full_matrices=False)
            step = b.T @ (s / (1 + s**2) * (a.T @ (slopes @ u - errors))) - u
            if not norm(step) > 1e-9:
                break
            step *= min(1.0 if count < 10 else 0.5, LONGEST_STEP / norm(step))  # halved, it settles
            for _ in range(10):
                if np.isfinite(self._errors((u + step)[None])).all():
                    u = u + step
                    break
                step /= 2
        return u

    def _is_left_to_weights(self, dim: int, may_stay: bool) -> bool:
        """It is if the map misses some of the prior's points that fit the readings best."""
        u = even_normal_sample(2048, dim)
        log_likelihood = np.nan_to_num(-_squares(self._errors(u)) / 2, nan=-np.inf, neginf=-np.inf)
        if np.isfinite(log_likelihood).sum() < 2 * POINTS_CHECKED:
            return False
        if may_stay and effective_size(relative(log_likelihood)) > MILD * len(u):
            return True
        while effective_size(relative(log_likelihood)) < POINTS_CHECKED:
            log_likelihood /= 2
        u = u[resample(relative(log_likelihood), POINTS_CHECKED, np.random.default_rng(0))]
        return bool(np.mean(~(_squares(self.forward(self.inverse(u)) - u) < 1e-4)) > MOST_MISSED)


def _squares(rows: Array) -> Array:
    return np.einsum("ij,ij->i", rows, rows)


def _solve(function: Callable[[Array, Array], Array], start: Array) -> Array:
    """Broyden's method on every row at once, for equations whose slope is about the identity.

    `function` takes some rows of unknowns, and their indices.
    """
    y, rows = start.copy(), np.arange(len(start))
    left = function(y, rows)
    inverse = np.tile(np.eye(y.shape[1]), (len(y), 1, 1))
    reach = np.full(len(y), LONGEST_STEP)
    for _ in range(MOST_STEPS):
        going = (_squares(left) > SOLVED**2) & (reach > SOLVED)
        rows, left, inverse, reach = rows[going], left[going], inverse[going], reach[going]
        if not len(rows):
            break
        step = -np.einsum("nij,nj->ni", inverse, left)
        length = np.sqrt(_squares(step))
        with np.errstate(all="ignore"):  # a step that leads nowhere valid is not taken
            step *= np.minimum(1, reach / length)[:, None]
            found = function(y[rows] + step, rows)
            foreseen = np.einsum("nij,nj->ni", inverse, found - left)
            change = (step - foreseen)[:, :, None] * np.einsum("ni,nij->nj", step, inverse)[:, None]
            change /= np.einsum("ni,ni->n", step, foreseen)[:, None, None]
            better = _squares(found) < _squares(left)
        inverse += np.where(np.isfinite(change).all(axis=(1, 2))[:, None, None], change, 0)
        y[rows[better]] += step[better]
        left[better] = found[better]
        reach = np.where(better, np.minimum(2 * reach, LONGEST_STEP), np.minimum(reach, length) / 2)
    return y
