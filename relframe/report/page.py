"""The report: inputs, tables, plots, warnings, seeds and versions."""

import base64
import io
import platform
import warnings
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from importlib import metadata, resources
from typing import Any

import jinja2
import matplotlib
from markupsafe import Markup

from .. import plot
from ..errors import InputError
from ..results.design_result import DesignResult
from ..results.record import Record
from ..results.sweep import Sweep
from ..version import __version__

MOST_WITH_PLOTS = 30

Plots = dict[str, Callable[[Any], Any]]
_FOR_ANY: Plots = {
    "Design points and search iterates, in u-space": plot.mpp_path,
    "Importance factors": plot.importance,
    "The surrogate and the evaluated points": plot.surrogate,
    "The estimate as evaluations were spent": plot.convergence,
    "The posterior of pf": plot.posterior,
}
_FOR_SWEEPS: Plots = {"The distribution of g": plot.cdf, **_FOR_ANY}
_FOR_DESIGNS: Plots = {
    "The design path": plot.design_path,
    "Progress by iteration": plot.design_history,
}


def render_report(title: str, results: Sequence[tuple[str, Record]], error: str = "") -> str:
    """The page for results, each with the stem of its saved files. `error` ended the run."""
    source = resources.files(__package__).joinpath("page.html.j2").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(
        source
    )
    sections = [
        {
            "stem": stem,
            "result": result,
            "tables": Markup(result._repr_html_()),  # already escaped
            "figures": list(_figures(result)) if k < MOST_WITH_PLOTS else [],
        }
        for k, (stem, result) in enumerate(results)
    ]
    versions = {"relframe": __version__, "Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in ("numpy", "scipy", "smt", "matplotlib")}
    written = datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z")
    return template.render(
        title=title, sections=sections, error=error, versions=versions, written=written
    )


def _figures(result: Record) -> Iterator[tuple[str, str]]:
    """A caption and an image for every plot that applies. None of them runs the model."""
    plots = {DesignResult: _FOR_DESIGNS, Sweep: _FOR_SWEEPS}.get(type(result), _FOR_ANY)
    for caption, draw in plots.items():
        try:
            figure = draw(result)
        except InputError:
            continue
        image = io.BytesIO()
        # Text stays text, so the browser's fonts show names in scripts that Matplotlib's lack
        with (
            matplotlib.rc_context({"svg.fonttype": "none"}),
            warnings.catch_warnings(action="ignore"),
        ):
            figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
        yield caption, "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
