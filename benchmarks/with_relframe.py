"""relframe's entries in the comparison with peers. All use default options."""

from harness import design, short_column

import relframe as rf

REFERENCE = short_column.REFERENCE


def sample(model, level):
    problem = short_column.problem(model, vectorized=True)
    return rf.analyze(problem, "mcs", level, samples=10**7, seed=1).pf, 10**7


def rare_event(model, variables, seed):
    result = rf.analyze(rf.Problem(variables, model), "active_kriging", seed=seed)
    return result.pf if result.converged else float("nan")


def lightest(model):
    problem = rf.Problem(design.LIGHTEST_COLUMN.problem.variables, model, short_column.CORRELATION)
    return list(rf.optimize(problem, design.LIGHTEST_COLUMN.objective, beta=2.5).design.values())


SWEEPS = {
    "relframe, RIA": lambda model: rf.sweep(short_column.problem(model), REFERENCE["level"]).beta,
    "relframe, PMA": lambda model: (
        rf.sweep(short_column.problem(model), betas=REFERENCE["beta_form"]).levels
    ),
}
MONTE_CARLO = {"relframe, vectorised": sample}
RARE_EVENTS = {"relframe `active_kriging`": rare_event}
DESIGN = {"relframe `sora`": lightest}
