"""How time and memory grow at ten times the usual size."""

import shutil
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from harness import header, megabytes, row, run_sections, seconds, short_column

import relframe as rf


def variables(count):
    weights = np.linspace(1, 2, count)
    problem = rf.Problem(
        {f"x{k}": rf.Lognormal(1, 0.1) for k in range(count)},
        lambda **x: weights.sum() + 0.5 * count**0.5 - weights @ np.array(list(x.values())),
        vectorized=True,
    )
    return lambda: rf.analyze(problem, progress=False)


def levels(method, **options):
    def make(count):
        problem, given = short_column.problem(vectorized=True), np.linspace(-7, 0, count)
        return lambda: rf.sweep(problem, given, method=method, seed=0, progress=False, **options)

    return make


def samples(count):
    problem = short_column.problem(vectorized=True)
    return lambda: rf.analyze(problem, "mcs", beta=2, samples=count, seed=0, progress=False)


def responses(method):
    def make(count):
        angles, names = np.linspace(0, np.pi / 2, count), [f"g{k}" for k in range(count)]

        def margins(a, b):
            values = a * np.cos(angles) + b * np.sin(angles) - 3 - np.sin(2 * angles)
            return dict(zip(names, values.tolist(), strict=True))

        if method == "sora":
            problem = rf.Problem({name: rf.Design(8, (0, 10), 0.2) for name in "ab"}, margins)
            return lambda: rf.optimize(problem, lambda a, b: a + b, beta=3, progress=False)
        problem = rf.Problem(dict.fromkeys("ab", rf.Normal(3.6, 0.2)), margins, system="series")
        return lambda: rf.analyze(problem, method, seed=0, progress=False)

    return make


def life(years=50, pulses=1):
    load = rf.Renewed(rf.Normal(0, 1), 1 / pulses)
    problem = rf.Problem(
        {"R": rf.Normal(6, 0.5), "S": load, "year": 0}, lambda R, S, year: R - year / years - S
    )
    return lambda: rf.lifetime(problem, years, seed=0, progress=False)


def outputs(count):
    angles = np.linspace(0, np.pi / 2, count)
    problem = rf.Problem(
        {"a": rf.Normal(0, 1), "b": rf.Normal(0, 1), "R": rf.Normal(4, 0.5)},
        lambda stress, R: R - stress.max(axis=0),
        solver=lambda a, b: {"stress": a * np.cos(angles) + b * np.sin(angles)},
    )
    return lambda: rf.analyze(problem, "auto", seed=0, progress=False)


def journal_rows(count):
    """`auto` on a copy of the journal that a sample has left."""
    problem, folder = short_column.problem(), tempfile.TemporaryDirectory()
    options = {"level": -5, "seed": 0, "progress": False}
    rf.analyze(problem, "mcs", samples=count, journal=Path(folder.name, "first.db"), **options)

    def work():
        copy = shutil.copy(Path(folder.name, "first.db"), Path(folder.name, "copy.db"))
        return rf.analyze(problem, "auto", journal=copy, **options)

    return work


BY_METHOD = [
    ("variables, `form`", variables, 100),
    ("levels, `form`", levels("form"), 43),
    ("levels, `mcs`", levels("mcs", samples=10**6), 43),
    ("levels, `active_kriging`", levels("active_kriging"), 43),
    ("samples, `mcs` for a beta", samples, 10**6),
    ("responses, series `active_kriging`", responses("active_kriging"), 5),
    ("responses, series `form`", responses("form"), 10),
    ("responses, `sora`", responses("sora"), 56),
]
BY_STUDY = [
    ("years, `lifetime`", life, 50),
    ("pulses a year, `lifetime`", lambda count: life(pulses=count), 36),
    ("a solver's outputs, `auto`", outputs, 100),
    ("journal rows, `auto`", journal_rows, 10_000),
]


def growth(growing, _seeds):
    header("What grows", "From", "To", "Evaluations", "Time, s", "Time ratio", "Memory, MB")
    for label, make, usual in growing:
        works = make(usual), make(10 * usual)
        evals = " to ".join(f"{work().n_evals:,}" for work in works)
        small, large = seconds(*works, repeats=2)
        memory = " to ".join(f"{megabytes(work):.1f}" for work in works)
        row(
            label,
            f"{usual:,}",
            f"{10 * usual:,}",
            evals,
            f"{small:.2f} to {large:.2f}",
            f"{large / small:.1f}",
            memory,
        )


if __name__ == "__main__":
    run_sections(
        __doc__, {"methods": partial(growth, BY_METHOD), "studies": partial(growth, BY_STUDY)}
    )
