"""A limit state with three failure regions, from Lee and Kim (2017), by two kriging methods.

Expected: pf = 3.479e-3, with three design points at beta = 3. The paper leaves one region out on
purpose, and has 2.62e-3 from 110 evaluations.
"""

import numpy as np
from matplotlib.figure import Figure

import relframe as rf


def three_regions(x1, x2):
    return np.minimum(2 - x2 + np.exp(-(x1**2) / 10) + (x1 / 5) ** 4, 4.5 - x1 * x2)


problem = rf.Problem({"x1": rf.Normal(0, 1), "x2": rf.Normal(0, 1)}, three_regions)

by_chains = rf.analyze(problem, "kriging_is", seed=1)  # the paper's method
by_learning = rf.analyze(problem, "active_kriging", seed=1)
print(by_chains, by_learning, sep="\n\n")

rf.plot.surrogate(by_chains).savefig("kriging_is.png")
figure = Figure(figsize=(11.5, 4.4), dpi=130, layout="constrained")
left, right = figure.subplots(1, 2, width_ratios=(1, 1.1))
rf.plot.surrogate(by_learning, ax=left)
rf.plot.convergence(by_learning, reference=3.479e-3, ax=right)
figure.savefig("active_kriging.png")
print("\nWrote kriging_is.png and active_kriging.png")
