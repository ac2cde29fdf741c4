"""Figures of an assessment: beta over a service life, a fragility curve, and a code's betas."""

import contextlib
import itertools
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import special

from .. import checks
from ..errors import InputError, unknown_name
from ..results.calibration import Calibration
from ..results.fragility import lognormal_fit
from ..results.lifetime import Lifetime
from ..results.rendering import format_cell
from ..results.sweep import Sweep, fragility_band
from .style import BLUE, COLOURS, GREY, RED, axes_for, finish, literal

HIGHEST_BETA = 7.0  # that is drawn, unless all are higher


def lifetime(
    life: Lifetime, *, pf: float | None = None, beta: float | None = None, ax: Any = None
) -> Figure:
    """The annual and the cumulative beta with their 95 % intervals, the targets and inspections.

    Parameters
    ----------
    pf, beta
        A target for each step, in place of the result's `required_annual_beta`.
    """
    if not isinstance(life, Lifetime):
        raise InputError(f"This plot takes what lifetime returns, not a {type(life).__name__}.")
    if not life.pf > 0:
        raise InputError("This lifetime has no failures to draw.")
    if pf is not None:
        beta = -float(special.ndtri(checks.fraction("pf", pf)))
    beta = life.required_annual_beta if beta is None else checks.finite("beta", beta)
    ax, later = axes_for(ax), life.times > life.survived
    step = "annual" if life.time == "year" and life.times[0] == 1 else "in each step"
    shown = []
    for kind, label, colour, target in (
        ("annual", step, BLUE, beta),
        ("cumulative", "cumulative", RED, life.required_beta),
    ):
        betas = getattr(life, f"{kind}_beta")[later]
        ends = -special.ndtri(getattr(life, f"{kind}_interval")[later]).clip(-40, 40)
        ax.plot(
            life.times[later], betas, "-" if later.sum() > 1 else "o", color=colour, label=label
        )
        ax.fill_between(life.times[later], *ends.T, color=colour, alpha=0.2, linewidth=0)
        shown += betas[np.isfinite(betas)].tolist()
        if target is not None:
            ax.axhline(target, color=colour, ls="--", lw=1, label=f"its target, {target:.3g}")
            shown.append(target)
    if beta is not None and (first := life.first(beta=beta)) is not None:
        ax.plot(first, beta, "v", color=BLUE, label=f"first missed at {first:g}")
    for k, time in enumerate(life.inspections):
        ax.axvline(time, color="black", ls=":", lw=1.2, label="inspection" * (k == 0))
    if life.survived:
        ax.axvspan(0, life.survived, color=GREY, alpha=0.12, linewidth=0, label="survived")
    ax.set_xlim(0, life.times[-1])
    ax.set_ylim(min(shown) - 0.3, min(max(shown), max(HIGHEST_BETA, min(shown) + 2)) + 0.3)
    if not life.converged:
        ax.set_title("not converged", loc="right", fontsize="small", color=RED)
    return finish(ax, literal(life.time), r"reliability index $\beta$")


def fragility(curve: Sweep, *, ax: Any = None) -> Figure:
    """pf against the swept intensity, with its 95 % band and the lognormal curve that fits it."""
    if not isinstance(curve, Sweep):
        raise InputError(f"This plot takes what sweep returns, not a {type(curve).__name__}.")
    (values, pf), ax = curve.fragility(), axes_for(ax)
    assert curve.over is not None
    if (ends := fragility_band(curve)) is not None:
        band = {"color": BLUE, "alpha": 0.2, "linewidth": 0, "label": "95 % intervals"}
        ax.fill_between(values, *ends, **band)
    ax.plot(values, pf, "o", color=BLUE, ms=4, label=f"by {literal(curve.method)}", clip_on=False)
    with contextlib.suppress(InputError):  # it does not rise, or its values are not positive
        fit, at = lognormal_fit(values, pf)[0], np.linspace(0.7 * values[0], 1.05 * values[-1], 200)
        label = f"lognormal: median {fit.median:.3g}, dispersion {fit.dispersion:.2g}"
        ax.plot(at, fit.pf(at), color=RED, label=label)
    ax.set_ylim(0, min(1.0, ax.get_ylim()[1]))
    return finish(ax, literal(curve.over), "probability of failure")


def calibration(found: Calibration, over: str | None = None, *, ax: Any = None) -> Figure:
    """The cases' betas before and after, with a line for each set of their other keywords.

    Parameters
    ----------
    over
        The keyword along the axis. By default it is the number that takes the most values.
    """
    if not isinstance(found, Calibration):
        raise InputError(f"This plot takes what calibrate returns, not a {type(found).__name__}.")
    cases, ax = found.cases, axes_for(ax)
    numbers = [n for n in cases[0] if all(isinstance(case.get(n), float) for case in cases)]
    if over is None:
        over = max(numbers, key=lambda name: len({case[name] for case in cases}), default="")
    elif over not in numbers:
        raise unknown_name("number of the cases", over, numbers)
    x = np.array([case.get(over, k + 1) for k, case in enumerate(cases)])
    lines: dict[str, list[int]] = {}
    for k in np.argsort(x).tolist():
        others = (f"{n} {format_cell(value)}" for n, value in cases[k].items() if n != over)
        lines.setdefault(", ".join(others), []).append(k)
    for colour, (label, rows) in zip(itertools.cycle(COLOURS), lines.items()):
        named = f", {literal(label)}" * bool(label)
        before, after = (when + named if len(lines) <= 4 else "" for when in ("before", "after"))
        ax.plot(x[rows], found.initial_beta[rows], "o:", color=colour, mfc="white", label=before)
        ax.plot(x[rows], found.beta[rows], "o-", color=colour, label=after)
    ax.axhline(found.target, color=GREY, ls="--", lw=1, label=f"target, {found.target:g}")
    return finish(ax, literal(over or "case"), r"reliability index $\beta$")
