"""Copulas, conditional variables and random fields: accuracy, speed and memory."""

import functools
import itertools
import time

import numpy as np
from catalogue import modelling
from harness import header, megabytes, row, run_sections
from scipy import spatial

import relframe as rf
from relframe.model.fields.karhunen_loeve import KERNELS

FAMILIES = ("gaussian", "student", "clayton", "gumbel", "frank")
SAMPLES = 500_000


def accuracy(seeds):
    """The worst error of each method, and how often its interval held the true pf."""
    methods = ("auto", "importance", "subset")
    header("Problem", *methods)
    for name, case in modelling.CASES.items():
        cells = []
        for method in methods:
            results = [rf.analyze(case.problem, method, seed=s, progress=False) for s in seeds]
            worst = max(abs(result.pf / case.pf - 1) for result in results)
            held = sum(r.interval[0] <= case.pf <= r.interval[1] for r in results if r.interval)
            cells.append(f"{worst:.0%}, {held} of {len(results)}")
        row(name, *cells)


def _cpu_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def _share_of_speed(dependent, independent):
    runs = [
        functools.partial(rf.analyze, problem, "mcs", samples=SAMPLES, seed=0, progress=False)
        for problem in (dependent, independent)
    ]
    with_it, without = np.min([[_cpu_seconds(run) for run in runs] for _ in range(3)], axis=0)
    return f"{without / with_it:.2f}"


def _sum_of(variable, count, family=None):
    dof = 4 if family == "student" else None
    copulas = family and [rf.Copula(family, ["x"], tau=0.5, dof=dof)]
    return rf.Problem(
        {"x": [variable] * count}, lambda x: x.sum(axis=0), vectorized=True, copulas=copulas
    )


def speed(_seeds):
    """Vectorised Monte Carlo, as a share of its speed with the same variables independent."""
    groups = {
        "Two Gumbel": (rf.Gumbel(100, 20), 2),
        "Two lognormal": (rf.Lognormal(100, 20), 2),
        "Five lognormal": (rf.Lognormal(100, 20), 5),
    }
    header("Variables", *FAMILIES)
    for name, group in groups.items():
        row(name, *(_share_of_speed(_sum_of(*group, f), _sum_of(*group)) for f in FAMILIES))
    sea = modelling.sea_state()
    print()
    header("Period given a wave height that is", "Share")
    for name, height in (("SciPy's", sea.declared["Hs"]), ("rf.Weibull", rf.Weibull(3.4, 1.7))):
        pair = [
            rf.Problem(sea.declared | changes, sea.limit_state, vectorized=True)
            for changes in ({"Hs": height}, {"Hs": height, "Tp": rf.Lognormal(7, 1)})
        ]
        row(name, _share_of_speed(*pair))


def _grid(*counts):
    return np.array(list(itertools.product(*map(np.arange, counts))), dtype=float)


def _window_error(field, rng):
    """The worst error in the standard deviation of an average, over windows of many sizes."""
    kernel, errors = KERNELS[field.kernel], []
    scaled = field.points / field.length
    for count in (3, 10, 30, 100, 300, 1000) * 5:
        window = np.argsort(np.linalg.norm(scaled - rng.choice(scaled), axis=1))[:count]
        exact = kernel(spatial.distance.cdist(scaled[window], scaled[window])).mean() ** 0.5
        errors.append(abs(np.linalg.norm(field.modes[window].mean(axis=0)) / exact - 1))
    return max(errors)


def fields(_seeds):
    """Fields of 20,000 points, a unit apart. Time is in eigendecompositions of size 1,000."""
    symmetric = np.cov(np.random.default_rng(0).random((1000, 1000)))
    unit = min(_cpu_seconds(lambda: np.linalg.eigh(symmetric)) for _ in range(2))
    header("Grid", "Length", "Kernel", "Variables", "Time", "Memory", "Worst error of an average")
    for counts, length, kernel in (
        ((20_000,), 2000, "exponential"),
        ((200, 100), 20, "gaussian"),
        ((200, 100), 20, "matern32"),
        ((200, 100), 20, "exponential"),
        ((200, 100), 5, "exponential"),
    ):
        made, start = [], time.process_time()
        make = functools.partial(rf.Field, rf.Normal(0, 1), _grid(*counts), length, kernel)
        memory = megabytes(lambda made=made, make=make: made.append(make()))
        taken = (time.process_time() - start) / unit
        error = _window_error(made[0], np.random.default_rng(0))
        grid = " by ".join(f"{count:,}" for count in counts)
        row(grid, length, kernel, made[0].dim, f"{taken:.0f}", f"{memory:.0f} MB", f"{error:.1%}")


if __name__ == "__main__":
    run_sections(__doc__, {"accuracy": accuracy, "speed": speed, "fields": fields})
