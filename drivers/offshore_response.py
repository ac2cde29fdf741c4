"""The response of an offshore structure to a sea state, whose period depends on its wave height.

The structure resonates at a period of 9 s, with 20 % damping. The response is in metres of the
static wave that would do the same.

Expected: pf = 6.547e-4 in one sea state, by quadrature.
"""

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import relframe as rf


# The model
def margin(Hs, Tp, capacity):
    ratio = 9 / Tp
    return capacity - Hs / np.sqrt((1 - ratio**2) ** 2 + (0.4 * ratio) ** 2)


# The variables
def period(Hs):
    return rf.Lognormal(
        log_mean=0.1 + 1.489 * Hs**0.1901, log_std=0.04 + 0.1748 * np.exp(-0.2243 * Hs)
    )


problem = rf.Problem(
    variables={
        "Hs": stats.weibull_min(1.471, loc=0.8888, scale=2.776),  # significant wave height, m
        "Tp": rf.Conditional(period),  # peak period, s
        "capacity": rf.Lognormal(26, 2.6),
    },
    limit_state=margin,
)

# The analysis
result = rf.analyze(problem, "auto", seed=1)
print(result)

figure = Figure(figsize=(11, 4.2), dpi=130, layout="constrained")
left, right = figure.subplots(1, 2)
Hs, Tp, _ = result.history.x.T
failed = result.history.margin <= 0
left.plot(Tp[~failed], Hs[~failed], "o", ms=4, label="safe runs")
left.plot(Tp[failed], Hs[failed], "x", label="failed runs")
left.plot(result.mpp["Tp"], result.mpp["Hs"], "k*", ms=12, label="design point")
left.set(xlabel="peak period, s", ylabel="significant wave height, m")
left.legend()
rf.plot.surrogate(result, ax=right)
figure.savefig("offshore_response.png")
print("\nWrote offshore_response.png")
