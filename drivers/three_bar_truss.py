"""The three-bar truss of Cho, Ju, Jung and Lee (2006), solved by the stiffness method.

The paper does not give the geometry, so this one is our own stand-in: supports at (-1, 0), (0, 0)
and (1, 0), the loaded node at (0, -depth), and the load at 45 degrees.

Expected: pf = 4.84e-2. The paper has 5.17e-2 for its own geometry, from 31 evaluations.
"""

import numpy as np

import relframe as rf


def deflection_margin(E, outer_area, middle_area, depth, load, allowed):
    stiffness = np.zeros((2, 2))
    for support, area in ((-1, outer_area), (0, middle_area), (1, outer_area)):
        bar = np.array([support, depth])
        stiffness += E * area * np.outer(bar, bar) / np.linalg.norm(bar) ** 3
    _, vertical = np.linalg.solve(stiffness, load * np.array([1, -1]) / np.sqrt(2))
    return allowed - abs(vertical)


problem = rf.Problem(
    variables={
        "E": rf.Normal(1e7, cov=0.03),
        "outer_area": rf.Normal(1, cov=0.02),
        "middle_area": rf.Normal(1, cov=0.02),
        "depth": rf.Normal(1, cov=0.05),
        "load": rf.Normal(2e4, cov=0.1),
        "allowed": rf.Normal(1e-3, cov=0.05),
    },
    limit_state=deflection_margin,
)

# "two_stage_kriging" is the paper's method
result = rf.analyze(problem, "active_kriging", seed=1)
print(result)
