"""The fatigue life of a control arm, with the material data of Cho, Ju, Jung and Lee (2006).

The paper's finite-element model and measured loads are unpublished. Our stand-in for them is a
constant strain amplitude of 0.003, with E = 207 GPa.

Expected: P[life <= 20,000] = 0.105. The paper has 0.146 for its own model, from 25 evaluations.
"""

from catalogue.fatigue import cycles_to_failure

import relframe as rf


def life(strength, b, ductility, c, E, strain):
    return cycles_to_failure(strain, strength / E, b, ductility, c)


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

for method in ("two_stage_kriging", "active_kriging"):
    print(rf.analyze(problem, method, level=20_000, seed=1), end="\n\n")
print("Right for this stand-in: pf = 0.105. The paper's, for its own: 0.146 in 25 evaluations.")
