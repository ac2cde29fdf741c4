"""method="auto" with default options, on models that are not vectorised."""

import os
import resource
import time
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import loky
import numpy as np
from catalogue import awkward_models, random_models
from catalogue.case import Case
from catalogue.engineering import ENGINEERING, WITH_STAND_INS
from catalogue.more_structures import MORE_STRUCTURES
from catalogue.structures import STRUCTURES
from harness import TWELVE, header, row, run_sections
from scipy import special

import relframe as rf

RANDOM_FROM = 1000  # models before this one were used to set the defaults
MOST_SECONDS = 1500  # for one analysis: far more than any takes, even on a busy machine
COLUMNS = ("Runs", "Most", "Error", "Worst", "Covered", "Converged", "Own time, s a run")


class Outcome(NamedTuple):
    runs: int
    error: float  # relative, with its sign
    covered: bool
    converged: bool
    own_time: float
    megabytes: float
    verdict: bool | None


def run(case, seed, **options):
    problem, in_model = case.problem, [0.0]

    def timed(**variables):
        start = time.process_time()
        responses = problem.limit_state(**variables)
        in_model[0] += time.process_time() - start
        return responses

    extras = {name: getattr(problem, name) for name in ("system", "on_error", "low_fidelity")}
    one_by_one = rf.Problem(problem.declared, timed, **extras)
    start = time.process_time()
    result = rf.analyze(
        one_by_one, "auto", seed=seed, progress=False, max_time=MOST_SECONDS, **options
    )
    low, high = result.interval or (0, 0)
    return Outcome(
        runs=result.n_evals,
        error=np.nan_to_num(result.pf) / case.pf - 1,
        covered=low <= case.pf <= high,
        converged=result.converged,
        own_time=(time.process_time() - start - in_model[0]) / result.n_evals,
        megabytes=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000,
        verdict=result.meets_requirement,
    )


def run_all(jobs):
    """The outcome of each (case, seed, options), on as many processes as PROCESSES says."""
    count, quiet = int(os.environ.get("PROCESSES", "2")), {"PYTHONWARNINGS": "ignore"}
    pool = loky.get_reusable_executor(count, env=quiet, initializer=warm_up)
    futures = [pool.submit(run, case, seed, **options) for case, seed, options in jobs]
    return [future.result() for future in futures]


def over_seeds(case, seeds, **options):
    return run_all([(case, seed, options) for seed in seeds])


def warm_up():
    """Imports are no part of a run's time."""
    run(Case(rf.Problem({"x": rf.Normal(0, 1)}, lambda x: 3 - x), 1.35e-3), seed=0)


def cells(outcomes):
    runs, errors, covered, converged, own = np.abs([each[:5] for each in outcomes]).T
    return (
        *(f"{np.median(runs):,.0f}", f"{runs.max():,.0f}"),
        *(f"{np.median(errors):.1%}", f"{errors.max():.1%}"),
        *(f"{covered.mean():.0%}", f"{converged.mean():.0%}", f"{np.median(own):.3f}"),
    )


def summarise(outcomes):
    errors = np.array([each.error for each in outcomes if each.converged])
    covered = sum(each.covered for each in outcomes if each.converged)
    print(
        f"\nOf {len(outcomes)}, {len(errors)} converged. Of those, {covered} intervals hold, the "
        f"mean error is {errors.mean():+.1%}, and {(abs(errors) > 0.3).sum()} are over 30 % off. "
        f"No process took more than {max(each.megabytes for each in outcomes):.0f} MB."
    )


def structural(catalogue, seeds, worst_only=False):
    header("Model", "Variables", "Right pf", "Aim", *COLUMNS)
    outcomes = []
    for name, structure in catalogue.items():
        if aim := structure.runs_if_worst_only if worst_only else structure.runs:
            case = structure.case(worst_only)
            outcomes += (found := over_seeds(case, seeds))
            row(name, len(case.problem.random), f"{case.pf:.2e}", f"{aim:,}", *cells(found))
    summarise(outcomes)


def structures(seeds):
    structural(STRUCTURES, seeds)


def more_structures(seeds):
    structural(MORE_STRUCTURES, seeds)


def worst_only(seeds):
    """Systems whose model gives only its least margin."""
    structural(STRUCTURES | MORE_STRUCTURES, seeds, worst_only=True)


def engineering(seeds):
    structural(ENGINEERING, seeds)


def stand_ins(seeds):
    structural(WITH_STAND_INS, seeds)


def misleading(seeds):
    """A stand-in that has nothing to do with the model."""
    header("Model", "Runs without", "Runs with", "Error with")
    for name in ("punching", "dike piping", "pile settlement", "braced buckling"):
        structure = ENGINEERING[name]
        misled = replace(structure, low_fidelity=_unrelated)
        without, with_it = (cells(over_seeds(s.case(), seeds)) for s in (structure, misled))
        row(name, without[0], with_it[0], with_it[2])


def _unrelated(**variables):
    rows = np.vstack(list(variables.values()))
    return (-1.0) ** np.arange(len(rows)) @ np.arcsinh(rows)


def papers(seeds):
    header("Problem", *COLUMNS)
    outcomes, total = [], 0
    for name, case in TWELVE.items():
        outcomes += (found := over_seeds(case, seeds))
        total += np.median([each.runs for each in found])
        row(name, *cells(found))
    summarise(outcomes)
    print(f"The medians sum to {total:g}.")


def by_kind(kinds, model, seeds):
    """For each seed, a new model of each kind."""
    numbers = range(RANDOM_FROM, RANDOM_FROM + len(kinds) * len(seeds))
    found = run_all([(model(k)[1], k, {}) for k in numbers])
    outcomes = defaultdict(list)
    for k, outcome in zip(numbers, found, strict=True):
        outcomes[kinds[k % len(kinds)]].append(outcome)
    header("Kind", *COLUMNS)
    for kind in kinds:
        row(kind, *cells(outcomes[kind]))
    row("all", *cells(found))
    summarise(found)


def random(seeds):
    by_kind(random_models.KINDS, random_models.random_model, seeds)


def awkward(seeds):
    by_kind(awkward_models.KINDS, awkward_models.awkward_model, seeds)


def budgets(seeds):
    """The share of seeds within a factor of 2 after 500 runs, and within 30 % after 150."""
    header("Model", "500 runs", "Covered", "150 runs", "Covered")
    for name, structure in ENGINEERING.items():
        figures = []
        for budget, low, high in ((500, -0.5, 1), (150, -0.3, 0.3)):
            found = over_seeds(structure.case(), seeds, max_evals=budget)
            figures.append(np.mean([low <= each.error <= high for each in found]))
            figures.append(np.mean([each.covered for each in found]))
        row(name, *(f"{figure:.0%}" for figure in figures))


def verdicts(seeds):
    """The required pf is three times the right one for even seeds, and a third for odd."""
    header("Model", "Runs", "Most", "Right", "Wrong")
    for name, structure in ENGINEERING.items():
        is_met = [seed % 2 == 0 for seed in seeds]
        betas = -special.ndtri(structure.pf * np.where(is_met, 3, 1 / 3))
        jobs = zip(seeds, betas, strict=True)
        found = run_all([(structure.case(), seed, {"required_beta": b}) for seed, b in jobs])
        verdicts = [each.verdict == met for each, met in zip(found, is_met, strict=True)]
        undecided = sum(each.verdict is None for each in found)
        row(name, *cells(found)[:2], sum(verdicts), len(found) - sum(verdicts) - undecided)


if __name__ == "__main__":
    sections = (structures, more_structures, worst_only, papers, engineering, stand_ins)
    sections += (misleading, random, awkward, budgets, verdicts)
    run_sections(__doc__, {section.__name__: section for section in sections})
