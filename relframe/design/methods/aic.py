"""Design with distributions fitted to a few common samples, after Lim and others (2014)."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ...abilities import DISCRETE, takes
from ...arrays import Array, unit_of
from ...checks import Count
from ...differences import derivatives
from ...errors import InputError, NotConverged
from ...model.fitting.estimators import ESTIMATORS
from ...model.fitting.ranking import (
    FEWEST_SAMPLES,
    Candidate,
    bootstrap,
    candidate,
    cdf_interval,
    family_names,
    rank,
)
from ...model.transform import Transform
from ..constraints import SAMPLED_TOLERANCE, UNSCATTERED_MARGIN, Constraints, unscattered_scale
from ..cycles import Cycles
from ..space import DesignSpace
from ..task import DesignTask, Optimum, beta_of, checked_by, register_design_method

STEP = 1e-4
FAR = 3.0  # in beta: beyond this margin a normal fit will do
PATIENCE = 6  # cycles after which the families are kept, lest two take turns for ever


def _signed_families(families: Sequence[str] | None) -> list[str]:
    """A family of positive values can never fail, whatever the design."""
    return [name for name in family_names(families) if not ESTIMATORS[name].positive]


def _check(
    _: DesignSpace, samples: int | None = None, families: Sequence[str] | None = None
) -> None:
    if samples is not None and samples < FEWEST_SAMPLES:
        raise InputError(f"samples must be at least {FEWEST_SAMPLES}, not {samples}.")
    if not _signed_families(families):
        raise InputError("families needs one that can be negative, such as normal or gev.")


@register_design_method("aic")
@takes(DISCRETE)
@checked_by(_check)
def by_best_fit(
    task: DesignTask, *, samples: Count = 100, families: Sequence[str] | None = None
) -> Optimum:
    """Read each reliability from the best distribution by AIC, on the same samples at every design.

    Parameters
    ----------
    samples
        Model evaluations at each design. The optimum carries their sampling error.
    families
        The candidates, as for `fit`. Those that hold only positive values are left out.
    """
    fits = _Fits(task, samples, _signed_families(families))
    s = Cycles(task, fits).solve(task.space.start)
    message = f"Converged. The reliabilities are from distributions fitted to {samples:,} samples."
    return Optimum(s=s, betas=fits.betas, message=message, cautions=fits.uncertainty(s))


class _Fits(Constraints):
    """Families are chosen once a cycle, to keep margins smooth within it."""

    def __init__(self, task: DesignTask, samples: int, families: list[str]) -> None:
        self.tol = SAMPLED_TOLERANCE
        self._task, self._candidates = task, families
        self._u = task.rng.standard_normal((samples, task.dim))
        self._families = ["normal"] * len(task.names)
        self._scales = np.ones(len(task.names))
        self._units: Array | None = None  # that keep the squares of the responses in range
        self._values: dict[int, tuple[Transform, Array]] = {}
        self._margins: dict[bytes, Array] = {}

    def refresh(self, s: Array) -> Array:
        task, values = self._task, self._sample(self._task.space.transform(s))
        if not np.isfinite(values).all():
            raise NotConverged(
                'Some samples are invalid or infinite, so nothing fits them. Use method="sampling".'
            )
        self._scales = values.std(axis=0)
        for j in np.flatnonzero(np.ptp(values, axis=0) == 0).tolist():
            rates = derivatives(lambda t: self._sample(task.space.transform(t))[0], s, STEP)
            self._scales[j] = unscattered_scale(rates[j])
        for j, data in enumerate(values.T if len(task.path) < PATIENCE else ()):
            far = not np.ptp(data) or data.mean() > (task.targets[j] + FAR) * data.std()
            self._families[j] = "normal" if far else rank(data, self._candidates)[0].family
        self._margins.clear()
        return self.betas(task.space.transform(s))

    def margins(self, s: Array) -> Array:
        if s.tobytes() not in self._margins:
            values = self._sample(self._task.space.transform(s))
            shares, least = special.ndtr(-self._task.targets), UNSCATTERED_MARGIN * self._scales
            quantiles = [
                values[:, j].mean() - least[j] if fit is None else fit.ppf(shares[j])
                for j, fit in enumerate(self._fitted(values))
            ]
            self._margins[s.tobytes()] = np.array(quantiles) / self._scales
        return self._margins[s.tobytes()]

    def jacobian(self, s: Array) -> Array:
        return derivatives(self.margins, s, STEP)

    def betas(self, transform: Transform) -> Array:
        values = self._sample(transform)
        pairs = zip(values.T, self._fitted(values), strict=True)
        return beta_of(
            np.array(
                [not data.min() > 0 if fit is None else fit.cdf(0) for data, fit in pairs], float
            )
        )

    def uncertainty(self, s: Array) -> list[str]:
        task, values = self._task, self._sample(self._task.space.transform(s))
        ranges = []
        for j in np.flatnonzero(self.margins(s) < 0.05)[:4]:
            if np.ptp(data := values[:, j]):
                fits = bootstrap(data, rank(data, self._candidates), task.rng)
                low, high = cdf_interval(fits, np.array(0.0))
                ranges.append(f"{task.names[j]} from {1 - high:.4g} to {1 - low:.4g}")
        detail = f" At 95 %, the reliabilities lie: {'; '.join(ranges)}." if ranges else ""
        return [
            f"{len(values):,} samples leave this optimum uncertain, and another seed gives another."
            f"{detail} The fitted tails may be wrong besides."
        ]

    def _fitted(self, values: Array) -> list[Candidate | None]:
        def fitted(data: np.ndarray, family: str) -> Candidate | None:
            if not (np.isfinite(data).all() and np.ptp(data)):
                return None
            found = candidate(data, family)
            return candidate(data, "normal") if found.reason else found

        return list(map(fitted, values.T, self._families))

    def _sample(self, transform: Transform) -> Array:
        if id(transform) not in self._values:
            if len(self._values) > 2 * len(self._task.space.free) + 4:
                del self._values[next(iter(self._values))]
            values = self._task.responses(transform, self._u)
            if self._units is None:
                self._units = unit_of(np.median(np.abs(values), axis=0))
            self._values[id(transform)] = transform, values / self._units
        return self._values[id(transform)][1]
