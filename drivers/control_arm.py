"""The fatigue life of a control arm, with the material data of Cho, Ju, Jung and Lee (2006).

The paper's finite-element model and measured loads are unpublished. Our stand-in for them is a
constant strain amplitude of 0.003, with E = 207 GPa.

Expected: P[life <= 20,000] = 0.105. The paper has 0.146 for its own model, from 25 evaluations.
"""

import numpy as np
from scipy import optimize

import relframe as rf


def life(strength, b, ductility, c, E, strain):
    """The cycles N at which the strain amplitude is strength / E (2N)^b + ductility (2N)^c."""

    def excess(log_2N):
        return strength / E * np.exp(b * log_2N) + ductility * np.exp(c * log_2N) - strain

    return np.exp(optimize.brentq(excess, 0, 100)) / 2


problem = rf.Problem(
    variables={
        "strength": rf.Normal(917, cov=0.05),
        "b": rf.Normal(-0.095, cov=0.05),
        "ductility": rf.Normal(0.26, cov=0.05),
        "c": rf.Normal(-0.47, cov=0.05),
        "E": 207_000,
        "strain": 0.003,
    },
    correlation={("strength", "b"): -0.95, ("ductility", "c"): -0.95},
    limit_state=life,
)

# "two_stage_kriging" is the paper's method
result = rf.analyze(problem, "active_kriging", level=20_000, seed=1)
print(result)
