"""The lightest column for a peer that has FORM but no optimizer: SLSQP around its beta."""

from scipy import optimize


def lightest_column(beta_at):
    return optimize.minimize(
        lambda size: size[0] * size[1] / 100,
        [10, 15],
        jac=lambda size: size[::-1] / 100,
        method="SLSQP",
        bounds=[(5, 15), (15, 25)],
        constraints={"type": "ineq", "fun": lambda size: beta_at(*map(float, size)) - 2.5},
        options={"eps": 1e-2, "ftol": 1e-4},
    ).x
