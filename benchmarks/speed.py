"""Speed and memory, as ratios against a plain alternative within one run."""

import sqlite3
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import header, megabytes, row, run_sections, seconds, short_column
from smt.surrogate_models import KRG

import relframe as rf
from relframe.adaptive.forecast import PILOT
from relframe.surrogates.competition import Competition
from relframe.surrogates.kriging import Kriging
from relframe.surrogates.training import Training

LEVEL = -5


def numpy_loop(samples):
    """The short column as one would write it by hand."""
    rng, failures = np.random.default_rng(0), 0
    log_std = np.sqrt(np.log(1.01))
    for _ in range(samples // 16_384):
        u = rng.standard_normal((3, 16_384))
        P = 500 + 100 * u[0]
        M = 2000 + 400 * (0.5 * u[0] + 0.75**0.5 * u[1])
        Y = np.exp(np.log(5) - log_std**2 / 2 + log_std * u[2])
        failures += np.count_nonzero(short_column.short_column(P, M, Y, 5, 15) <= LEVEL)
    return failures / samples


def monte_carlo(_seeds):
    problem = short_column.problem(vectorized=True)

    def run(samples):
        return rf.analyze(problem, "mcs", LEVEL, samples=samples, seed=0, progress=False)

    ours, by_hand = seconds(lambda: run(10**7), lambda: numpy_loop(10**7))
    header("Speed as a share of a NumPy loop's", "Peak memory at 1e7", "At 1e8")
    row(
        f"{by_hand / ours:.2f}",
        *(f"{megabytes(lambda n=n: run(n)):.1f} MB" for n in (10**7, 10**8)),
    )


def importing(_seeds):
    def python(code):
        return lambda: subprocess.run([sys.executable, "-c", code], check=True)

    ours, scipy = seconds(
        python("import relframe"), python("import scipy.stats, scipy.optimize"), repeats=9
    )
    header("`import relframe` over importing `scipy.stats` and `scipy.optimize`")
    row(f"{ours / scipy:.2f}")


def kriging(_seeds):
    rng = np.random.default_rng(0)
    x, new = rng.standard_normal((100, 10)), rng.standard_normal((10**5, 10))
    y = np.sin(x[:, 0]) + x[:, 1] * x[:, 2] + x.sum(axis=1)

    def stock():
        model = KRG(print_global=False)
        model.set_training_values(x, y)
        model.train()
        model.predict_values(new), model.predict_variances(new)

    def ours():
        kriging, blocks = Competition(Kriging()), {"u": slice(0, x.shape[1])}
        kriging.fit(Training(x, blocks, y[:, None], np.zeros((len(y), 1)), np.zeros((1, 1))))
        for rows in np.array_split(new, len(new) // PILOT):  # as a forecast does
            kriging.predict(rows)

    own, smt = seconds(ours, stock, repeats=2)
    header("Fit and 1e5 predictions, times faster than stock SMT", "Memory")
    row(f"{smt / own:.0f}", f"{megabytes(ours):.0f} MB")


def workers(_seeds):
    def slow(x):
        time.sleep(0.1)
        return 1 - x

    problem = rf.Problem({"x": rf.Normal(0, 1)}, slow)
    one, eight = seconds(
        *(lambda n=n: rf.analyze(problem, "mcs", samples=400, seed=0, workers=n) for n in (1, 8)),
        repeats=1,
    )
    header("8 workers over 1, for 400 samples of 0.1 s, start-up included")
    row(f"{one / eight:.1f}")


def journal(_seeds):
    problem, batch = short_column.problem(), 3000
    header("Entries in the journal", "Cost over a bare insert and commit", "Over one in WAL mode")
    with tempfile.TemporaryDirectory() as folder:

        def run(samples, seed, **options):
            rf.analyze(problem, "mcs", LEVEL, samples=samples, seed=seed, progress=False, **options)

        def bare(mode):
            database = sqlite3.connect(Path(folder) / f"{mode}.db")
            database.execute(f"PRAGMA journal_mode = {mode}")
            database.execute("CREATE TABLE IF NOT EXISTS runs (x BLOB, g REAL)")
            for _ in range(batch):
                database.execute("INSERT INTO runs VALUES (?, ?)", (bytes(40), 1.0))
                database.commit()
            database.close()

        path, seeds = Path(folder) / "journal.db", iter(range(100))
        for size, added in ((10**4, 10**4), (10**5, 81_000)):
            rf.analyze(
                short_column.problem(vectorized=True),
                "mcs",
                samples=added,
                seed=next(seeds),
                journal=path,
            )
            kept, unkept, plain, wal = seconds(
                lambda: run(batch, next(seeds), journal=path),
                lambda: run(batch, 0),
                lambda: bare("DELETE"),
                lambda: bare("WAL"),
                repeats=3,
            )
            row(f"{size:,}", f"{(kept - unkept) / plain:.2f}", f"{(kept - unkept) / wal:.2f}")


if __name__ == "__main__":
    run_sections(
        __doc__, {f.__name__: f for f in (monte_carlo, importing, kriging, workers, journal)}
    )
