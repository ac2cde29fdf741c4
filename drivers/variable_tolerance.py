"""Table 2 of Lim and others (2014): a fixed tolerance against one that follows the size (D1).

The paper's optima carry the noise of its one set of 100 samples, and so do those by "aic" here.
"""

import warnings

import numpy as np
from catalogue.design import D1_FIXED, D1_TABLE, PLATE
from matplotlib.figure import Figure

import relframe as rf

warnings.simplefilter("ignore", rf.ReliabilityWarning)  # the printed results carry the same text

PAPER = {
    "Fixed at 0.5": (D1_FIXED, (5.9267, 3.1978)),
    "From the table": (D1_TABLE, (6.1713, 2.7643)),
}


def show(label, design, evals=""):
    x1, x2 = design
    print(f"  {label:22}{x1:8.4f}{x2:8.4f}{x2 - x1:11.4f}{evals:>9}")


for heading, (case, paper) in PAPER.items():
    print(f"{heading:24}{'x1':>8}{'x2':>8}{'objective':>11}{'evals':>9}")
    show("first-order optimum", case.first_order)
    show("exact optimum", case.exact)
    show("paper", paper)
    for method in ("sora", "pma", "ria", "sampling", "kriging", "aic"):
        result = rf.optimize(case.problem, case.objective, reliability=0.95, method=method, seed=1)
        show(method, result.design.values(), result.n_evals)
    print()

designs = [
    list(
        rf.optimize(
            case.problem, case.objective, reliability=0.95, method="aic", seed=seed
        ).design.values()
    )
    for seed in range(10)
]
spread = " and ".join(f"{std:.3f}" for std in np.std(designs, axis=0, ddof=1))
print(f"Over 10 seeds, aic's x1 and x2 have standard deviations of {spread}.\n")

result = rf.optimize(case.problem, case.objective, reliability=0.95, verify=True, seed=1)
print(result)

figure = Figure(figsize=(11.5, 4.4), dpi=130, layout="constrained")
left, right = figure.subplots(1, 2)
rf.plot.design_path(result, contours=True, ax=left)
rf.plot.tolerance_table(PLATE, ax=right)
figure.savefig("variable_tolerance.png")
print("\nWrote variable_tolerance.png")
