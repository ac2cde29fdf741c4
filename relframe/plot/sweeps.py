"""Figures of sweeps: their probabilities and their cost."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import special

from ..errors import InputError
from ..results.result import Result
from ..results.sweep import Sweep
from .arguments import results_in, swept
from .style import COLOURS, axes_for, finish, literal


def cdf(*sweeps: Sweep, ax: Any = None) -> Figure:
    """P[g <= level] on normal probability paper. Sampled sweeps are points with their intervals."""
    for sweep in sweeps:
        if over := getattr(sweep, "over", None):
            raise InputError(f"cdf needs a sweep of levels. plot.beta draws one over {over}.")
    ax = axes_for(ax)
    shown = []
    styles = itertools.cycle(("-", "--", "-.", ":"))  # curves that coincide stay visible
    for sweep, colour in zip(sweeps, COLOURS * len(sweeps), strict=False):
        found = sorted(
            (r for r in results_in(sweep) if np.isfinite(r.beta + r.level)), key=lambda r: r.level
        )
        levels, z = np.array([[r.level, -r.beta] for r in found]).reshape(-1, 2).T
        shown += z.tolist()
        if any(r.interval or r.level_interval for r in found):
            spans = special.ndtri([r.interval or (r.pf, r.pf) for r in found]).clip(-38, 38)
            ax.vlines(levels, *spans.T, color=colour, linewidth=1)
            ax.hlines(
                z, *np.array([r.level_interval or (r.level,) * 2 for r in found]).T, color=colour
            )
            ax.plot(
                levels,
                z,
                "o",
                color=colour,
                ms=4,
                mfc="white",
                label=f"{literal(sweep.method)}, with 95 % intervals",
            )
        else:
            ax.plot(
                levels,
                z,
                next(styles) if len(z) > 1 else "o",
                color=colour,
                label=literal(sweep.method),
            )
    if not shown:
        raise InputError("cdf needs a sweep with at least one level that has an answer.")
    stride = max(round(np.ptp(shown) / 9), 1)
    small = 10.0 ** -np.arange(1, 16 * stride, stride)
    ticks = {0.0: "0.5"} | {special.ndtri(p): f"{p:g}" for p in small}
    ticks |= {-special.ndtri(p): f"{1 - p:.7g}" if p > 1e-6 else f"1 - {p:g}" for p in small}
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.set_ylim(min(shown) - 0.3, max(shown) + 0.3)
    return finish(ax, "level", r"$P[g \leq \mathrm{level}]$")


def beta(*sweeps: Sweep, labels: Sequence[str] | None = None, ax: Any = None) -> Figure:
    """The reliability index against the swept constant or level, with any 95 % intervals.

    A sweep over a constant at a given beta shows the level that has it instead.

    Parameters
    ----------
    labels
        A name for each sweep. By default, its method.
    """
    names = [sweep.method for sweep in sweeps] if labels is None else list(labels)
    if isinstance(labels, str) or len(names) != len(sweeps):
        raise InputError(f"labels must be a list of {len(sweeps)} names, one for each sweep.")
    across = _common_axis(sweeps)
    levels_found = {across != "level" and results_in(s)[0].formulation == "pma" for s in sweeps}
    if len(levels_found) > 1:
        raise InputError("Sweeps at a given beta and at a given level need separate figures.")
    (of_level,) = levels_found
    ax, answered = axes_for(ax), False
    for sweep, name, colour in zip(sweeps, names, itertools.cycle(COLOURS)):
        values, results = zip(*swept(sweep)[1], strict=True)
        answer, low, high = np.array([_answer(r, of_level) for r in results]).T
        answered |= np.isfinite(answer).any()
        ax.plot(values, answer, "o-", color=colour, ms=3.5, label=literal(name))
        ax.fill_between(values, low, high, color=colour, alpha=0.15, linewidth=0)
        if any(r.verified for r in results):
            true = [_answer(r.verified, of_level)[0] if r.verified else np.nan for r in results]
            ax.plot(values, true, "s--", color=colour, ms=4, mfc="white", label="verified")
        unconverged = np.isfinite(answer) & [not r.converged for r in results]
        if unconverged.any():
            ax.plot(np.array(values)[unconverged], answer[unconverged], "kx", label="not converged")
    if not answered:
        raise InputError("beta needs a sweep with at least one result that has an answer.")
    return finish(ax, across, "level" if of_level else r"reliability index $\beta$")


def _answer(result: Result, of_level: bool) -> tuple[float, ...]:
    """The level or beta, and the ends of its interval, which are NaN if it has none."""
    if of_level:
        return result.level, *(result.level_interval or (np.nan, np.nan))
    return result.beta, *-special.ndtri(result.interval or (np.nan, np.nan))[::-1]


def _common_axis(sweeps: Sequence[Sweep]) -> str:
    across = sorted({swept(sweep)[0] for sweep in sweeps})
    if not across:
        raise InputError("This plot needs at least one sweep.")
    if len(across) > 1:
        raise InputError(f"Sweeps over {' and over '.join(across)} need separate figures.")
    return across[0]


def evaluations(*sweeps: Sweep, ax: Any = None) -> Figure:
    """The model evaluations spent at each level, for sweeps such as a warm and a cold one."""
    across, ax = _common_axis(sweeps), axes_for(ax)
    for sweep, colour in zip(sweeps, itertools.cycle(COLOURS)):
        values, results = zip(*swept(sweep)[1], strict=True)
        options = sweep.inputs.options
        words = [sweep.method, options.get("optimizer"), options.get("start", "warm")]
        label = f"{', '.join(map(literal, filter(None, words)))}: {sweep.n_evals:,} in all"
        ax.plot(values, [r.n_evals for r in results], "o-", color=colour, ms=4, lw=0.8, label=label)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_ylim(0, 1.25 * ax.get_ylim()[1])
    return finish(ax, across, "model evaluations", legend="upper center")
