"""The model's derivatives in u-space: its own, checked, or differences that suit its noise."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array, generic_direction, norm, row_norms
from ..errors import InputError, ModelError, ModelOutputError
from ..model.transform import Transform
from .evaluator import Evaluator, key_of

FINE_STEP = 1e-4  # a finer one magnifies a solver's round-off, and a wider one the curvature
WIDEST_FORWARD_STEP = 1e-3  # past it, curvature biases a forward difference by more than SMOOTH
# For rough output: a finer step gains little on FINE_STEP, and a wider one blurs g's shape
ROUGH_STEPS = (0.01, 0.6)
TRIAL_STEP = 0.1  # while noise hides even the slope. Its runs are saved if the best step is near it
WIDE_PROBE = 0.47  # a shorter one may stay on one step of rounded output; a longer one may fail
# Noise is measured along a short line, whose points are spaced unevenly so as not to fall in with
# the steps of rounding. On a longer line curvature passes for noise, and a shorter one may lie on
# one step, which is why a staircase gets longer ones.
_ALONG_LINE = np.array([0, 1.07, 1.93, 3.13, 3.89, 5.03, 6.17, 6.91, 8.0])
NOISE_SPACING, STAIRCASE_SPACINGS = 1e-3, (0.02, 0.25)
SMOOTH = 1e-3  # the relative error in a gradient that is put down to curvature, not to noise
# A relative change that is only a solver's round-off. Below this, the last bits of a response that
# ignores a variable would pass for steps; far above it, printed output would go unnoticed.
ROUND_OFF = 1e-10
CHECKED = (1, 6, 30)  # which Jacobians are checked with one more evaluation
MOST_NUMBERS_IN_A_BATCH = 2_000_000
MOST_KEPT = 256
# The relative error at which the problem's gradient is refused. With less, the error of the
# differences would condemn a right one; with more, a wrong one would shift the design point.
GRADIENT_TOLERANCE = 0.01


class Differences:
    """The Jacobian of `function`, which maps rows of points to rows of responses.

    Steps are forward and fine until the output proves rough, and then central and wide. Points
    should be scaled so that 1 is a typical change, as they are in u-space.

    Parameters
    ----------
    active
        Which components can matter. The others have a derivative of 0 at no cost.
    step
        Fixes the step. Noise is still measured, since searches need to know it.
    """

    def __init__(
        self, function: Callable[[Array], Array], active: Array, step: float | None = None
    ) -> None:
        self._function = function
        self._active = np.flatnonzero(active)
        self._dim = len(active)
        self._fixed = step is not None
        self.step = step or FINE_STEP
        self.noise: Array = np.zeros(1)  # the standard deviation of each response's roughness
        self.is_rough = False
        self._count = 0  # of Jacobians that were not all zero
        self._known_flat: Array | bool = False

    @property
    def gradient_noise(self) -> Array:
        """The length of the error that noise leaves in each response's gradient."""
        return self.noise * np.sqrt(len(self._active)) / self.step

    def jacobian(self, u: Array) -> Array:
        """A row for each response and a column for each component; NaN where runs are invalid."""
        centre = self._function(u[None])[0]
        if not np.isfinite(centre).any():
            return np.full((len(centre), self._dim), np.nan)
        jacobian = self._differences(u, centre)
        if not self.is_rough and self._finds_roughness(u, centre, jacobian):
            return self._differences(u, centre)
        return jacobian

    def recheck(self, u: Array) -> bool:
        """Measure the noise where a search got stuck. True if that changes anything."""
        return self._adopt(u, self._measure(u, NOISE_SPACING), self.jacobian(u))

    def _differences(self, u: Array, centre: Array) -> Array:
        h, columns = self.step, self._active
        ahead = (self._shifted(u, columns, h) - centre) / h
        if h <= WIDEST_FORWARD_STEP and len(columns) == self._dim and np.isfinite(ahead).all():
            return ahead.T
        # A central difference needs both sides; a forward one, only where its own side is invalid
        lost = ~np.isfinite(ahead) & np.isfinite(centre)
        both = (
            np.arange(len(columns)) if h > WIDEST_FORWARD_STEP else np.flatnonzero(lost.any(axis=1))
        )
        if len(both):
            behind = (centre - self._shifted(u, columns[both], -h)) / h
            mean = np.where(np.isfinite(behind), (ahead[both] + behind) / 2, ahead[both])
            ahead[both] = np.where(lost[both], behind, mean)
        jacobian = np.zeros((len(centre), self._dim))
        jacobian[:, columns] = ahead.T
        return jacobian

    def _shifted(self, u: Array, columns: Array, h: float) -> Array:
        size = max(MOST_NUMBERS_IN_A_BATCH // self._dim, 1)
        batches = []
        for first in range(0, max(len(columns), 1), size):
            chosen = columns[first : first + size]
            points = np.repeat(u[None], len(chosen), axis=0)
            points[np.arange(len(chosen)), chosen] += h
            batches.append(self._function(points))
        values = np.concatenate(batches)
        return np.where(np.isfinite(values), values, np.nan)

    def _finds_roughness(self, u: Array, centre: Array, jacobian: Array) -> bool:
        flat = (jacobian[:, self._active] == 0) & ~np.asarray(self._known_flat)
        if flat.any():
            self._known_flat = self._known_flat | flat
            if self._is_staircase(u, centre, jacobian, flat):
                noises = (self._measure(u, spacing) for spacing in STAIRCASE_SPACINGS)
                return any(self._adopt(u, noise, jacobian) for noise in noises)
        # Noise can slip through one check by chance, and can grow on the way to the design point
        self._count += bool(jacobian.any())
        if self._count not in CHECKED or not jacobian.any():
            return False
        # No round share of the step, which could fall in with the rounding of the output
        offset = 0.7853981634 * self.step * self._direction(self._active)
        change = self._function((u + offset)[None])[0] - centre
        slope = row_norms(jacobian)
        suspect = np.abs(change - jacobian @ offset) > SMOOTH * self.step * slope
        # A change of a few round digits comes from printed output
        suspect |= [c != 0 and abs(float(f"{c:.3e}") / c - 1) < 1e-8 for c in change]
        return bool(suspect.any()) and self._adopt(u, self._measure(u, NOISE_SPACING), jacobian)

    def _is_staircase(self, u: Array, centre: Array, jacobian: Array, flat: Array) -> bool:
        """Whether a response that ignores a fine step changes over a wide one, and is flat again.

        That is rounding. An unused variable never changes it, and a stationary point is not flat
        a second time.
        """
        slope = row_norms(np.nan_to_num(jacobian))
        round_off = ROUND_OFF * np.maximum(np.abs(centre), slope)

        def probe(group: Array, responses: Array) -> tuple[bool, bool]:
            direction = self._direction(self._active[group]) * np.sqrt(len(group))
            far = self._function((u + WIDE_PROBE * direction)[None])[0]
            with np.errstate(invalid="ignore"):  # a response may be infinite
                changed = responses & np.isfinite(far) & (np.abs(far - centre) > round_off)
            if not changed.any():
                return False, False
            near = self._function((u + (WIDE_PROBE + self.step / 7) * direction)[None])[0]
            return True, bool((changed & (near == far)).any())

        for pattern in np.unique(flat, axis=1).T:  # components that the same responses ignore
            group = np.flatnonzero((pattern == flat.T).all(axis=1))
            changed, stairs = probe(group, pattern) if pattern.any() else (False, False)
            singly = group[:20, None] if changed and len(group) > 1 else ()
            if stairs or any(probe(one, pattern)[1] for one in singly):
                return True
        return False

    def _direction(self, columns: Array) -> Array:
        direction = np.zeros(self._dim)
        direction[columns] = generic_direction(len(columns))
        return direction

    def _measure(self, u: Array, spacing: float) -> Array:
        """Each response's scatter about a cubic, along a short line that starts at u."""
        direction = self._direction(self._active) * np.sqrt(min(len(self._active), 4))
        values = self._function(u + spacing * _ALONG_LINE[:, None] * direction)
        usable = np.isfinite(values).all(axis=1)
        if usable.sum() < 6:
            return np.zeros(values.shape[1])
        basis, values = np.vander(_ALONG_LINE[usable] / _ALONG_LINE[-1], 4), values[usable]
        change = values - values[0]
        residual = change - basis @ np.linalg.lstsq(basis, change)[0]
        noise = row_norms(residual.T) / np.sqrt(len(values) - 4)
        smooth = 1e-7 * np.ptp(values, axis=0) + 1e-15 * np.abs(values[0])
        return np.where(noise > smooth, noise, 0.0)

    def _adopt(self, u: Array, noise: Array, jacobian: Array) -> bool:
        """Take on a measured noise, if it is enough to spoil the present step."""
        slope = row_norms(jacobian)
        if not np.any((noise > 2 * self.noise) & (noise > 0.1 * SMOOTH * self.step * slope)):
            return False
        self.noise, self.is_rough = np.maximum(noise, self.noise), True
        if self._fixed:
            return True
        if np.any(self.gradient_noise > 0.1 * slope):  # even the slope is unknown: take a wide look
            self.step = TRIAL_STEP
            slope = row_norms(self._differences(u, self._function(u[None])[0]))
        blur = float(np.max(self.noise / np.fmax(slope, self.noise + 1e-300)))
        # The cube root balances noise against the truncation error of a central difference.
        # It leaves room for the noise to grow, as it does when printed output gains a digit.
        best = float(np.clip(1.5 * blur ** (1 / 3), *ROUGH_STEPS))
        if not (self.step == TRIAL_STEP and TRIAL_STEP / 2 < best < 2 * TRIAL_STEP):
            self.step = best
        return True


class Jacobians:
    """Called at a point, gives a row of dg/du for every response of the model.

    Parameters
    ----------
    responses
        Maps rows of u to rows of all the responses, with NaN where the model fails.
    checked
        The points at which the problem's gradient has been checked so far, which this adds to.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        transform: Transform,
        responses: Callable[[Array], Array],
        differences: Differences,
        checked: list[Array],
    ) -> None:
        self.transform, self.differences = transform, differences
        self._evaluator, self._responses, self._checked = evaluator, responses, checked
        self._given = evaluator.problem.gradient is not None
        self._kept: dict[bytes, Array] = {}

    def __call__(self, u: Array) -> Array:
        u = np.array(u, dtype=float)
        key = key_of(u)
        if key not in self._kept:
            if len(self._kept) >= MOST_KEPT:
                del self._kept[next(iter(self._kept))]
            step = self.differences.step
            jacobian = self._from_gradient(u) if self._given else self.measure(u)
            if self.differences.step != step:
                self._kept.clear()
            self._kept[key] = jacobian
        return self._kept[key]

    def recheck(self, u: Array) -> bool:
        """Measure the noise at u. True if that changes the differences."""
        if self._given or not self.measure_noise(u):
            return False
        self._kept.clear()
        return True

    # A subclass may take its differences in other coordinates

    def measure(self, u: Array) -> Array:
        return self.differences.jacobian(u)

    def measure_noise(self, u: Array) -> bool:
        return self.differences.recheck(u)

    def _from_gradient(self, u: Array) -> Array:
        centre, transform = self._responses(u[None])[0], self.transform
        invalid = np.full((len(centre), len(u)), np.nan)
        if not np.isfinite(centre).any():
            return invalid
        try:
            by_x = self._evaluator.gradient(transform.to_x(u))[:, transform.columns]
        except ModelError as error:
            if isinstance(error, InputError) or not self._checked:
                raise
            return invalid
        jacobian = transform.gradient_to_u(u, by_x)
        # A wrong gradient leads to a wrong answer, and some errors vanish at the start: check twice
        if len(self._checked) < 2 and jacobian.any():
            self._checked.append(u)
            self._check(u, centre, jacobian)
        return jacobian

    def _check(self, u: Array, centre: Array, jacobian: Array) -> None:
        offset, transform = FINE_STEP * generic_direction(len(u)), self.transform
        change = self._responses((u + offset)[None])[0] - centre
        allowed = GRADIENT_TOLERANCE * row_norms(jacobian)
        if not np.any(np.abs(change - jacobian @ offset) > 0.2 * allowed * norm(offset)):
            return
        measured = self.measure(u)
        excess = row_norms(measured - jacobian) - allowed
        wrong = excess > 3 * self.differences.gradient_noise
        if wrong.any():
            row = int(np.argmax(wrong))
            given, found = (transform.gradient_to_x(u, j[row]) for j in (jacobian, measured))
            spans = [np.ptp(m.from_normal(np.array([-1, 1]))) for m in transform.marginals.values()]
            k = int(np.argmax(np.abs(given - found) * spans))
            raise ModelOutputError(
                f"gradient disagrees with the limit state: for {list(transform.marginals)[k]!r} it "
                f"gives {given[k]:.6g}, where differences give {found[k]:.6g}."
            )
