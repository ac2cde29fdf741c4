"""A method and an optimizer of your own, with no edit to the package.

Expected: beta = 2.236 from both, since g is a plane.
"""

import numpy as np
from scipy import special

import relframe as rf


@rf.register_method("parallel_lines")
def parallel_lines(g: rf.LimitState, *, lines: int = 50) -> rf.Estimate:
    """Average the probability beyond the limit state along lines parallel to the gradient."""
    gradient = g.gradient(np.zeros(g.dim))
    slope = np.linalg.norm(gradient)
    alpha = -gradient / slope
    feet = g.rng.standard_normal((lines, g.dim))
    feet -= np.outer(feet @ alpha, alpha)

    distance = np.zeros(lines)
    for _ in range(30):
        step = g(feet + np.outer(distance, alpha)) / slope  # one batch, so it can run in parallel
        distance += step
        if np.all(np.abs(step) < 1e-3):  # False if any run was invalid
            break
    else:
        raise rf.NotConverged("Some lines did not reach the limit state.")

    shares = special.ndtr(-distance)
    pf, error = shares.mean(), shares.std(ddof=1) / np.sqrt(lines)
    return rf.Estimate(pf=pf, cov=error / pf, interval=(pf - 2 * error, pf + 2 * error))


@rf.register_optimizer("damped")
def damped(search: rf.Search) -> np.ndarray:
    """Go most of the way to the design point of the tangent plane, for RIA and PMA alike."""
    u = search.u0
    while not search.solved(u):
        gradient = search.gradient(u)
        slope = np.linalg.norm(gradient)
        beta = search.beta
        if beta is None:
            beta = (search.g(u) - search.level - gradient @ u) / slope
        u = u + 0.8 * (-beta * gradient / slope - u)
    return u


problem = rf.Problem({"R": rf.Normal(200, 20), "S": rf.Normal(150, 10)}, lambda R, S: R - S)

by_lines = rf.analyze(problem, "parallel_lines", lines=20, seed=1)
by_search = rf.analyze(problem, "form", optimizer="damped")
print(by_lines, by_search, sep="\n\n")
