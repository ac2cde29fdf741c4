"""OpenTURNS's active learning beside relframe, at equal runs. Install it as for peers.py.

PATIENCE is the seconds after which one of its analyses counts as giving no answer. One that
hangs takes ever more memory, so cap that too, as with `ulimit -v`.
"""

import itertools
import warnings

import numpy as np
from catalogue.engineering import ENGINEERING
from harness import TWELVE, header, row, run_sections
from peers import entries, measured
from peers_structures import flattened

import relframe as rf

SETTINGS = {
    "kernel": ("matern", "gaussian"),
    "trend": ("constant", "linear"),
    "criterion": ("u", "eff"),
    "warp": (False, True),
    "spread": (2, 1.5, 3),
}
TUNED = "matern", "constant", "u", True, 2  # the best of `tuning`
ENGINEERING_RUNS, MOST_VARIABLES = 150, 20  # with many more of either, its analyses take hours


def by_openturns(problem, seed, runs, settings=TUNED):
    """It takes one margin, so it gets the least."""
    model, variables = flattened(lambda **x: np.min(problem.limit_state(**x)), problem.declared)
    ((_, entry),) = entries("LEARNING")
    return measured(entry, model, variables, seed + 1, runs, *settings)[0]


def errors(pfs, right):
    found = np.abs(np.array(pfs) / right - 1)
    if (lost := np.isnan(found).sum()) == len(found):
        return "no answer"
    return f"{np.nanmedian(found):.1%} ({np.nanmax(found):.0%})" + f", {lost} none" * bool(lost)


def tuning(seeds):
    """One setting changes at a time. On the twelve with 30 runs each, and seeds of its own."""
    header(*SETTINGS, "Within 10 %", "Median error")
    changed = [(k, value) for k, values in enumerate(SETTINGS.values()) for value in values]
    for settings in dict.fromkeys((*TUNED[:k], value, *TUNED[k + 1 :]) for k, value in changed):
        jobs = itertools.product(TWELVE.values(), seeds[:2])
        found = [by_openturns(c.problem, 100 + seed, 30, settings) / c.pf for c, seed in jobs]
        found = np.nan_to_num(np.abs(np.array(found) - 1), nan=1)
        row(*settings, f"{(found < 0.1).sum()} of {len(found)}", f"{np.median(found):.1%}")


def compare(cases, seeds, method, **options):
    """OpenTURNS gets the runs that relframe took with the same seed."""
    header("Problem", "Runs", f"`{method}`", "OpenTURNS")
    within = np.zeros(2, int)
    for name, case in cases.items():
        ours, theirs = [], []
        for seed in seeds:
            ours.append(rf.analyze(case.problem, method, seed=seed, progress=False, **options))
            theirs.append(by_openturns(case.problem, seed, ours[-1].n_evals))
        pfs = np.array([[result.pf for result in ours], theirs])
        within += (np.abs(pfs / case.pf - 1) < 0.1).sum(axis=1)
        runs = np.median([result.n_evals for result in ours])
        row(name, f"{runs:g}", *(errors(each, case.pf) for each in pfs))
    row("Within 10 %", "", *within)


def twelve(seeds):
    compare(TWELVE, seeds, "active_kriging")


def engineering(seeds):
    cases = {name: structure.case() for name, structure in ENGINEERING.items()}
    cases = {
        name: case for name, case in cases.items() if len(case.problem.random) <= MOST_VARIABLES
    }
    compare(cases, seeds, "auto", max_evals=ENGINEERING_RUNS)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "A worker was restarted")
    run_sections(__doc__, {f.__name__: f for f in (twelve, engineering, tuning)})
