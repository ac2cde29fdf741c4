"""Figures of probabilities, importance and cost."""

import itertools
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy import special

from ..errors import InputError
from ..results.result import Result, leading_variables
from ..results.sweep import Sweep
from .inputs import results_in
from .style import BLUE, COLOURS, axes_for, finish, literal


def cdf(*sweeps: Sweep, ax: Any = None) -> Figure:
    """P[g <= level] on normal probability paper. Sampled sweeps are points with their intervals."""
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


def importance(result: Result | Sweep, *, most: int = 12, ax: Any = None) -> Figure:
    """The importance factors of the `most` leading variables: bars, or for a sweep, lines."""
    found = sorted((r for r in results_in(result) if r.importance), key=lambda r: r.level)
    if not found:
        raise InputError(f"This {result.method} result has no importance factors.")
    names = leading_variables(found, most if len(found) == 1 else min(most, len(COLOURS)))
    shares = np.array([[r.importance[name] for name in names] for r in found if r.importance])
    if len(found) == 1:
        ax, order = axes_for(ax, size=(6.4, 1.4 + 0.3 * len(names))), np.argsort(shares[0])
        bars = ax.barh([literal(names[k]) for k in order], shares[0, order], color=BLUE, height=0.6)
        ax.bar_label(bars, fmt="{:.1%}", padding=3, fontsize="small")
        ax.xaxis.set_major_formatter(PercentFormatter(1))
        ax.margins(x=0.12)
        return finish(ax, "importance", "")
    ax = axes_for(ax)
    for name, column, colour in zip(names, shares.T, COLOURS, strict=False):
        ax.plot([r.level for r in found], column, ".-", color=colour, label=literal(name))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_ylim(bottom=0)
    return finish(ax, "level", "importance")


def evaluations(*sweeps: Sweep, ax: Any = None) -> Figure:
    """The model evaluations spent at each level, for sweeps such as a warm and a cold one."""
    if not sweeps:
        raise InputError("evaluations needs at least one sweep.")
    ax = axes_for(ax)
    for sweep, colour in zip(sweeps, COLOURS * len(sweeps), strict=False):
        found = sorted(results_in(sweep), key=lambda r: r.level)
        words = [sweep.method, *(sweep.inputs.options.get(key) for key in ("optimizer", "start"))]
        label = f"{', '.join(filter(None, words))}: {sweep.n_evals:,} in all"
        ax.plot(
            [r.level for r in found],
            [r.n_evals for r in found],
            "o-",
            color=colour,
            ms=4,
            lw=0.8,
            label=literal(label),
        )
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_ylim(0, 1.25 * ax.get_ylim()[1])
    return finish(ax, "level", "model evaluations", legend="upper center")
