"""Every option that is accepted has an effect, or says that it has none."""

import warnings

import relframe as rf


def curved(method):
    """Cheap for every method, and curved enough for their options to matter."""
    load = rf.UncertainNormal(0, 1, 30) if method == "bayesian" else rf.Gumbel(0, 1)
    variables = {"a": load, "b": rf.Lognormal(1, 0.3)}
    return rf.Problem(variables, lambda a, b: 0.3 + b**2 - a, vectorized=True)


def outcome(method, **options):
    """All that a driver can see of a sweep, or the refusal."""
    try:
        with warnings.catch_warnings(action="ignore", category=rf.ReliabilityWarning):
            found = rf.sweep(curved(method), LEVELS, method=method, **{"seed": 0} | options)
    except rf.InputError as error:
        return str(error)
    return found.pf.tobytes(), found.n_evals, [(r.message, r.reliability) for r in found]
