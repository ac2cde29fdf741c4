"""method="auto" with default options, on models that are not vectorised."""

import resource
import time
from collections import defaultdict

import loky
import numpy as np
from catalogue.case import Case
from catalogue.more_structures import MORE_STRUCTURES
from catalogue.random_models import KINDS, random_model
from catalogue.structures import STRUCTURES
from harness import TWELVE, header, row, run_sections

import relframe as rf

RANDOM_FROM = 1000  # models before this one were used to set the defaults
COLUMNS = ("Runs", "Most", "Error", "Worst", "Covered", "Converged", "Own time, s a run")


def run(case, seed):
    """Runs, error, whether the interval holds, whether it converged, own time and memory."""
    problem, in_model = case.problem, [0.0]

    def timed(**variables):
        start = time.process_time()
        responses = problem.limit_state(**variables)
        in_model[0] += time.process_time() - start
        return responses

    one_by_one = rf.Problem(problem.declared, timed, system=problem.system)
    start = time.process_time()
    result = rf.analyze(one_by_one, "auto", seed=seed, progress=False)
    own = (time.process_time() - start - in_model[0]) / result.n_evals
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    low, high = result.interval or (0, 0)
    error = abs(result.pf / case.pf - 1)
    return result.n_evals, error, low <= case.pf <= high, result.converged, own, megabytes


def run_all(jobs):
    """Each of (name, case, seed) on two processes. The outcomes are gathered by name."""
    pool = loky.get_reusable_executor(2, env={"PYTHONWARNINGS": "ignore"}, initializer=warm_up)
    futures = [(name, pool.submit(run, case, seed)) for name, case, seed in jobs]
    outcomes = defaultdict(list)
    for name, future in futures:
        outcomes[name].append(future.result())
    return outcomes


def warm_up():
    """Imports are no part of a run's time."""
    run(Case(rf.Problem({"x": rf.Normal(0, 1)}, lambda x: 3 - x), 1.35e-3), seed=0)


def cells(outcomes):
    runs, errors, covered, converged, own, _ = np.array(outcomes, dtype=float).T
    return (
        *(f"{np.median(runs):,.0f}", f"{runs.max():,.0f}"),
        *(f"{np.median(errors):.1%}", f"{errors.max():.1%}"),
        *(f"{covered.mean():.0%}", f"{converged.mean():.0%}", f"{np.median(own):.3f}"),
    )


def structural(catalogue, seeds):
    cases = {}
    for name, structure in catalogue.items():
        cases[name] = structure.case(), structure.runs
        if structure.runs_if_worst_only:
            cases[f"{name}, worst only"] = structure.case(True), structure.runs_if_worst_only
    header("Model", "Variables", "Right pf", "Aim", *COLUMNS)
    outcomes = []
    for name, (case, aim) in cases.items():
        found = run_all([(name, case, seed) for seed in seeds])[name]
        row(name, len(case.problem.random), f"{case.pf:.2e}", f"{aim:,}", *cells(found))
        outcomes += found
    print(f"\nNo process took more than {max(each[-1] for each in outcomes):.0f} MB.")


def structures(seeds):
    structural(STRUCTURES, seeds)


def more_structures(seeds):
    structural(MORE_STRUCTURES, seeds)


def papers(seeds):
    outcomes = run_all([(name, case, seed) for name, case in TWELVE.items() for seed in seeds])
    header("Problem", *COLUMNS)
    for name, found in outcomes.items():
        row(name, *cells(found))
    total = sum(np.median([each[0] for each in found]) for found in outcomes.values())
    print(f"\nThe medians sum to {total:g}.")


def random(seeds):
    """For each seed, a new model of each kind."""
    numbers = range(RANDOM_FROM, RANDOM_FROM + len(KINDS) * len(seeds))
    outcomes = run_all([(KINDS[k % len(KINDS)], random_model(k)[1], k) for k in numbers])
    header("Kind", *COLUMNS)
    for kind in KINDS:
        row(kind, *cells(outcomes[kind]))
    row("all", *cells([each for found in outcomes.values() for each in found]))


if __name__ == "__main__":
    run_sections(__doc__, {f.__name__: f for f in (structures, more_structures, papers, random)})
