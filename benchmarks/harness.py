"""What the benchmarks share."""

import argparse
import os
import time
import tracemalloc
import warnings

import loky
import numpy as np
from catalogue import design, hard, kriging_papers, scarce_data, short_column
from catalogue.random_modes import random_modes

import relframe as rf

__all__ = ["design", "hard", "kriging_papers", "random_modes", "scarce_data", "short_column"]

TWELVE = kriging_papers.TWELVE


def run_sections(description, sections, seeds=10):
    """Run the sections named on the command line, or all. Each is called with the seeds."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", help=f"any of: {', '.join(sections)}")
    parser.add_argument("--seeds", type=int, default=seeds)
    options = parser.parse_args()
    for name in set(options.sections) - set(sections):
        parser.error(f"there is no section {name!r}")
    warnings.simplefilter("ignore", rf.ReliabilityWarning)  # the tables count what did not converge
    for name in options.sections or sections:
        print(f"\n### {name}\n", flush=True)
        sections[name](range(options.seeds))


def header(*cells):
    """Tables are printed as Markdown, ready for the manual."""
    row(*cells)
    row(*["---"] * len(cells))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def seconds(*works, repeats=5):
    """The best time of each piece of work. They take turns, so that drift affects all alike."""
    times = [[] for _ in works]
    for _ in range(repeats):
        for work, taken in zip(works, times, strict=True):
            start = time.perf_counter()
            work()
            taken.append(time.perf_counter() - start)
    return [min(taken) for taken in times]


def megabytes(work):
    """The peak of memory allocated during the work."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def in_parallel(function, jobs):
    count, quiet = int(os.environ.get("PROCESSES", "2")), {"PYTHONWARNINGS": "ignore"}
    return list(
        loky.get_reusable_executor(count, env=quiet).map(function, *zip(*jobs, strict=True))
    )


def covered(right, low, high):
    return f"{((low <= right) & (right <= high)).sum()} of {np.isfinite(low).sum()}"
