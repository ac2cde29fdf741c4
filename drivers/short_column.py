"""A short column under an axial force and a moment, by FORM (Sung, Kwak and Maute).

It finds the distribution of g at 43 levels, and then compares what the ways of searching cost.

Expected: beta = 3.89552 at level -9, and -3.07774 at level 0. PMA, given those betas, returns the
levels. A warm start is cheaper than a cold one.
"""

import numpy as np

import relframe as rf


# The model: it fails where g <= level
def short_column(P, M, Y, b, h):
    return 1 - 4 * M / (b * h**2 * Y) - (P / (b * h * Y)) ** 2


# The variables
problem = rf.Problem(
    variables={
        "P": rf.Normal(500, 100),
        "M": rf.Normal(2000, 400),
        "Y": rf.Lognormal(5, 0.5),
        "b": 5,
        "h": 15,
    },
    correlation={("P", "M"): 0.5},
    limit_state=short_column,
)

# The analysis
levels = [-9, -8.75, -8.5, -8, -7.75, -7.5, -7.25, -7, -6.5, -6, -5.5, -5, -4.5, -4, -3.5, -3, -2.5]
levels += [k / 10 for k in range(-20, 1)] + [0.05, 0.1, 0.15, 0.2, 0.25]

result = rf.sweep(
    problem,
    levels=levels,  # RIA finds the beta of each level. For PMA, give betas= in their place
    formulation="ria",  # or "pma", which finds the level of each beta
    method="form",  # or "amv+"
    optimizer="quasi_newton",  # or "sqp"; `relframe methods` lists them all
    start="warm",  # each search starts from its neighbours' answers; "cold" starts each afresh
)
print(result)

rf.plot.mpp_path(result).savefig("mpp_path.png")
print("\nWrote mpp_path.png")

# What the options cost. The dearer ones get every sixth level, to keep this example cheap.
CHOICES = [
    # formulation, optimizer, start, every
    ("pma", "quasi_newton", "warm", 1),
    ("ria", "sqp", "warm", 6),
    ("pma", "sqp", "warm", 6),
    ("ria", "sqp", "cold", 6),
    ("pma", "sqp", "cold", 6),
]


def show(sweep, formulation, optimizer, start, every):
    """A row of the table, with how far the sweep's levels and betas are from the first sweep's."""
    gap = np.abs([sweep.levels - result.levels[::every], sweep.beta - result.beta[::every]]).max()
    print(
        f"{formulation:13}{optimizer:14}{start:6}"
        f"{len(sweep):7}{sweep.n_evals:13}{sweep.n_evals / len(sweep):11.1f}{gap:12.0e}"
    )


print("\nformulation  optimizer     start  levels  evaluations  per level  difference")
asked = result.inputs.options
show(result, result[0].formulation.upper(), asked["optimizer"], asked.get("start", "warm"), 1)
compared = {}
for formulation, optimizer, start, every in CHOICES:
    sweep = rf.sweep(
        problem,
        levels=result.levels[::every] if formulation == "ria" else None,
        betas=result.beta[::every] if formulation == "pma" else None,
        formulation=formulation,
        optimizer=optimizer,
        start=start,
    )
    show(sweep, formulation.upper(), optimizer, start, every)
    compared[formulation, optimizer, start] = sweep
