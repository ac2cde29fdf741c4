"""A fixed tolerance against one that follows the size: table 2 of Lim and others (2014).

Expected, to first order: (6.0112, 3.3131) with a standard deviation of 0.5, and (6.3067, 2.8317)
with that of the table. The exact optima are (6.0193, 3.2911) and (6.3180, 2.8096). The paper's,
(5.9267, 3.1978) and (6.1713, 2.7643), carry the noise of its one set of 100 samples.
"""

from matplotlib.figure import Figure

import relframe as rf


def margins(x1, x2):
    return {
        "g1": x1**2 * x2 / 20 - 1,
        "g2": (x1 + x2 - 5) ** 2 / 30 + (x1 - x2 - 12) ** 2 / 120 - 1,
        "g3": 80 / (x1**2 + 8 * x2 + 5) - 1,
    }


def objective(x1, x2):
    return x2 - x1


# Hot-rolled plate, with each tolerance taken as one standard deviation. ToleranceTable.read takes
# the same from a file, such as data/plate_tolerances.csv.
plate = rf.ToleranceTable(
    edges=[0, 1.25, 1.6, 2, 2.5, 3.15, 4, 5, 6.3, 10],
    tolerances=[0.16, 0.18, 0.19, 0.20, 0.22, 0.24, 0.45, 0.50, 0.55],
)

results = {}
for name, std in {"fixed": 0.5, "from the table": plate}.items():
    size = rf.Design(5, bounds=(0, 10), std=std)
    problem = rf.Problem({"x1": size, "x2": size}, margins, vectorized=True)
    # method="aic" is the paper's; "sampling" and "kriging" find the exact optimum
    results[name] = rf.optimize(problem, objective, reliability=0.95, method="sora")
    print(f"Tolerance {name}\n\n{results[name]}\n")

figure = Figure(figsize=(11.5, 4.4), dpi=130, layout="constrained")
left, right = figure.subplots(1, 2)
# Contours run the model 1,681 more times. Leave them out for a slow one.
rf.plot.design_path(results["from the table"], contours=True, ax=left)
rf.plot.tolerance_table(plate, ax=right)
figure.savefig("variable_tolerance.png")
print("Wrote variable_tolerance.png")
