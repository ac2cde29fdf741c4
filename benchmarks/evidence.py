"""Accuracy and model runs with evidence, and the accuracy of sensitivities, over ten seeds.

Run: python benchmarks/evidence.py
"""

import numpy as np

import relframe as rf

SEEDS = range(10)
VARIABLES = {"R": rf.Lognormal(200, 40), "S": rf.Gumbel(100, 15)}
METHODS = ["form", "auto", "importance", "subset", "mcs"]


def margin(R, S):
    return R - S


def with_deflection(R, S):
    return {"margin": R - S, "deflection": 2000 / R}


# The model, the evidence, and pf by quadrature
CASES = {
    "proof load": (margin, rf.Survived(lambda R: R - 170), 2.122e-4),
    "deflection": (margin, rf.Measured(lambda R: 2000 / R, 11, 0.5), 5.759e-4),
    "deflection as a response": (with_deflection, rf.Measured("deflection", 11, 0.5), 5.759e-4),
}
DBETA_DMEAN = {"R": 2.531e-2, "S": -2.706e-2}  # without evidence


def analyses(model, given, method):
    # auto would take a vectorised model's runs to be cheap
    problem = rf.Problem(VARIABLES, model, vectorized=method != "auto", given=given)
    return [rf.analyze(problem, method, seed=seed) for seed in SEEDS]


def median_and_worst(errors):
    return f"{np.median(errors):.1%} | {np.max(errors):.1%}"


def main():
    print("| Evidence | Method | Runs | Median error | Worst | Intervals that hold |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name, (model, given, pf) in CASES.items():
        for method in METHODS:
            results = analyses(model, given, method)
            runs = np.median([result.n_evals for result in results])
            errors = median_and_worst([abs(result.pf / pf - 1) for result in results])
            held = [r.interval[0] <= pf <= r.interval[1] for r in results if r.interval]
            print(f"| {name} | {method} | {runs:,.0f} | {errors} | {sum(held) if held else ''} |")

    print("\n| dbeta/dmean by | Median error | Worst |\n| --- | --- | --- |")
    for method in METHODS[1:]:
        errors = [
            abs(result.dbeta_dmean[name] / right - 1)
            for result in analyses(margin, None, method)
            for name, right in DBETA_DMEAN.items()
        ]
        print(f"| {method} | {median_and_worst(errors)} |")


if __name__ == "__main__":
    main()
