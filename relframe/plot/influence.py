"""Figures of what drives failure: the variables, and the responses."""

import math
from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from .. import checks
from ..errors import InputError
from ..results.result import Result, leading_variables
from ..results.sweep import Sweep
from .arguments import swept
from .style import BLUE, COLOURS, GREY, RED, axes_for, finish, legend_beside, literal

MOST_BARS = 12


def importance(result: Result | Sweep, *, most: int = MOST_BARS, ax: Any = None) -> Figure:
    """The importance factors of the `most` leading variables: bars, or for a sweep, lines."""
    most = checks.count("most", most)
    label, pairs = swept(result)
    random = result.inputs.scattered
    factors = [(v, {name: r.importance[name] for name in random}) for v, r in pairs if r.importance]
    if not factors:
        raise InputError(f"This {result.method} result has no importance factors.")
    if len(factors) == 1:
        return _share_bars(factors[0][1], most, "importance", ax)
    ax, values = axes_for(ax), [value for value, _ in factors]
    names = leading_variables([r for _, r in pairs if r.importance], min(most, len(COLOURS)))
    for name, colour in zip(names, COLOURS, strict=False):
        line = [shares[name] for _, shares in factors]
        ax.plot(values, line, ".-", color=colour, label=literal(name))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_ylim(bottom=0)
    if others := len(factors[0][1]) - len(names):
        ax.plot([], [], " ", label=f"{others:,} more not drawn")
    legend_beside(ax)
    return finish(ax, label, "importance", legend=None)


def value_of_information(
    result: Result, repair: float = 1, failure: float = 1000, *, ax: Any = None
) -> Figure:
    """The expected saving from learning each of the leading variables exactly."""
    if not isinstance(result, Result):
        raise InputError(f"This plot needs a result of analyze, not a {type(result).__name__}.")
    values = result.value_of_information(repair, failure)
    names = sorted(values, key=lambda name: -values[name])[:MOST_BARS]
    style = "{:,.0f}" if repair >= 100 else "{:.2f}" if repair >= 1 else "{:.2g}"
    ax = _bars(ax, [(name, values[name], BLUE) for name in names], style)
    costs = [f"{cost:,.0f}" if cost >= 100 else f"{cost:.3g}" for cost in (repair, failure)]
    return finish(ax, "expected saving, if a repair costs {} and a failure {}".format(*costs), "")


def response_shares(result: Result, *, ax: Any = None) -> Figure:
    """The leading responses' shares of pf."""
    if not result.shares:
        raise InputError(f"This {result.method} result has no shares of pf.")
    return _share_bars(result.shares, MOST_BARS, "share of $p_f$", ax)


def sensitivities(result: Result, *, ax: Any = None) -> Figure:
    """The change in beta when a variable's mean rises by one standard deviation, to first order."""
    rates, std = result.dbeta_dmean or {}, result.variable_std or {}
    changes = {name: rates[name] * std[name] for name in rates if name in std}
    names = [name for name in changes if math.isfinite(changes[name])]
    names = sorted(names, key=lambda name: -abs(changes[name]))[:MOST_BARS]
    if not names:
        raise InputError(f"This {result.method} result has no sensitivities.")
    bars = [(name, changes[name], BLUE if changes[name] > 0 else RED) for name in names]
    ax = _bars(ax, bars, "{:+.2f}")
    return finish(ax, r"change in $\beta$ for a mean higher by one std", "")


def _share_bars(shares: Mapping[str, float], most: int, label: str, ax: Any) -> Figure:
    """The largest shares, and the rest as one bar, so that the bars add up to the whole."""
    ranked = sorted(shares.items(), key=lambda item: -item[1])
    bars = [(name, share, BLUE) for name, share in ranked[:most]]
    if rest := ranked[most:]:
        bars.append((f"{len(rest):,} more", sum(share for _, share in rest), GREY))
    ax = _bars(ax, bars, "{:.1%}")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    return finish(ax, label, "")


def _bars(ax: Any, bars: list[tuple[str, float, str]], style: str) -> Any:
    """A name, a length and a colour for each, from the top down."""
    names, lengths, colours = zip(*reversed(bars), strict=True)
    ax = axes_for(ax, size=(6.4, 1.2 + 0.25 * len(bars)))
    drawn = ax.barh(range(len(bars)), lengths, color=colours, height=0.6)
    ax.set_yticks(range(len(bars)), [literal(name) for name in names])
    ax.bar_label(drawn, fmt=style, padding=3, fontsize="small")
    ax.margins(x=0.15)
    return ax
