"""Evaluations, errors and interval coverage of the stochastic methods, over many seeds."""

import warnings

import loky
import numpy as np
from harness import (
    TWELVE,
    design,
    hard,
    header,
    kriging_papers,
    random_modes,
    row,
    run_sections,
    scarce_data,
    short_column,
)
from scipy import special, stats

import relframe as rf


def over(seeds, work):
    """`work(seed)` for each seed, on all cores, as an array with a row for each seed."""

    def quietly(seed):
        warnings.simplefilter("ignore", rf.ReliabilityWarning)
        return work(seed)

    return np.array(list(loky.get_reusable_executor().map(quietly, seeds)), dtype=float)


def runs(case, method, seeds, **options):
    """Columns: evaluations, relative error, converged, covered."""

    def run(seed):
        result = rf.analyze(case.problem, method, seed=seed, progress=False, **options)
        low, high = result.interval or (1, 0)
        return (
            result.n_evals,
            abs(result.pf / case.pf - 1),
            result.converged,
            low <= case.pf <= high,
        )

    return over(seeds, run)


def by_problem(method, cases):
    def section(seeds):
        header(
            "Problem", "Right pf", "Evaluations", "Most", "Error", "Worst", "Converged", "Covered"
        )
        total, wrong = 0, 0
        for name, case in cases.items():
            evals, error, converged, covered = runs(case, method, seeds).T
            total, wrong = total + np.median(evals), wrong + np.sum((error > 0.2) & (converged > 0))
            errors = f"{np.median(error):.1%}", f"{error.max():.1%}"
            shares = f"{converged.mean():.0%}", f"{covered.mean():.0%}"
            row(
                name,
                f"{case.pf:.3g}",
                f"{np.median(evals):g}",
                f"{evals.max():g}",
                *errors,
                *shares,
            )
        print(f"\nSum of the medians: {total:g}. Converged while more than 20 % off: {wrong}.")

    return section


def kinks(seeds):
    """Six new problems for each seed."""

    def run(number):
        case = random_modes(number)
        result = rf.analyze(case.problem, "active_kriging", seed=number, progress=False)
        return result.n_evals, abs(result.pf / case.pf - 1), result.converged

    evals, error, converged = over(range(1000, 1000 + 6 * len(seeds)), run).T
    header("Problems", "Evaluations", "Most", "Error", "Worst", "Converged", "While 10 % off")
    row(
        len(evals),
        f"{np.median(evals):g}",
        f"{evals.max():g}",
        f"{np.median(error):.1%}",
        f"{error.max():.1%}",
        f"{converged.mean():.0%}",
        np.sum((error > 0.1) & (converged > 0)),
    )


def kriging_sweep(seeds):
    reference = short_column.REFERENCE

    def run(seed):
        found = rf.sweep(
            short_column.problem(), reference["level"], method="active_kriging", seed=seed
        )
        return (
            found.n_evals,
            np.abs(found.beta + special.ndtri(reference["pf_exact"])).max(),
            found.converged,
        )

    evals, error, converged = over(seeds, run).T
    header("Evaluations", "Most", "Largest error in beta", "Worst", "Converged")
    row(
        f"{np.median(evals):g}",
        f"{evals.max():g}",
        f"{np.median(error):.4f}",
        f"{error.max():.4f}",
        f"{converged.mean():.0%}",
    )


def coverage(seeds):
    everything = TWELVE | hard.HARD
    common = {name: case for name, case in everything.items() if case.pf > 1e-3}
    header(
        "Method",
        "Problems",
        "Runs",
        "Covered",
        "Least on one problem",
        "Evaluations",
        "Worst error",
    )
    for method, cases, options in [
        ("mcs", common, {}),
        ("mcs", common, {"sampling": "lhs"}),
        ("mcs", common, {"sampling": "sobol"}),
        ("importance", everything, {}),
        ("subset", everything, {}),
        ("aic", {name: case for name, case in common.items() if case.pf > 9e-3}, {}),
    ]:
        found = np.array([runs(case, method, seeds, **options) for case in cases.values()])
        evals, error, _, covered = np.moveaxis(found, -1, 0)
        shares = f"{covered.mean():.1%}", f"{covered.mean(axis=1).min():.0%}"
        row(
            " ".join([method, *options.values()]),
            len(cases),
            covered.size,
            *shares,
            f"{np.median(evals):,.0f}",
            f"{error.max():.0%}",
        )


def bayesian(seeds):
    header("Problem", "Inner", "Evaluations", "Most", "Mean", "Std", "Quantiles", "Converged")
    groups = {"PRODUCT, every n": list(scarce_data.PRODUCT.values())}
    groups |= {
        name: [getattr(scarce_data, name)]
        for name in ("QUARTIC", "SINE_COSINE", "POLE", "I_BEAM", "CLUTCH")
    }
    for name, cases in groups.items():
        for inner in ("kriging", "kdrm", *["mcs"] * (name == "POLE")):
            found = np.vstack(
                [
                    over(seeds, lambda seed, c=case, i=inner: _posterior_errors(c, i, seed))
                    for case in cases
                ]
            )
            evals, mean, std, quantiles, converged = found.T
            errors = (f"{error.max():.4f}" for error in (mean, std, quantiles))
            row(
                name,
                inner,
                f"{np.median(evals):g}",
                f"{evals.max():g}",
                *errors,
                f"{converged.mean():.0%}",
            )
    print("\nErrors are the worst over the seeds.\n")
    header("Student-t case", "Evaluations", "Worst error in the mean")
    for pf in (1e-1, 1e-2, 1e-3, 1e-4):
        found = np.vstack(
            [over(seeds, lambda seed, n=n, pf=pf: _student_error(n, pf, seed)) for n in (5, 20)]
        )
        row(f"pf = {pf:g}, n = 5 and 20", f"{np.median(found[:, 0]):g}", f"{found[:, 1].max():.2%}")


def _posterior_errors(case, inner, seed):
    result = rf.analyze(case.problem, "bayesian", inner=inner, seed=seed, progress=False)
    pf = result.posterior
    errors = np.abs(np.subtract([pf.mean, pf.std, *pf.quantile([0.05, 0.95])], case.right))
    return result.n_evals, *errors[:2], errors[2:].max(), result.converged


def _student_error(n, pf, seed):
    limit = stats.t.isf(pf, n - 1) * np.sqrt(1 + 1 / n)
    result = rf.analyze(
        rf.Problem({"x": rf.UncertainNormal(0, 1, n)}, lambda x: limit - x), "bayesian", seed=seed
    )
    return result.n_evals, abs(result.pf / pf - 1)


def optima(seeds):
    header("Problem", "Method", "Against", "Evaluations", "Most", "Error", "Worst")
    cases = {
        "D1, fixed": design.D1_FIXED,
        "D1, table": design.D1_TABLE,
        "D2": design.D2,
        "D3": design.D3,
    }
    for name, case in cases.items():
        plans = [(method, {}) for method in ("sora", "pma", "ria")]
        if case.exact:
            plans += [("sampling", {}), ("kriging", {}), ("aic", {}), ("aic", {"samples": 3000})]
        for method, options in plans:
            first_order = method in ("sora", "pma", "ria")

            def run(seed, case=case, method=method, options=options, first_order=first_order):
                result = rf.optimize(
                    case.problem,
                    case.objective,
                    method=method,
                    seed=seed,
                    progress=False,
                    **case.target,
                    **options,
                )
                right = case.first_order if first_order else case.exact
                return result.n_evals, np.abs(
                    np.subtract(list(result.design.values()), right)
                ).max()

            evals, error = over(seeds[:1] if first_order else seeds, run).T
            label = method + "".join(f", {value:,} samples" for value in options.values())
            against = "first-order" if first_order else "exact"
            row(
                name,
                label,
                against,
                f"{np.median(evals):,.0f}",
                f"{evals.max():,.0f}",
                f"{np.median(error):.4f}",
                f"{error.max():.4f}",
            )


if __name__ == "__main__":
    run_sections(
        __doc__,
        {
            "active_kriging": by_problem("active_kriging", TWELVE),
            "two_stage_kriging": by_problem("two_stage_kriging", kriging_papers.TWO_STAGE_EXAMPLES),
            "kriging_is": by_problem("kriging_is", kriging_papers.KRIGING_IS_EXAMPLES),
            "hard": by_problem(
                "active_kriging", {n: c for n, c in hard.HARD.items() if "100" not in n}
            ),
            "kinks": kinks,
            "kriging_sweep": kriging_sweep,
            "coverage": coverage,
            "bayesian": bayesian,
            "optima": optima,
        },
    )
