"""A short column under an axial force and a moment, by FORM (Sung, Kwak and Maute).

It finds the distribution of g at 43 levels, and then repeats the paper's Tables 2 and 3.

Expected: beta = 3.89552 at level -9, and -3.07774 at level 0. PMA, given those betas, returns the
levels. Each of our counts is below the paper's, and a warm start is cheaper than a cold one.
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
rf.plot.mpp_path(result).savefig("mpp_path.png")
result.to_csv("short_column.csv")

print(f"{'level':>6}{'beta':>10}{'pf':>11}")
for each in result.results[::6]:
    print(f"{each.level:6g}{each.beta:10.5f}{each.pf:11.3e}")
print(f"All {len(result)} levels took {result.n_evals} evaluations with these options.")
print("Wrote them to short_column.csv, and their design points to mpp_path.png")

# The paper's evaluations, cold and warm, with SQP from u = (5, 5, -5)
PAPER = {
    "ria": {"form": (2446, 1061), "amv+": (1925, 1036)},
    "pma": {"form": (3167, 933), "amv+": (1743, 1071)},
}
compared = {}
for table, formulation in ((2, "ria"), (3, "pma")):
    print(f"\nTable {table}, {formulation.upper()} with SQP: evaluations for all the levels")
    print(f"{'':6}{'cold':>6}{'paper':>7}{'warm':>8}{'paper':>7}   largest difference from above")
    given = {"levels": result.levels} if formulation == "ria" else {"betas": result.beta}
    for method, published in PAPER[formulation].items():
        cold, warm = compared[formulation, method] = [
            rf.sweep(problem, **given, method=method, optimizer="sqp", u0=(5, 5, -5), start=start)
            for start in ("cold", "warm")
        ]
        gap = np.abs([[s.levels - result.levels, s.beta - result.beta] for s in (cold, warm)]).max()
        counts = f"{cold.n_evals:6}{published[0]:7}{warm.n_evals:8}{published[1]:7}"
        print(f"{method:6}{counts}   {gap:.0e}")
