"""Our figures beside a paper's."""

import relframe as rf


def compare(cases, runs, seed=1):
    """Print a row for each case, with a pair of columns for each entry of `runs`.

    `runs` gives the options of `analyze` under a heading. Returns the results by case and heading.
    """
    print(f"{'':16}{'paper':>17}" + "".join(f"{heading:>24}" for heading in runs))
    print(
        f"{'':6}{'right pf':>10}{'error':>10}{'evals':>7}"
        + f"{'error':>17}{'evals':>7}" * len(runs)
    )
    results = {}
    for name, case in cases.items():
        row = f"{name:6}{case.pf:10.3e}{case.paper_pf / case.pf - 1:+10.1%}{case.paper_evals:7}"
        for heading, options in runs.items():
            result = results[name, heading] = rf.analyze(case.problem, seed=seed, **options)
            error = f"{result.pf / case.pf - 1:+.1%}" if result.converged else "not converged"
            row += f"{error:>17}{result.n_evals:7}"
        print(row, flush=True)
    totals = (sum(results[name, heading].n_evals for name in cases) for heading in runs)
    paper_total = sum(case.paper_evals for case in cases.values())
    print(f"{'in all':26}{paper_total:7}" + "".join(f"{total:24}" for total in totals))
    print("\nThese are single runs. benchmarks/accuracy.py gives figures over many seeds.")
    return results
