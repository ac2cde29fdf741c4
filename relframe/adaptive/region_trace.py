"""Tracing a failed run to the likeliest point of its failure region, by runs of the model."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array, norm
from ..design_point.linearised import nearest_within

MOST_PLANES = 5

Margin = Callable[[Array], Array]  # of rows of u


class RegionTrace:
    """Follows a point with a margin of at most 0 to the likeliest of its region.

    This is the cutting-plane method, so it copes with corners. It takes each plane from values, or
    from signs where the values tell nothing.

    Attributes
    ----------
    point
        The likeliest, as far as it is known.
    matters
        Whether that may be within `reach`.
    is_guess
        Whether only its direction is known, and no run there has failed.
    normals
        Of the planes.
    """

    def __init__(
        self, margin: Margin, start: Array, active: Array, reach: float, rng: np.random.Generator
    ) -> None:
        self._margin, self._active, self._reach, self._rng = margin, active, reach, rng
        self.normals: list[Array] = []
        self._feet: list[Array] = []
        self.is_guess = False
        self.point, self.matters = self._follow(self._edge(0 * start, start * active))

    def _follow(self, u: Array) -> tuple[Array, bool]:
        reach = self._reach
        for _ in range(MOST_PLANES):
            here, deeper = self._margin(np.array([u, 1.03 * u]))
            around = u[None]
            if has_values := here != deeper and np.isfinite([here, deeper]).all():
                normal = self._normal_by_values(u, here, (here - deeper) / 0.03)
            else:
                u = self._edge(0 * u, self._thinned(u), steps=6)
                normal, around = self._normal_by_signs(u)
            if normal is None:
                return u, False
            self.normals.append(normal)
            self._feet.append(normal * max(normal @ u, 1))
            aim = _nearest_beyond(np.array(self._feet))
            if has_values and norm(aim) > reach + 1:
                return aim, False
            trials = (stretch * aim for stretch in (1.05, 1.4, 2 * reach / norm(aim)))
            inside = next(filter(self._is_inside, trials), None)
            nearer = self._edge(1.2 * aim, u) if inside is None else inside
            nearer = self._edge(0 * u, nearer) if norm(nearer) > 1.1 * norm(aim) else nearer
            nearer = min([nearer, *around], key=norm)  # a plane by signs may be well out
            u, gain = min(nearer, u, key=norm), 1 - norm(nearer) / norm(u)
            if norm(u) <= reach:
                return u, True
            if gain < 0.05 and (has_values or len(self._feet) > 1):
                break
        if norm(aim) > reach:
            return u, False
        self.is_guess = True  # it is not settled, so let the check look there
        return u * 0.9 * reach / norm(u), True

    def _is_inside(self, u: Array) -> bool:
        return bool(self._margin(u[None])[0] <= 0)

    def _edge(self, outside: Array, inside: Array, steps: int = 4) -> Array:
        for _ in range(steps):
            middle = (outside + inside) / 2
            outside, inside = (outside, middle) if self._is_inside(middle) else (middle, inside)
        return inside

    def _thinned(self, u: Array) -> Array:
        """With 0 for the variables that the region does not need, found by halving."""
        groups, tries = [np.argsort(np.abs(u))[np.count_nonzero(u == 0) :]], 0
        while groups and tries < 6 * np.log2(len(u) + 1):
            for half in filter(len, np.array_split(groups.pop(0), 2)):
                trial, tries = u.copy(), tries + 1
                trial[half] = 0
                if trial.any() and self._is_inside(trial):
                    u = trial
                elif len(half) > 1:
                    groups.append(half)
        return u

    def _normal_by_values(self, u: Array, here: float, outwards: float) -> Array | None:
        """None if the slopes in a few random directions already put the plane far out of reach."""
        dim, slopes = int(self._active.sum()), np.empty(0)
        axes = np.linalg.qr(self._rng.standard_normal((dim, dim)))[0] @ np.eye(len(u))[self._active]
        for some in np.split(axes, [8] if dim > 12 and norm(u) > self._reach else []):
            changes = np.nan_to_num(here - self._margin(u + 0.2 * some), posinf=0, neginf=0)
            slopes = np.append(slopes, changes / 0.2)
            steepest = norm(slopes) * (dim / len(slopes)) ** 0.5
            if len(slopes) < dim and outwards + here > 1.7 * self._reach * steepest > 0:
                return None
        return slopes @ axes / norm(slopes) if slopes.any() else u / norm(u)

    def _normal_by_signs(self, u: Array) -> tuple[Array, Array]:
        """From runs around u; and those of them that are in the region."""
        steps = 0.5 * self._rng.standard_normal((3 * self._active.sum() + 8, len(u))) * self._active
        inside = 1.0 * (self._margin(u + steps) <= 0)
        normal = (inside - inside.mean()) @ steps
        normal = normal if normal @ u > 0 else u
        return normal / norm(normal), u + steps[inside > 0]


def _nearest_beyond(feet: Array) -> Array:
    """The point nearest the origin that lies beyond each plane, given by its own nearest point."""
    betas = np.linalg.norm(feet, axis=1)
    nearest = nearest_within(feet / betas[:, None], betas)[0]
    return feet[-1] if nearest is None else nearest
