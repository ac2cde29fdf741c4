"""The pool of candidate points, as classic learning functions and stopping rules see it."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from .assessment import Assessment

# The pool is as dense as a Monte Carlo sample with this many failures, which gives pf to 5 %.
# A denser one has the classic rules spend runs on points that carry no probability.
FAILURES = 400


@dataclass(frozen=True)
class Pool:
    """Candidates for the next run, and the state of the analysis.

    Attributes
    ----------
    u
        A row for each candidate.
    mean, std
        The predicted g - level, and its deviation, at each. In a system or a sweep they are those
        of the response and the level that leave the point most in doubt.
    pf, error
        The estimate at the rarest level, and its relative half-width at 95 %.
    n_runs
        The runs that the surrogate has learnt from.
    """

    u: Array
    mean: Array
    std: Array
    pf: float
    error: float
    n_runs: int

    @classmethod
    def of(cls, assessment: Assessment) -> "Pool":
        population, metamodel = assessment.population, assessment.metamodel
        size, chance = len(population.u), metamodel.g.rng.random(len(population.u))
        certainty, std = np.full(size, np.inf), np.ones(size)
        for level, rare in zip(assessment.levels, assessment.rare, strict=True):
            found, governing = population.certainty(level)
            drawn = (chance * rare < population.weights * FAILURES) & ~population.invalid
            rows = np.flatnonzero(drawn & (np.abs(found) < np.abs(certainty)))
            certainty[rows], std[rows] = found[rows], population.std[rows, governing[rows]]
        kept, k = np.isfinite(certainty), assessment.rarest
        return cls(
            u=population.u[kept],
            mean=certainty[kept] * std[kept],
            std=std[kept],
            pf=float(assessment.pf[k]),
            error=float(assessment.error[k]),
            n_runs=len(metamodel.runs),
        )
