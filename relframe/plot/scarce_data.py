"""Figures for scarce data."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import stats

from ..errors import InputError
from ..model.fitting.ranking import Fitted
from ..results.posterior import Posterior
from ..results.rendering import format_probability
from ..results.result import Result
from .arguments import pick
from .style import BLUE, COLOURS, RED, axes_for, finish, literal


def posterior(result: Result, *, ax: Any = None) -> Figure:
    """The posterior of pf, its beta fit, and the bound at the result's confidence.

    A posterior that spans decades is drawn over log pf.
    """
    found, confidence = _posterior_of(result)
    bound = found.quantile(confidence)
    low, high = found.quantile(0.002), max(found.quantile(0.998), bound)
    decades = high > 30 * found.quantile(0.25) > 0
    edges = np.geomspace(max(low, 1e-6 * high), high, 41) if decades else np.linspace(low, high, 41)
    widths = np.diff(np.log10(edges) if decades else edges) + 1e-300
    ax = axes_for(ax)
    mass = np.diff(np.interp(edges, found.values, found.shares))
    ax.stairs(mass / widths, edges, fill=True, color=BLUE, alpha=0.3, label="posterior")
    a, b = found.beta_fit
    if a > 0 and b > 0:
        middles = (edges[1:] + edges[:-1]) / 2
        density = stats.beta.pdf(middles, a, b) * (middles * np.log(10) if decades else 1)
        ax.plot(middles, density, color=BLUE, label=f"beta fit ({a:.3g}, {b:.3g})")
    ax.axvline(
        found.mean,
        color="0.2",
        lw=0.9,
        ls="dashed",
        label=f"mean: {format_probability(found.mean)}",
    )
    ax.axvline(bound, color=RED, label=f"{100 * confidence:g} % bound: {format_probability(bound)}")
    ax.set_xscale("log" if decades else "linear")
    return finish(ax, "$p_f$", "density per decade" if decades else "density")


def confidence_bound(
    results: Iterable[Result], variable: str | None = None, *, ax: Any = None
) -> Figure:
    """The reliability bound against the number of samples of `variable`, over several results."""
    given = list(results) if isinstance(results, Iterable) else [results]
    posteriors = [_posterior_of(result)[0] for result in given]
    if not given:
        raise InputError("confidence_bound needs results for several sample sizes.")
    names = list(posteriors[0].sample_sizes)
    varied = max(names, key=lambda name: len({p.sample_sizes.get(name) for p in posteriors}))
    name = varied if variable is None else pick(variable, names, (1,))[0]
    sizes, means, bounds = np.array(
        sorted(
            (p.sample_sizes[name], 1 - p.mean, r.reliability)
            for p, r in zip(posteriors, given, strict=True)
        )
    ).T
    ax = axes_for(ax)
    ax.fill_between(sizes, bounds, means, color=BLUE, alpha=0.1, linewidth=0)
    ax.plot(sizes, means, "o--", color=BLUE, ms=4, label="posterior mean")
    ax.plot(
        sizes,
        bounds,
        "o-",
        color=RED,
        ms=4,
        label=f"with {100 * _posterior_of(given[0])[1]:g} % confidence",
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return finish(ax, f"samples of {literal(name)}", "reliability")


def fitted(fit: Fitted, *, most: int = 4, ax: Any = None) -> Figure:
    """The data's empirical distribution against the `most` best candidates."""
    if not isinstance(fit, Fitted):
        raise InputError("fitted takes what relframe.fit returns.")
    (data, positions), ax = fit.plotting_positions(), axes_for(ax)
    x = np.linspace(data[0] - 0.15 * np.ptp(data), data[-1] + 0.15 * np.ptp(data), 300)
    candidates = [candidate for candidate in fit.ranking if not candidate.reason][:most]
    for k, (candidate, colour) in enumerate(zip(candidates, COLOURS * 2, strict=False)):
        rank = f"AICc +{candidate.aic - candidates[0].aic:.1f}" if k else "best"
        ax.plot(
            x,
            candidate.cdf(x),
            color=colour,
            lw=1 if k else 2,
            label=f"{candidate.family} ({rank})",
        )
    censored = f", and {fit.n_censored:,} censored" if fit.n_censored else ""
    label = f"{len(data):,} measurements{censored}"
    ax.plot(data, positions, "o", color="0.2", ms=3.5, label=label)
    return finish(ax, "value", "cumulative probability", legend="lower right")


def _posterior_of(result: Result) -> tuple[Posterior, float]:
    if not isinstance(result, Result) or result.posterior is None or result.confidence is None:
        raise InputError('This plot needs a result with a posterior, from method="bayesian".')
    return result.posterior, result.confidence
