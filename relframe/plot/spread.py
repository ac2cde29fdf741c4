"""Figures of how a response spreads, and of the variables that make it."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import special

from .. import checks
from ..errors import InputError
from ..results.spread import SCORES, SHOWN, Spread
from .influence import MOST_BARS
from .style import BLUE, GREY, SKY, axes_for, finish, literal


def spread(result: Spread, *, ax: Any = None) -> Figure:
    """The distribution function of a propagated response, with its mean and three quantiles."""
    _require_spread(result)
    ax, marked = axes_for(ax), result.quantile(SHOWN)
    ax.plot(result.quantiles, special.ndtr(SCORES), color=BLUE)
    ax.plot(marked, SHOWN, "o", color=BLUE)
    for value, p in zip(marked, SHOWN, strict=True):
        text, side = f"{100 * p:g} %: {value:.4g}", "left" if p == 0.5 else "right"
        offset = (10, -8) if side == "left" else (-8, 4)
        ax.annotate(text, (value, p), offset, textcoords="offset points", ha=side)
    ax.axvline(result.mean, color=GREY, linestyle=":", label=f"mean, {result.mean:.4g}")
    return finish(ax, literal(result.response), "probability of a lower value", "upper left")


def sobol(result: Spread, *, most: int = MOST_BARS, ax: Any = None) -> Figure:
    """The first-order and total indices of the `most` leading variables."""
    _require_spread(result)
    total = result.total
    names = sorted(total, key=total.__getitem__)[-checks.count("most", most) :]
    ax, places = axes_for(ax, size=(6.4, 1.4 + 0.4 * len(names))), np.arange(len(names))
    for label, indices, colour, offset in (
        ("first-order", result.first_order, BLUE, 0.19),
        ("total", total, SKY, -0.19),
    ):
        bars = ax.barh(
            places + offset, [indices[n] for n in names], 0.36, color=colour, label=label
        )
        ax.bar_label(bars, fmt="{:.2f}", padding=3, fontsize="small")
    ax.set_yticks(places, [literal(name) for name in names])
    ax.margins(x=0.25)
    return finish(ax, f"share of the variance of {literal(result.response)}", "", "lower right")


def _require_spread(result: object) -> None:
    if not isinstance(result, Spread):
        raise InputError(f"This plot needs a result of propagate, not a {type(result).__name__}.")
