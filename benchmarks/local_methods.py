"""FORM and line sampling on the structural models, and FORM's sweeps."""

import numpy as np
from catalogue.structures import STRUCTURES
from harness import header, row, run_sections, short_column

import relframe as rf


def form(_seeds):
    header("Model", "Runs", "pf over the true pf", "Warns")
    for name, structure in STRUCTURES.items():
        case = structure.case(vectorized=True)
        result = rf.analyze(case.problem, "form")
        ratio = f"{result.pf / case.pf:.2g}" if result.converged else "not converged"
        row(name, f"{result.n_evals:,}", ratio, "yes" if result.warnings else "no")


def line_sampling(seeds):
    header("Model", "Runs, median", "Median error", "Worst error", "Intervals that hold pf")
    for name, structure in STRUCTURES.items():
        case = structure.case(vectorized=True)
        results = [rf.analyze(case.problem, "line_sampling", seed=seed) for seed in seeds]
        errors = [abs(result.pf / case.pf - 1) for result in results]
        held = sum(result.interval[0] <= case.pf <= result.interval[1] for result in results)
        runs = np.median([result.n_evals for result in results])
        errors = f"{np.median(errors):.1%}", f"{max(errors):.1%}"
        row(name, f"{runs:,.0f}", *errors, f"{held} of {len(results)}")


def sweeps(_seeds):
    def corroding(R, rate, S, year):
        return R * np.exp(-rate * year) - S

    member = {
        "R": rf.Lognormal(250, 25),
        "rate": rf.Lognormal(0.006, 0.003),
        "S": rf.Gumbel(100, 20),
        "year": 0,
    }
    sweeps = {
        "Short column, 43 levels": (short_column.problem(), short_column.TARGETS["ria"]),
        "Short column, 43 betas": (short_column.problem(), short_column.TARGETS["pma"]),
        "Corroding member, 51 years": (
            rf.Problem(member, corroding),
            {"over": {"year": range(51)}},
        ),
    }
    header("Sweep", "Runs, warm", "Runs, cold", "Largest difference in beta or level")
    for name, (problem, asked) in sweeps.items():
        warm, cold = (rf.sweep(problem, **asked, start=start) for start in ("warm", "cold"))
        difference = np.abs([warm.beta - cold.beta, warm.levels - cold.levels]).max()
        row(name, warm.n_evals, cold.n_evals, f"{difference:.0e}")


if __name__ == "__main__":
    run_sections(__doc__, {f.__name__: f for f in (form, line_sampling, sweeps)})
