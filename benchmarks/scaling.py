"""How time and memory grow at ten times the usual size."""

import numpy as np
from harness import header, megabytes, row, run_sections, seconds, short_column

import relframe as rf


def variables(count):
    weights = np.linspace(1, 2, count)
    problem = rf.Problem(
        {f"x{k}": rf.Lognormal(1, 0.1) for k in range(count)},
        lambda **x: weights.sum() + 0.5 * count**0.5 - weights @ np.array(list(x.values())),
        vectorized=True,
    )
    return lambda: rf.analyze(problem, progress=False)


def levels(method, **options):
    def make(count):
        problem, given = short_column.problem(vectorized=True), np.linspace(-7, 0, count)
        return lambda: rf.sweep(problem, given, method=method, seed=0, progress=False, **options)

    return make


def samples(count):
    problem = short_column.problem(vectorized=True)
    return lambda: rf.analyze(problem, "mcs", beta=2, samples=count, seed=0, progress=False)


def responses(method):
    def make(count):
        angles, names = np.linspace(0, np.pi / 2, count), [f"g{k}" for k in range(count)]

        def margins(a, b):
            values = a * np.cos(angles) + b * np.sin(angles) - 3 - np.sin(2 * angles)
            return dict(zip(names, values.tolist(), strict=True))

        if method == "sora":
            problem = rf.Problem({name: rf.Design(8, (0, 10), 0.2) for name in "ab"}, margins)
            return lambda: rf.optimize(problem, lambda a, b: a + b, beta=3, progress=False)
        problem = rf.Problem(dict.fromkeys("ab", rf.Normal(3.6, 0.2)), margins, system="series")
        return lambda: rf.analyze(problem, method, seed=0, progress=False)

    return make


def growth(_seeds):
    header("What grows", "From", "To", "Evaluations", "Time, s", "Time ratio", "Memory, MB")
    for label, make, usual in [
        ("variables, `form`", variables, 100),
        ("levels, `form`", levels("form"), 43),
        ("levels, `mcs`", levels("mcs", samples=10**6), 43),
        ("levels, `active_kriging`", levels("active_kriging"), 43),
        ("samples, `mcs` for a beta", samples, 10**6),
        ("responses, series `active_kriging`", responses("active_kriging"), 5),
        ("responses, series `form`", responses("form"), 10),
        ("responses, `sora`", responses("sora"), 56),
    ]:
        works = make(usual), make(10 * usual)
        evals = " to ".join(f"{work().n_evals:,}" for work in works)
        small, large = seconds(*works, repeats=2)
        memory = " to ".join(f"{megabytes(work):.1f}" for work in works)
        row(
            label,
            f"{usual:,}",
            f"{10 * usual:,}",
            evals,
            f"{small:.2f} to {large:.2f}",
            f"{large / small:.1f}",
            memory,
        )


if __name__ == "__main__":
    run_sections(__doc__, {"growth": growth})
