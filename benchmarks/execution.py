"""How busy workers are with uneven runs, and what wide problems cost in memory and on disk."""

import random
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import header, megabytes, row, run_sections

import relframe as rf
from relframe.evaluation.journal.reader import read_journal

WORKERS = 8
MEDIAN_SECONDS, LOG_STD = 0.2, 0.5  # of a run: the slowest of eight takes about twice the mean


def sleeping_rod(strength, load, area):
    time.sleep(MEDIAN_SECONDS * random.Random(strength + load + area).lognormvariate(0, LOG_STD))
    return strength - load / area


ROD = rf.Problem(
    {"strength": rf.Normal(350, 25), "load": rf.Gumbel(55e3, 8e3), "area": rf.Normal(314, 6)},
    sleeping_rod,
)


def share_busy(journal):
    """Of the workers' time from the first run to the last, and of that with any run under way."""
    runs = read_journal(journal)
    starts = runs.finished - runs.seconds
    order = np.argsort(starts)
    gaps = starts[order][1:] - np.maximum.accumulate(runs.finished[order])[:-1]
    span = runs.finished.max() - starts.min()
    worked = runs.seconds.sum() / WORKERS
    return worked / span, worked / (span - gaps.clip(0).sum())


def busy(seeds):
    header("Method", "Runs", "Busy: median, worst", "Without the method's own time")
    for method, options in [
        ("mcs", {"samples": 200}),
        ("active_kriging", {"batch": WORKERS}),
        ("auto", {"batch": WORKERS}),
    ]:
        counts, shares = [], []
        for seed in seeds:
            with tempfile.TemporaryDirectory() as folder:
                journal = Path(folder, "runs.db")
                run = {"seed": seed, "workers": WORKERS, "journal": journal}
                counts.append(rf.analyze(ROD, method, **run, **options).n_evals)
                shares.append(share_busy(journal))
        cells = [f"{np.median(s):.0%}, {min(s):.0%}" for s in zip(*shares, strict=True)]
        row(method, f"{np.median(counts):.0f}", *cells)


def wide(_seeds):
    """2,000 runs with a field of 20,000 points and 1,000 responses: 336 MB of numbers."""
    field = rf.Field(rf.Lognormal(30, 3), np.linspace(0, 10, 20_000), length=5, kernel="gaussian")
    problem = rf.Problem({"E": field}, lambda E: E[::20] - 25, system="series")
    header("Run", "Peak memory, MB", "Journal, MB")
    with tempfile.TemporaryDirectory() as folder:
        journal = Path(folder, "runs.db")
        for name, options in [
            ("no journal", {}),
            ("journal, 2 workers", {"journal": journal, "workers": 2}),
            ("replayed", {"journal": journal}),
        ]:
            peak = megabytes(
                lambda o=options: rf.analyze(problem, "mcs", samples=2000, seed=0, **o)
            )
            row(name, f"{peak:.0f}", f"{journal.stat().st_size / 1e6:.0f}" if options else "")


if __name__ == "__main__":
    run_sections(__doc__, {"busy": busy, "wide": wide})
