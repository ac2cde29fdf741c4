"""What `auto` pays to run a driver again after an edit, and after a cut."""

import contextlib
import os
import shutil
import tempfile
from pathlib import Path

import loky
import numpy as np
from catalogue.edits import EDITS
from harness import header, row, run_sections

import relframe as rf

FRESH_EVERY = 3  # seeds: fresh starts are only the yardstick, and take most of the time


def analyse(driver, seed, **options):
    options |= dict(driver.options)
    return rf.analyze(driver.problem(), "auto", seed=seed, progress=False, **options)


def right_pf(driver):
    """By importance sampling on the model itself, to 1 %."""
    level, problem = dict(driver.options).get("level", 0), driver.problem(vectorized=True)
    return rf.analyze(problem, "importance", level, target_cov=0.01, seed=0, progress=False).pf


def one_seed(name, seed):
    """For each edit, the rerun on the first driver's journal and, for some seeds, a fresh start."""
    found = []
    with tempfile.TemporaryDirectory() as folder:
        first = analyse(EDITS[name]["none"], seed, journal=Path(folder, "first.db"))
        for k, (edit, driver) in enumerate(EDITS[name].items()):
            journal = shutil.copy(Path(folder, "first.db"), Path(folder, f"{k}.db"))
            rerun, fresh = analyse(driver, seed, journal=journal), np.nan
            if edit == "none" or not seed % FRESH_EVERY:
                fresh = (first if edit == "none" else analyse(driver, seed)).n_evals
            found.append((rerun.n_made, fresh, rerun.pf, *rerun.interval))
    return found


def in_parallel(function, jobs):
    count, quiet = int(os.environ.get("PROCESSES", "2")), {"PYTHONWARNINGS": "ignore"}
    return list(
        loky.get_reusable_executor(count, env=quiet).map(function, *zip(*jobs, strict=True))
    )


def edits(seeds):
    header(
        "Model",
        "First analysis",
        "Seven fresh starts",
        "Seven reruns",
        "Most",
        "Worst error",
        "Covered",
    )
    for name, drivers in EDITS.items():
        right = np.array(in_parallel(right_pf, [(driver,) for driver in drivers.values()]))
        found = np.array(in_parallel(one_seed, [(name, seed) for seed in seeds]))
        made, fresh, pf, low, high = found.transpose(2, 0, 1)
        row(
            name,
            f"{np.median(fresh[:, 0]):.0f}",
            f"{np.nanmedian(fresh, axis=0).sum():,.0f}",
            f"{np.median(made.sum(axis=1)):,.0f}",
            f"{made.sum(axis=1).max():,.0f}",
            f"{np.abs(pf / right - 1).max():.0%}",
            f"{((low <= right) & (right <= high)).sum()} of {pf.size}",
        )


class CutShort:
    """A solver that is interrupted after so many runs."""

    def __init__(self, driver):
        self.driver, self.left = driver, np.inf

    def __call__(self, **variables):
        if self.left < 1:
            raise KeyboardInterrupt
        self.left -= 1
        taken = self.driver.problem().of_solver
        return self.driver.solver(
            **{name: variables[name] for name in map(taken.layout.owner, taken.arguments)}
        )


def cut_and_moved(name, seed):
    """The runs in all, over those of an unbroken analysis. Another seed stands for another machine,
    on which no point is the same."""
    driver = EDITS[name]["none"]
    solver = CutShort(driver)
    cut = driver.edited()
    cut = type(cut)(cut.variables, solver, cut.limit_state)
    whole = analyse(cut, seed).n_evals
    solver.left = spent = int(whole * (seed % 10 + 0.9) / 10)
    with tempfile.TemporaryDirectory() as folder:
        options = {"journal": Path(folder, "runs.db"), "trust_journal": True}
        with contextlib.suppress(KeyboardInterrupt):
            analyse(cut, seed, **options)
        solver.left = np.inf
        return whole, spent + analyse(cut, seed + 1000, **options).n_made


def cuts(seeds):
    header("Model", "Unbroken", "Cut and moved", "Most")
    for name in ("short column", "truss deflection"):
        whole, total = np.array(in_parallel(cut_and_moved, [(name, seed) for seed in seeds])).T
        row(name, f"{np.median(whole):.0f}", f"{np.median(total):.0f}", total.max())


if __name__ == "__main__":
    run_sections(__doc__, {"edits": edits, "cuts": cuts})
