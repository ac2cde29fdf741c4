"""The lightest short column with beta = 2.5.

Expected: b = 8.668 and h = 25, to first order.
"""

import relframe as rf


def short_column(P, M, Y, b, h):
    return 1 - 4 * M / (b * h**2 * Y) - (P / (b * h * Y)) ** 2


def area(b, h):
    return b * h


problem = rf.Problem(
    variables={
        "P": rf.Normal(500, 100),
        "M": rf.Normal(2000, 400),
        "Y": rf.Lognormal(5, 0.5),
        "b": rf.Design(10, bounds=(5, 15)),
        "h": rf.Design(15, bounds=(15, 25)),
    },
    correlation={("P", "M"): 0.5},
    limit_state=short_column,
    vectorized=True,
)

result = rf.optimize(problem, area, beta=2.5)
print(result, end="\n\n")

# Any method can look at the optimum
print(rf.analyze(problem.at(result.design), "importance", target_cov=0.02, seed=1))
