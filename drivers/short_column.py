"""A short column under an axial force and a moment, by FORM at 43 levels.

Expected: beta = 3.89552 at level -9, and -3.07774 at level 0.
"""

import relframe as rf


def short_column(P, M, Y, b, h):
    return 1 - 4 * M / (b * h**2 * Y) - (P / (b * h * Y)) ** 2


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

levels = [-9, -8.75, -8.5, -8, -7.75, -7.5, -7.25, -7, -6.5, -6, -5.5, -5, -4.5, -4, -3.5, -3, -2.5]
levels += [k / 10 for k in range(-20, 1)] + [0.05, 0.1, 0.15, 0.2, 0.25]

result = rf.sweep(problem, levels, method="form")
print(result)

rf.plot.mpp_path(result, contours=True).savefig("mpp_path.png")
print("\nWrote mpp_path.png")
