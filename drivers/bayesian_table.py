"""Table 1 of An, Choi and Won (2008): the posterior of pf as the samples of x1 grow fewer (C1).

The paper's quantiles are those of its beta fit, so ours are printed both ways.
"""

from catalogue.scarce_data import C1
from matplotlib.figure import Figure
from scipy import stats

import relframe as rf

# The paper's rows by dimension reduction, from 25 evaluations: mean, std, 5 %, mode, 95 %
PAPER = {
    20: (0.828, 0.058, 0.723, 0.845, 0.914),
    17: (0.825, 0.064, 0.710, 0.846, 0.919),
    14: (0.822, 0.072, 0.692, 0.848, 0.926),
    11: (0.817, 0.083, 0.664, 0.851, 0.935),
    8: (0.808, 0.103, 0.616, 0.860, 0.948),
    5: (0.788, 0.137, 0.524, 0.886, 0.965),
    3: (0.757, 0.170, 0.429, 0.908, 0.972),
}


def show(label, evals, *figures):
    print(
        f"{label:>12}{evals:>7}" + "".join(" " * 8 if x is None else f"{x:8.3f}" for x in figures)
    )


print(f"{'':35}{'posterior':^16}{'beta fit':^24}")
print(
    f"{'':12}{'evals':>7}"
    + "".join(f"{h:>8}" for h in ("mean", "std", "5 %", "95 %", "5 %", "mode", "95 %"))
)
results = {}
for n, case in C1.items():
    print(f"n = {n}")
    show("right", "", *case.right)
    show("paper", 25, *PAPER[n][:2], None, None, *PAPER[n][2:])
    for inner in ("kdrm", "kriging"):
        result = results[n] = rf.analyze(case.problem, "bayesian", inner=inner, seed=1)
        pf = result.posterior
        low, high = stats.beta.ppf([0.05, 0.95], *pf.beta_fit)
        show(inner, result.n_evals, pf.mean, pf.std, *pf.quantile([0.05, 0.95]), low, pf.mode, high)

figure = Figure(figsize=(11, 4.2), dpi=130, layout="constrained")
left, right = figure.subplots(1, 2)
rf.plot.posterior(results[20], ax=left)
rf.plot.confidence_bound(results.values(), ax=right)
figure.savefig("bayesian.png")
print("\nWrote bayesian.png")
