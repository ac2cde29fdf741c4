"""The lightest engine cradle: 9 plate thicknesses, and 56 responses at 99.87 % each.

The finite-element model, in catalogue/cradle.py, is our own stand-in. The model of Lim and others
(2014) is unpublished, so the figures here cannot be compared with theirs.
"""

from pathlib import Path

from catalogue.cradle import CURRENT, margins, mass

import relframe as rf

table = rf.ToleranceTable.read(Path(__file__).parent / "data/plate_tolerances.csv", sigmas=3)

problem = rf.Problem(
    variables={name: rf.Design(now, bounds=(1.2, 3.9), std=table) for name, now in CURRENT.items()},
    limit_state=margins,
    vectorized=True,
)

result = rf.optimize(problem, mass, reliability=0.9987, verify=40_000, seed=1)
print(result)
print(f"\nMass: {mass(**CURRENT):.2f} kg now, {result.objective:.2f} kg at the optimum.")
print("The model is our own stand-in for the paper's unpublished one.")

rf.plot.design_history(result).savefig("engine_cradle.png")
print("Wrote engine_cradle.png")
