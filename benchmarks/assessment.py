"""Service lives, fragility curves, noisy simulators and fields with a trend, by `auto`."""

import time

import numpy as np
from catalogue import shaking
from catalogue.ground import TWO_FIELDS, two_fields
from catalogue.service_lives import LIVES
from harness import covered, header, in_parallel, row, run_sections

import relframe as rf

MATTERS = 1e-6  # the least cumulative pf that `lifetime` holds to its target


def one_life(name, seed, method, vectorized):
    life, start = LIVES[name], time.perf_counter()
    found = rf.lifetime(
        life.problem(vectorized=vectorized), life.period, method=method, seed=seed, progress=False
    )
    return found, time.perf_counter() - start


def lives(seeds, method="auto", vectorized=False):
    columns = "Right pf", "Runs", "Most", "Worst error", "Worst in any year", "Covered"
    header("Life", *columns, "Years covered", "Annual pf covered", "Converged", "Seconds")
    for name, life in LIVES.items():
        jobs = [(name, seed, method, vectorized) for seed in seeds]
        found, times = zip(*in_parallel(one_life, jobs), strict=True)
        runs, matters = [each.n_evals for each in found], life.cumulative >= MATTERS
        errors = np.abs([each.cumulative[matters] / life.cumulative[matters] - 1 for each in found])
        held = []
        for kind in ("cumulative", "annual"):
            right = getattr(life, kind)[matters]
            low, high = np.array(
                [getattr(f, f"{kind}_interval")[matters].T for f in found]
            ).swapaxes(0, 1)
            held.append(f"{np.mean((low <= right) & (right <= high)):.0%}")
        row(
            name,
            f"{life.cumulative[-1]:.2e}",
            f"{np.median(runs):,.0f}",
            f"{max(runs):,}",
            f"{errors[:, -1].max():.0%}",
            f"{errors.max():.0%}",
            covered(life.cumulative[-1], *np.array([each.interval for each in found]).T),
            *held,
            sum(each.converged for each in found),
            f"{np.median(times):.0f}",
        )


def one_curve(seed, method):
    values = list(shaking.FRAGILITY)
    options = {"max_evals": 600} if method == "auto" else {"samples": 120, "sampling": "lhs"}
    over = {"pga": values}
    curve = rf.sweep(
        shaking.OSCILLATOR, over=over, method=method, seed=seed, progress=False, **options
    )
    ends = np.array([result.interval for result in curve]).T
    rates = curve.integrate(shaking.HAZARD), *curve.integrate_interval(shaking.HAZARD)
    return curve.pf, *ends, curve.lognormal().median, *rates


def fragility(seeds):
    right = np.array(list(shaking.FRAGILITY.values()))
    of_the_rate = "Worst in the rate", "Covered", "High over low"
    header("600 runs of", "Error in pf", "Worst", "Covered", "Worst in the median", *of_the_rate)
    for method in ("auto", "mcs"):
        found = in_parallel(one_curve, [(seed, method) for seed in seeds])
        pf, low, high, median, rate, least, most = map(np.array, zip(*found, strict=True))
        errors = np.abs(pf - right).max(axis=1)
        row(
            "auto" if method == "auto" else "a Latin hypercube",
            f"{np.median(errors):.3f}",
            f"{errors.max():.3f}",
            covered(right, low, high),
            f"{np.abs(median / shaking.MEDIAN - 1).max():.1%}",
            f"{np.abs(rate / shaking.RATE - 1).max():.0%}",
            covered(shaking.RATE, least, most),
            f"{np.median(most / least):.1f}",
        )


# The capacity's median and scatter, and the demand's noise
NOISY = {
    "all noise": (1.3, 0.02, 0.4),
    "half noise": (1.5, 0.25, 0.25),
    "little noise": (2.0, 0.3, 0.08),
    "rare": (3.0, 0.3, 0.2),
}


def one_noisy(name, seed):
    problem, options = shaking.noisy(*NOISY[name])[0], {"seed": seed, "progress": False}
    found = rf.analyze(problem, "auto", max_evals=300, **options)
    plain = rf.analyze(problem, "mcs", samples=found.n_evals, sampling="lhs", **options)
    return found.n_evals, found.pf, plain.pf, *found.interval


def noise(seeds):
    header("Simulator", "Right pf", "Runs", "RMS error", "By a Latin hypercube", "Covered")
    for name, parameters in NOISY.items():
        right = shaking.noisy(*parameters)[1]()
        runs, *pfs, low, high = np.array(in_parallel(one_noisy, [(name, s) for s in seeds])).T
        errors = [f"{np.sqrt(np.mean((pf / right - 1) ** 2)):.0%}" for pf in pfs]
        row(name, f"{right:.2g}", f"{np.median(runs):.0f}", *errors, covered(right, low, high))


def one_ground(correlation, seed):
    found = rf.analyze(two_fields(correlation), "auto", seed=seed, progress=False)
    return found.n_evals, found.pf, *found.interval


def ground(seeds):
    header("Correlation", "Right pf", "Runs", "Worst error", "Covered")
    for correlation, right in TWO_FIELDS.items():
        runs, pf, *ends = np.array(in_parallel(one_ground, [(correlation, s) for s in seeds])).T
        worst = f"{np.abs(pf / right - 1).max():.0%}"
        row(correlation, f"{right:.2e}", f"{np.median(runs):.0f}", worst, covered(right, *ends))


if __name__ == "__main__":
    sections = {"lives": lives, "vectorised": lambda seeds: lives(seeds, "importance", True)}
    run_sections(__doc__, sections | {"fragility": fragility, "noise": noise, "ground": ground})
