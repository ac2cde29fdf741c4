"""The posterior of pf, from one weighted sample of the rare side.

The sample follows the variables' predictive distributions. Reweighting it to any means and
standard deviations gives pf for those, so the model is never run again for a posterior draw.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from ..arrays import Array, resample
from ..model.distributions.uncertain_normal import UncertainNormal
from ..results.posterior import Posterior
from ..sampling.statistics import moments_of
from ..sampling.streams import sobol_normals

DRAWS = 4096
MOST_POINTS = 16_384
_SHARES = np.concatenate([[0], special.ndtr(np.linspace(-4, 4, 321)), [1]])


def posterior_of_pf(
    variables: dict[str, UncertainNormal],
    x: Array,
    weights: Array,
    side: int,
    error: tuple[float, float],
    rng: np.random.Generator,
) -> Posterior:
    """`x` has the uncertain variables at points on the rare side: failure, if `side` is 1.

    `error` is how far, at 95 %, the logarithm of the sample's total weight may be too high and too
    low. It widens the posterior as an independent factor.
    """
    uncertain, mean = list(variables.values()), min(float(weights.sum()), 1.0)
    t = (x - [v.mean for v in uncertain]) / [v.std for v in uncertain]
    order = np.argsort(t[:, 0])  # thinning in sorted order loses least
    rows, counts = np.unique(
        resample(weights[order], MOST_POINTS // (1 + (t.shape[1] == 1)), rng), return_counts=True
    )
    t, weights = t[order[rows]], counts * (mean / counts.sum())

    # Half the draws are from the posterior. The other half have also seen one rare point, so their
    # density is the posterior's times pf / mean: they fill the tail that decides a small mean.
    seen = t[rng.permutation(resample(weights, DRAWS, rng))]
    n = np.array([v.n for v in uncertain])
    updated = (n + 1, seen / (n + 1), np.sqrt((n - 1) / n + seen**2 / (n + 1)))
    mu, sigma = np.concatenate([_draw(n, 0.0, 1.0, rng), _draw(*updated, rng)], axis=1)
    rare = _reweighted(uncertain, t, weights, mu, sigma)
    share = 1 / (1 + rare / mean)
    z = rng.permutation(special.ndtri((np.arange(len(rare)) + 0.5) / len(rare)))
    rare = rare * np.exp(z / 1.96 * np.where(z < 0, *error))
    pf = rare.clip(0, 1) if side > 0 else 1 - rare.clip(0, 1)
    order = np.argsort(pf)
    below = (np.cumsum(share[order]) - share[order] / 2) / share.sum()
    return Posterior(
        **vars(moments_of(pf, share)) | {"mean": mean if side > 0 else 1 - mean},
        sample_sizes={name: variable.n for name, variable in variables.items()},
        shares=_SHARES,
        values=np.interp(_SHARES, below, pf[order]),
    )


def _draw(n: Array, mean: Array | float, std: Array | float, rng: np.random.Generator) -> Array:
    """sigma^2 = (n - 1) s^2 / chi2(n - 1), and mu given sigma is N(mean, sigma^2 / n)."""
    for_mu, for_sigma = np.split(sobol_normals(2 * len(n), DRAWS, rng), 2, axis=1)
    sigma = std * np.sqrt((n - 1) / special.chdtri(n - 1, special.ndtr(for_sigma)))
    return np.array([mean + sigma / np.sqrt(n) * for_mu, sigma])


def _reweighted(
    uncertain: Sequence[UncertainNormal], t: Array, weights: Array, mu: Array, sigma: Array
) -> Array:
    """For each draw, the sum of the weights times the normal density over the predictive one."""
    predictive = sum(
        v.scipy.logpdf(v.mean + v.std * column) + math.log(v.std)
        for v, column in zip(uncertain, t.T, strict=True)
    )
    terms = np.column_stack([t, t**2, np.log(weights) - predictive, np.ones(len(t))])
    constant = -(np.log(sigma * math.sqrt(2 * math.pi)) + (mu / sigma) ** 2 / 2).sum(axis=1)
    factors = np.column_stack([mu / sigma**2, -0.5 / sigma**2, np.ones(len(mu)), constant])
    # In single precision, which is enough for the exponentials and takes half the time
    blocks = (block @ terms.T for block in np.array_split(factors, len(factors) // 16))
    sums = [np.exp(logs.clip(-85, 10, out=logs).astype("f")).sum(axis=1) for logs in blocks]
    return np.concatenate(sums, dtype=float)
