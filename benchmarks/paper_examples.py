"""The examples of the kriging and Bayesian papers, with our figures beside the published ones.

These are single runs, as the papers' are. accuracy.py gives figures over many seeds.
"""

from catalogue.kriging_papers import KRIGING_IS_EXAMPLES, TWO_STAGE_EXAMPLES
from catalogue.scarce_data import POLE, PRODUCT, QUARTIC, SINE_COSINE
from harness import header, row, run_sections
from scipy import stats

import relframe as rf

SEED = 1

# Table 1 of An, Choi and Won (2008), by the number of samples: mean, std, 5 %, mode and 95 % of the
# beta fit, by dimension reduction from 25 evaluations
PUBLISHED_POSTERIORS = {
    20: (0.828, 0.058, 0.723, 0.845, 0.914),
    17: (0.825, 0.064, 0.710, 0.846, 0.919),
    14: (0.822, 0.072, 0.692, 0.848, 0.926),
    11: (0.817, 0.083, 0.664, 0.851, 0.935),
    8: (0.808, 0.103, 0.616, 0.860, 0.948),
    5: (0.788, 0.137, 0.524, 0.886, 0.965),
    3: (0.757, 0.170, 0.429, 0.908, 0.972),
}


def compare(cases, settings):
    """A row for each case: the error and the evaluations of the paper, and of each setting."""
    header("Problem", "Right pf", "Paper", *settings)
    for name, case in cases.items():
        cells = [f"{case.paper_pf / case.pf - 1:+.1%} in {case.paper_evals}"]
        for options in settings.values():
            result = rf.analyze(case.problem, seed=SEED, **options)
            error = f"{result.pf / case.pf - 1:+.1%}" if result.converged else "not converged"
            cells.append(f"{error} in {result.n_evals}")
        row(name, f"{case.pf:.3e}", *cells)


def two_stage(_seeds):
    """The recipe as published fails on the power of two, and says so."""
    settings = {
        "Two-stage, as published": {"method": "two_stage_kriging", "published": True},
        "`two_stage_kriging`": {"method": "two_stage_kriging"},
        "`active_kriging`": {"method": "active_kriging"},
    }
    compare(TWO_STAGE_EXAMPLES, settings)


def kriging_is(_seeds):
    """The paper leaves out one of the three regions on purpose, hence its error there."""
    methods = ("kriging_is", "active_kriging")
    compare(KRIGING_IS_EXAMPLES, {f"`{method}`": {"method": method} for method in methods})


def fewer_samples(_seeds):
    """The paper's quantiles are those of its beta fit, so ours are given both ways."""
    quantiles = ("5 %", "95 %", "Beta fit, 5 %", "Mode", "95 %")
    header("Samples", "Source", "Evaluations", "Mean", "Std", *quantiles)
    for n, case in PRODUCT.items():
        published = PUBLISHED_POSTERIORS[n]
        row(n, "right", "", *case.right, "", "", "")
        row(n, "paper", 25, *published[:2], "", "", *published[2:])
        for inner in ("kdrm", "kriging"):
            result = rf.analyze(case.problem, "bayesian", inner=inner, seed=SEED)
            pf = result.posterior
            low, high = stats.beta.ppf([0.05, 0.95], *pf.beta_fit)
            figures = (pf.mean, pf.std, *pf.quantile([0.05, 0.95]), low, pf.mode, high)
            row(n, inner, result.n_evals, *(f"{figure:.3f}" for figure in figures))


def inner_methods(_seeds):
    """Dimension reduction is flagged where g is far from additive, and a pole defeats kriging."""
    header("Problem", "Source", "Mean", "Std", "Evaluations", "Converged")
    for name, case in {"quartic": QUARTIC, "sine and cosine": SINE_COSINE, "pole": POLE}.items():
        row(name, "right", *case.right[:2], "", "")
        row(name, "paper", case.paper_mean, "", "", "")
        for inner in ("kdrm", "kriging", "mcs"):
            result = rf.analyze(case.problem, "bayesian", inner=inner, seed=SEED)
            moments = f"{result.pf:.3f}", f"{result.posterior.std:.3f}"
            row(name, inner, *moments, result.n_evals, "yes" if result.converged else "no")


if __name__ == "__main__":
    sections = (two_stage, kriging_is, fewer_samples, inner_methods)
    run_sections(__doc__, {section.__name__: section for section in sections})
