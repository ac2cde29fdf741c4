"""Pystra's entries in the comparison with peers."""

from functools import partial

import numpy as np
import pystra as ra
from harness import short_column
from nested_loop import lightest_column
from pystra import active_learning

import relframe as rf

FAMILIES = {rf.Normal: ra.Normal, rf.Lognormal: ra.Lognormal, rf.Gumbel: ra.Gumbel}
MOST_FOR_POLYNOMIALS = 12  # variables; with more, PC-kriging has more terms than points


def stochastic_model(variables, correlated=False, start=None):
    model = ra.StochasticModel()
    for k, (name, v) in enumerate(variables.items()):
        family = FAMILIES[type(v)]
        model.add_variable(
            family(name, v.mean, v.std, start_point=None if start is None else start[k])
        )
    if correlated:
        model.set_correlation(ra.CorrelationMatrix([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]))
    return model


def column(model, level=0.0, b=5.0, h=15.0):
    return ra.LimitState(lambda P, M, Y: model(P=P, M=M, Y=Y, b=b, h=h) - level)


def form(limit_state, start, tuned):
    options = ra.FORMOptions(step_size=1.0) if tuned else None
    return ra.FORM(
        stochastic_model(short_column.LOADS, True, start), limit_state, options=options
    ).run()


def sweep(model, tuned):
    start, betas = None, []
    for level in short_column.REFERENCE["level"]:
        result = form(column(model, level), start, tuned)
        start = result.design_point_x
        betas.append(result.beta)
    return betas


def sample(model, level, samples=100_000):
    options = ra.SimulationOptions(n_samples=samples, block_size=16_384, target_cov=1e-9)
    result = ra.CrudeMonteCarlo(
        stochastic_model(short_column.LOADS, True), column(model, level), options=options, rng=1
    ).run()
    return result.failure_probability, result.n_samples


def learn(model, variables, seed, **options):
    limit_state = ra.LimitState(lambda **x: model(**x))
    result = ra.ActiveLearning(stochastic_model(variables), limit_state, rng=seed, **options).run()
    return result.estimate.failure_probability if result.converged else np.nan


def tuning(surrogate="pc_kriging", n_initial=12):
    return {
        "surrogate": surrogate,
        "n_initial": n_initial,
        "estimator": active_learning.SubsetSimulationEstimator(n_samples=20_000),
        "stopping_criterion": active_learning.BetaBounds(consecutive=2, target_cov=0.3),
    }


def rare_event(model, variables, seed, tuned):
    # Half its default iterations, which take minutes and end no better
    return learn(model, variables, seed, max_iterations=100, **(tuning() if tuned else {}))


def structure(model, variables, seed):
    """The tuned settings, from two points a variable, with time as the only limit."""
    surrogate = "pc_kriging" if len(variables) <= MOST_FOR_POLYNOMIALS else "kriging"
    options = tuning(surrogate, n_initial=max(12, 2 * len(variables)))
    return learn(model, variables, seed, max_iterations=2000, **options)


def lightest(model, tuned):
    starts = [None]

    def beta_at(b, h):
        result = form(column(model, b=b, h=h), starts[-1 if tuned else 0], tuned)
        starts.append(result.design_point_x)
        return result.beta

    return lightest_column(beta_at)


def _both(label, entry):
    return {
        f"{label}, {name}": partial(entry, tuned=name == "tuned") for name in ("defaults", "tuned")
    }


SWEEPS = _both("Pystra, RIA, warm-started", sweep)
MONTE_CARLO = {"Pystra, vectorised": sample}
RARE_EVENTS = _both("Pystra", rare_event)
STRUCTURES = {"Pystra, active learning": structure}
DESIGN = _both("Pystra in SLSQP", lightest)
