"""The short column of Sung, Kwak and Maute, and its reference values at 43 levels."""

from pathlib import Path

import numpy as np

import relframe as rf


def short_column(P, M, Y, b, h):
    return 1 - 4 * M / (b * h**2 * Y) - (P / (b * h * Y)) ** 2


LOADS = {"P": rf.Normal(500, 100), "M": rf.Normal(2000, 400), "Y": rf.Lognormal(5, 0.5)}
CORRELATION = {("P", "M"): 0.5}


def problem(limit_state=short_column, **options):
    return rf.Problem(LOADS | {"b": 5, "h": 15}, limit_state, CORRELATION, **options)


# level, beta_form, pf_form, pf_exact, mpp_P, mpp_M, mpp_Y: all computed without relframe
REFERENCE = np.genfromtxt(Path(__file__).with_suffix(".csv"), delimiter=",", names=True)

# The paper's tables 2 and 3: evaluations by (method, formulation, start), and error norms
PAPER_EVALS = {
    ("form", "ria", "cold"): 2446,
    ("form", "ria", "warm"): 1061,
    ("amv+", "ria", "cold"): 1925,
    ("amv+", "ria", "warm"): 1036,
    ("form", "pma", "cold"): 3167,
    ("form", "pma", "warm"): 933,
    ("amv+", "pma", "cold"): 1743,
    ("amv+", "pma", "warm"): 1071,
}
PAPER_NORMS = {
    ("form", "ria"): 1.36953e-2,
    ("amv+", "ria"): 1.36948e-2,
    ("form", "pma"): 1.59943e-4,
    ("amv+", "pma"): 1.05209e-7,
}
TARGETS = {"ria": {"levels": REFERENCE["level"]}, "pma": {"betas": REFERENCE["beta_form"]}}
