"""The lightest engine cradle: 9 plate thicknesses, and 56 responses at 99.87 % each.

The finite-element model, in catalogue/cradle.py, is our own stand-in. The model of Lim and others
(2014) is unpublished, so the figures here cannot be compared with theirs.
"""

import warnings
from pathlib import Path

from catalogue.cradle import CURRENT, margins, mass
from scipy import special

import relframe as rf

warnings.filterwarnings("ignore", "Sampling shows")  # printed below, and then mended

table = rf.ToleranceTable.read(
    Path(__file__).parents[1] / "drivers/data/plate_tolerances.csv", sigmas=3
)

problem = rf.Problem(
    variables={name: rf.Design(now, bounds=(1.2, 3.9), std=table) for name, now in CURRENT.items()},
    limit_state=margins,
    vectorized=True,
)

TARGET = special.ndtri(0.9987)

first = rf.optimize(problem, mass, beta=TARGET, verify=12_000, seed=1)
sampled = {name: first.verified[name].reliability for name in first.active}
print(
    f"First-order optimum: {first.objective:.2f} kg. "
    f"Sampled, its least reliability is {min(sampled.values()):.5f}."
)

# Make up for the first-order error: raise every target by the mean shortfall in beta
shortfall = TARGET - special.ndtri(list(sampled.values())).mean()
print(
    f"So the first-order target is raised by {shortfall:.3f} in beta, to reach 0.9987 in truth.\n"
)
result = rf.optimize(problem, mass, beta=TARGET + shortfall, seed=1)
print(result)

print(f"\n{'Independent sampling':22}{'pf':>10}{'of the target':>15}")
checks = {
    name: rf.analyze(
        problem.at(result),
        "importance",
        response=name,
        max_design_points=1,
        target_cov=0.03,
        seed=2,
    )
    for name in result.active
}
for name, check in checks.items():
    print(f"  {name:20}{check.pf:10.2e}{check.pf / 0.0013:15.0%}")
print(f"\nMass: {mass(**CURRENT):.2f} kg now, {result.objective:.2f} kg at the optimum.")
print("The model is our own stand-in for the paper's unpublished one.")

rf.plot.design_history(result).savefig("engine_cradle.png")
print("Wrote engine_cradle.png")
