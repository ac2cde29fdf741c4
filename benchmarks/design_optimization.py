"""Design: the runs that each method takes, how good its optimum is, and how its time grows."""

import functools
import time

import numpy as np
from catalogue import design, trusses
from harness import header, row, run_sections, seconds
from scipy import special

import relframe as rf

TARGET = special.ndtr(-3)
SMALL = {
    "two plates, fixed tolerance": design.FIXED_TOLERANCE,
    "two plates, tolerance table": design.TABLE_TOLERANCE,
    "least sum under three constraints": design.LEAST_SUM,
    "lightest short column": design.LIGHTEST_COLUMN,
}


def runs(results):
    counts = [result.n_evals for result in results]
    return f"{np.median(counts):,.0f} ({max(counts):,})"


def small(seeds):
    """As black boxes, which are not vectorised."""
    header("Problem", "`sora`", "`pma`", "`ria`", "`auto` (most)", "Its true pf over the target")
    for name, case in SMALL.items():
        given = case.problem
        problem = rf.Problem(given.declared, given.limit_state, given.correlation)
        solve = functools.partial(rf.optimize, problem, case.objective, **case.target)
        results = [solve(method="auto", seed=seed) for seed in seeds]
        ratios = [
            rf.analyze(given.at(result), "mcs", response=active, samples=2e6, seed=0).pf
            / (1 - result.target[active])
            for result in results
            for active in result.active
        ]
        first_order = [solve(method=method).n_evals for method in ("sora", "pma", "ria")]
        row(name, *first_order, runs(results), f"{min(ratios):.2f} to {max(ratios):.2f}")


def sized(truss, seeds):
    header(
        "Target",
        "Method",
        "Converged",
        "Runs (most)",
        "Mass, kg",
        "Lightest",
        "Worst true pf over the target",
        "Intervals that hold it",
        "CPU ms a run",
    )
    for target, method in (("beta", "sora"), ("beta", "auto"), ("system_beta", "auto")):
        is_system = target == "system_beta"
        problem, start = truss.problem(system="series" if is_system else None), time.process_time()
        tried = [
            rf.optimize(problem, truss.mass, method=method, seed=seed, **{target: 3})
            for seed in (seeds if method == "auto" else [0])
        ]
        pace = (time.process_time() - start) / sum(result.n_evals for result in tried)
        results, worst, held = [result for result in tried if result.converged], [], []
        for result in results:
            true = truss.true_pf(result.design["A"])[slice(-1, None) if is_system else slice(-1)]
            worst.append(true.max() / TARGET)
            for found, pf in zip((result.verified or {}).values(), true, strict=False):
                if found.samples:
                    held.append(found.interval[0] <= 1 - pf <= found.interval[1])
        masses = [result.objective for result in results] or [np.nan]
        row(
            f"`{target}=3`",
            f"`{method}`",
            f"{len(results)} of {len(tried)}",
            runs(tried),
            f"{min(masses):.1f} to {max(masses):.1f}",
            truss.lightest[is_system] if truss.lightest else "",
            f"{min(worst, default=np.nan):.2f} to {max(worst, default=np.nan):.2f}",
            f"{sum(held)} of {len(held)}" if held else "",
            f"{1000 * pace:.1f}",
        )


def responses(_seeds):
    header("Method", "Runs for 56 and 560 responses", "Time ratio")
    for method in ("sora", "pma", "ria", "auto"):
        works = [
            functools.partial(
                rf.optimize, design.fan(count), lambda a, b: a + b, beta=3, method=method, seed=0
            )
            for count in (56, 560)
        ]
        few, many = seconds(*works, repeats=2)
        row(f"`{method}`", " and ".join(str(work().n_evals) for work in works), f"{many / few:.1f}")


if __name__ == "__main__":
    run_sections(
        __doc__,
        {
            "small": small,
            "warren": functools.partial(sized, trusses.WARREN),
            "cantilever": functools.partial(sized, trusses.CANTILEVER),
            "continuous": functools.partial(sized, trusses.CONTINUOUS),
            "responses": responses,
        },
    )
