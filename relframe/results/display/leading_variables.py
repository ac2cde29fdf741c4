"""Which variables to show, where there is no room for all."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from scipy import special

if TYPE_CHECKING:
    from ..result import Result


def leading_variables(results: Sequence["Result"], most: int) -> list[str]:
    """The random variables and fields that matter most over the results, in declared order."""
    each = [_influences(result) for result in results]
    names = results[0].inputs.scattered
    return leading({name: sum(one.get(name, 0.0) for one in each) for name in names}, most)


def leading(scores: Mapping[str, float], most: int) -> list[str]:
    """The names with the highest scores, in their own order."""
    chosen = set(sorted(scores, key=lambda name: -scores[name])[:most])
    return [name for name in scores if name in chosen]


def _influences(result: "Result") -> Mapping[str, float]:
    """A measure without units. Each design point counts by the probability beyond its plane."""
    points = result.design_points
    if len(points) > 1 and points[0].importance:
        weights = special.softmax([special.log_ndtr(-abs(point.beta)) for point in points])
        total: dict[str, float] = defaultdict(float)
        for weight, point in zip(weights, points, strict=True):
            for name, share in (point.importance or {}).items():
                total[name] += weight * share
        return total
    if result.importance:
        return result.importance
    if not (result.dbeta_dmean and result.variable_std):
        return {}
    stds = result.variable_std
    changes = {name: rate * stds.get(name, math.nan) for name, rate in result.dbeta_dmean.items()}
    # What cannot be ranked is shown
    return {name: math.inf if math.isnan(c) else c**2 for name, c in changes.items()}
