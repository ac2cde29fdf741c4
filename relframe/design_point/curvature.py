"""How far curvature moves beta, judged from what a search has already seen, at no further runs.

The gradients on the way, and the probes for a saddle, measure the curvature in a few directions.
In all others it is taken from the marginals: a g that is linear in the physical variables is
curved in u, and with many variables that alone can put pf off tenfold. It counts only as far as
the evidence bears it out, since a product of lognormal variables, say, has none of it.
"""

import functools
import math

import numpy as np
from scipy import special

from ..arrays import Array, norm
from ..evaluation.limit_state import LimitState
from ..optimizers.search import Point
from ..sampling.streams import sobol_normals
from .linearised import Linearised
from .saddle import PROBE
from .tangent_plane import Curvatures, TangentPlane

OFFSETS = 256  # points on the tangent plane: enough to tell a factor of 2, and quick in a sweep
SHORTEST_SECANT, LONGEST_SECANT = 0.05, 3.0  # shorter ones show noise; longer ones, other regions
CLOSE, SHARP_TURN = 0.5, 0.7  # a distance and a cosine: no mild curvature turns a normal so fast
FEWEST_PROBES = 3  # that may stand for other directions
MOST_COMPARED = 200  # variables, whose pairs are all compared


def shift_in_beta(g: LimitState, solution: TangentPlane) -> float:
    """The generalised beta of the curved surface, less that of its tangent plane."""
    u, alpha, slope = solution.point.u, solution.point.alpha, solution.slope
    offsets = _normals(g.dim)
    offsets = offsets - np.outer(offsets @ alpha, alpha)
    rise = np.zeros(len(offsets))  # of the surface over the plane, towards failure
    secants = _from_secants(solution, g.gradient_noise / slope)
    for seen in (_from_sharp_turn(solution), secants, solution.probed):
        if seen is not None:
            along = offsets @ seen.directions.T
            rise += along**2 @ seen.values / 2
            offsets = offsets - along @ seen.directions
    with np.errstate(all="ignore"):
        linear = Linearised(g.transform, Point(u, 0.0, -slope * alpha, slope), "x")
        rise += _unmeasured_rise(linear, solution, offsets)
    side = 1 if solution.beta + np.median(rise) >= 0 else -1
    log_tails = special.log_ndtr(-side * (solution.beta + rise))
    log_mean = np.logaddexp.reduce(log_tails) - np.log(len(rise))
    return -side * float(special.ndtri_exp(log_mean)) - solution.beta


@functools.lru_cache(maxsize=2)
def _normals(dim: int) -> Array:
    return sobol_normals(dim, OFFSETS, np.random.default_rng(0))


def _from_sharp_turn(solution: TangentPlane) -> Curvatures | None:
    """A ridge, as shown by an iterate close by whose normal points well away from the plane's.

    The bend is away from the origin, or the search would not have ended here.
    """
    u, alpha = solution.point.u, solution.point.alpha
    for point in solution.seen:
        distance = norm(point.u - u)
        if point.slope > 0 and SHORTEST_SECANT + 30 * solution.beta_noise < distance < CLOSE:
            cosine = -float(point.gradient @ alpha) / point.slope
            if abs(cosine) < SHARP_TURN:
                across = point.gradient / point.slope + cosine * alpha
                curvature = math.copysign(math.acos(cosine) / distance, solution.beta)
                return Curvatures(across[None] / norm(across), np.array([curvature]))
    return None


def _from_secants(solution: TangentPlane, gradient_noise: float) -> Curvatures | None:
    """The curvatures that explain how the normal turned between iterates near the surface."""
    u, alpha = solution.point.u, solution.point.alpha
    steps: list[Array] = []  # orthonormal
    turns: list[Array] = []  # of the normal, for each step
    for point in sorted(solution.seen, key=lambda point: norm(point.u - u)):
        step = point.u - u - ((point.u - u) @ alpha) * alpha
        length, descent = norm(step), -float(point.gradient @ alpha)
        near_surface = abs(point.value - solution.level) < 0.5 * length * descent
        if not near_surface or not SHORTEST_SECANT + 30 * gradient_noise < length < LONGEST_SECANT:
            continue
        turn = point.gradient / descent + alpha
        for known_step, known_turn in zip(steps, turns, strict=True):
            part = step @ known_step
            step, turn = step - part * known_step, turn - part * known_turn
        if norm(step) > 0.3 * length:  # a new direction
            steps.append(step / norm(step))
            turns.append(turn / norm(step))
    if not steps:
        return None
    matrix = np.array(steps) @ np.array(turns).T
    curvatures, axes = np.linalg.eigh((matrix + matrix.T) / 2)
    return Curvatures(axes.T @ steps, curvatures)


def _unmeasured_rise(linear: Linearised, solution: TangentPlane, offsets: Array) -> Array:
    """The rise in the directions that were not measured."""
    u, probed = solution.point.u, solution.probed
    marginal_rise = np.nan_to_num(linear(u + offsets) / solution.slope)
    if probed is None or len(probed.values) < FEWEST_PROBES:
        negligible = np.abs(marginal_rise).mean() < 0.01
        return marginal_rise * (0.0 if negligible else _borne_out_by_gradients(linear, solution))
    across = PROBE * probed.directions
    expected = (linear(u + across) + linear(u - across)) / (solution.slope * PROBE**2)
    telling = np.abs(expected) > 1e-3
    if telling.sum() >= FEWEST_PROBES:
        multiple = np.median(probed.values[telling] / expected[telling]).clip(-1, 1)
    else:
        multiple = _borne_out_by_gradients(linear, solution)
    # Variables of the same weight as those probed are taken to be as curved as they were
    weight = np.abs(solution.point.alpha)
    touched = weight[np.abs(probed.directions).max(axis=0) > 0.05]
    alike = (np.abs(weight[:, None] - touched) <= 2e-3 * weight.max()).any(axis=1)
    unexplained = np.nan_to_num(np.median(probed.values - multiple * expected))
    return multiple * marginal_rise + unexplained * np.sum(offsets[:, alike] ** 2, axis=1) / 2


def _borne_out_by_gradients(linear: Linearised, solution: TangentPlane) -> float:
    """The multiple of the marginals' curvature that was seen: 1 for a sum, and 0 for a product."""
    u = solution.point.u
    valid = [point for point in solution.seen if point.slope > 0]
    if not valid:
        return 0.0
    furthest = max(valid, key=lambda point: norm(point.u - u))
    gradient = -solution.slope * solution.point.alpha
    leading = np.argsort(-np.abs(gradient))[:MOST_COMPARED]
    leading = leading[np.abs(gradient[leading]) > 0.02 * np.abs(gradient).max()]
    expected = np.log(linear.gradient(furthest.u) / gradient)[leading]
    found = np.log(furthest.gradient / gradient)[leading]
    # By pairs of variables, since a change of the whole gradient's length bends nothing
    expected, found = np.subtract.outer(expected, expected), np.subtract.outer(found, found)
    telling = (expected > 0.005) & np.isfinite(found)
    return float(np.median(found[telling] / expected[telling]).clip(-1, 1)) if telling.any() else 0
