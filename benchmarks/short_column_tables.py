"""Tables 2 and 3 of Sung, Kwak and Maute beside the published figures, with the sweep plots.

As in the paper: SQP from u0 = (5, 5, -5), and the model as a black box. The RIA error is the norm
of first-order minus exact pf (the paper uses Monte Carlo for the latter), so it measures FORM, not
the search. The PMA error is the norm of the error in the levels.
"""

import numpy as np
from catalogue.short_column import PAPER_EVALS, PAPER_NORMS, REFERENCE, TARGETS, problem
from matplotlib.figure import Figure

import relframe as rf

column = problem(vectorized=True)
sweeps = {
    (method, formulation, start): rf.sweep(
        column, **TARGETS[formulation], method=method, optimizer="sqp", start=start, u0=(5, 5, -5)
    )
    for method, formulation, start in PAPER_EVALS
}

for number, formulation in ((2, "ria"), (3, "pma")):
    print(f"Table {number}: {formulation.upper()}")
    print(f"{'':6}{'cold / warm':>16}{'paper':>16}{'error norm':>14}{'paper':>12}")
    for method in ("form", "amv+"):
        keys = [(method, formulation, start) for start in ("cold", "warm")]
        ours = " / ".join(str(sweeps[key].n_evals) for key in keys)
        theirs = " / ".join(str(PAPER_EVALS[key]) for key in keys)
        warm = sweeps[keys[1]]
        errors = (
            warm.pf - REFERENCE["pf_exact"] if number == 2 else warm.levels - REFERENCE["level"]
        )
        norms = f"{np.linalg.norm(errors):14.4e}{PAPER_NORMS[method, formulation]:12.4e}"
        print(f"{method:6}{ours:>16}{theirs:>16}{norms}")
    default = rf.sweep(column, **TARGETS[formulation])
    print(f"With default options: {default.n_evals} evaluations\n")

cold, warm = sweeps["form", "ria", "cold"], sweeps["form", "ria", "warm"]
default = rf.sweep(column, REFERENCE["level"])
sampled = rf.sweep(column, REFERENCE["level"], method="mcs", samples=1_000_000, seed=1)

figure = Figure(figsize=(11, 8), dpi=130, layout="constrained")
rf.plot.cdf(default, sampled, ax=figure.add_subplot(221))
rf.plot.evaluations(cold, warm, default, ax=figure.add_subplot(222))
rf.plot.importance(default, ax=figure.add_subplot(223))
rf.plot.mpp_path(cold, ["P", "M", "Y"], space="x", ax=figure.add_subplot(224, projection="3d"))
figure.savefig("short_column_sweeps.png")
print("Wrote short_column_sweeps.png")
