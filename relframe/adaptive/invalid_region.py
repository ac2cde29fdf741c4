"""How much of pf lies where the model gives no answer. It counts as failure, but may not be."""

import numpy as np
from scipy.spatial import KDTree, distance

from ..arrays import Array, resample
from ..estimate import Estimate
from .forecast import Forecast

POINTS = 1000  # that stand for pf
HARMLESS = 0.02  # of pf: a region that is known to be smaller gets no runs
RUNS, MOST_ROUNDS = 4, 6
ROUGHNESS = 1.5  # the factor by which the nearest runs may understate a region
MOST_COMPARED = 2000  # runs, the latest


def outline_invalid_region(forecast: Forecast) -> None:
    """Run the points that are least surely invalid, until they prove so or few are left."""
    g = forecast.event.g
    for _ in range(MOST_ROUNDS):
        u = _taken_as_invalid(forecast, int(forecast.event.levels.argmin()))
        if len(u) < HARMLESS * POINTS or g.remaining < RUNS:
            return
        values = forecast.runs.run(
            g, u[(len(u) * np.arange(1, RUNS + 1)) // (2 * RUNS + 1)], learn=False
        )
        if np.isnan(g.join(values)).all():
            return


def allow_for_invalid_runs(forecast: Forecast, k: int, estimate: Estimate, target: float) -> None:
    """The interval's low end takes an invalid region as safe, and its high end takes all of it as
    failure: a surrogate has no values there, and may fit each invalid run by a local dip."""
    invalid = estimate.pf * len(_taken_as_invalid(forecast, k)) / POINTS
    matters = invalid > target / 2 * min(estimate.pf, 1 - estimate.pf)
    if estimate.interval and invalid:
        low, high = estimate.interval
        high += ROUGHNESS * _overlooked(forecast, k) if matters else 0.0
        estimate.interval = max(low - ROUGHNESS * invalid, 0.0), min(high, 1.0)
    if matters:
        estimate.cautions.append(
            f"The model is invalid in a region of probability near {invalid:.1g}, which pf counts "
            "as failure. Mend the model there to narrow the interval, or if that is a collapse, "
            'say so with Problem(on_error="failure").'
        )


def _taken_as_invalid(forecast: Forecast, k: int) -> Array:
    """Of `POINTS` that fail, those nearer to an invalid run than to any other that failed.

    The least certain come first.
    """
    event, runs, pilot = forecast.event, forecast.runs, forecast.pilot
    values = np.where(runs.owners == event.g, event.g.join(runs.values), np.inf)
    failed = np.flatnonzero(~(values > event.levels[k]))[-MOST_COMPARED:]
    weights = pilot.weights * forecast.chance_to_fail(pilot, k)
    if not (np.isnan(values[failed]).any() and weights.any()):
        return pilot.u[:0]
    u = pilot.u[resample(weights, POINTS, event.g.rng)]
    gaps, is_invalid = distance.cdist(u, runs.u[failed]), np.isnan(values[failed])
    lead = gaps[:, ~is_invalid].min(axis=1, initial=1e9) - gaps[:, is_invalid].min(axis=1)
    return u[np.argsort(lead)[np.count_nonzero(lead <= 0) :]]


def _overlooked(forecast: Forecast, k: int) -> float:
    """The probability of the points that are forecast safe, though the nearest run is invalid."""
    g, runs, pilot = forecast.event.g, forecast.runs, forecast.pilot
    rows = np.flatnonzero(runs.owners == g)[-MOST_COMPARED:]
    nearest = rows[KDTree(runs.u[rows][:, runs.active]).query(pilot.u[:, runs.active])[1]]
    is_invalid = np.isnan(g.join(runs.values))[nearest]
    return float(pilot.weights @ (is_invalid * (1 - forecast.chance_to_fail(pilot, k))))
