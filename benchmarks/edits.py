"""What `auto` pays to run a driver again after an edit or a cut, and what else its runs tell."""

import contextlib
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from catalogue.edits import EDITS
from harness import covered, header, in_parallel, row, run_sections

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
            rerun, fresh = analyse(driver, seed, journal=journal), [np.nan] * 3
            if edit == "none" or not seed % FRESH_EVERY:
                result = first if edit == "none" else analyse(driver, seed)
                fresh = [result.n_evals, *result.interval]
            found.append((rerun.n_made, rerun.pf, *rerun.interval, *fresh))
    return found


def edits(seeds):
    header(
        "Model",
        "First analysis",
        "Seven fresh starts",
        "Seven reruns",
        "Most",
        "Worst error",
        "Covered",
        "Covered, fresh",
    )
    for name, drivers in EDITS.items():
        right = np.array(in_parallel(right_pf, [(driver,) for driver in drivers.values()]))
        found = np.array(in_parallel(one_seed, [(name, seed) for seed in seeds]))
        made, pf, low, high, fresh, *fresh_interval = found.transpose(2, 0, 1)
        row(
            name,
            f"{np.median(fresh[:, 0]):.0f}",
            f"{np.nanmedian(fresh, axis=0).sum():,.0f}",
            f"{np.median(made.sum(axis=1)):,.0f}",
            f"{made.sum(axis=1).max():,.0f}",
            f"{np.abs(pf / right - 1).max():.0%}",
            covered(right, low, high),
            covered(right, *fresh_interval),
        )


class CutShort:
    """A solver that is interrupted after so many runs. It takes all the variables."""

    def __init__(self, driver):
        self.driver, self.left = driver, np.inf

    def __call__(self, **variables):
        if self.left < 1:
            raise KeyboardInterrupt
        self.left -= 1
        return self.driver.solver(**variables)


def cut_and_moved(name, seed):
    """The runs in all, over those of an unbroken analysis. Another seed stands for another machine,
    on which no point is the same."""
    driver = EDITS[name]["none"]
    solver = CutShort(driver)
    cut = replace(driver, solver=solver)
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


# Of the short column, by quadrature: the mean, std and 5 % quantile; then for P, M and Y in turn
RIGHT = {
    "Moments and quantile": [0.501, 0.124, 0.277],
    "Sobol's indices": [0.436, 0.212, 0.329, 0.455, 0.216, 0.350],
    "Values of information": [0.80, 0.32, 0.79],
}


def from_the_same_runs(seed):
    driver = EDITS["short column"]["none"]
    with tempfile.TemporaryDirectory() as folder:
        result = analyse(driver, seed, journal=Path(folder, "runs.db"))
        found = rf.propagate(driver.problem(), journal=Path(folder, "runs.db"), max_evals=0)
    return (
        [found.mean, found.std, found.quantile(0.05)],
        [*found.first_order.values(), *found.total.values()],
        list(result.value_of_information(1, 1000).values()),
    )


def spread(seeds):
    found = zip(*in_parallel(from_the_same_runs, [(seed,) for seed in seeds]), strict=True)
    header("Figures", "Largest error")
    for (name, right), values in zip(RIGHT.items(), found, strict=True):
        row(name, f"{np.abs(np.array(values) - right).max():.3f}")


if __name__ == "__main__":
    run_sections(__doc__, {"edits": edits, "cuts": cuts, "spread": spread})
