"""What a report is made of. All text in these is plain, and the template escapes it."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from ..errors import InputError
from ..results.rendering import Table

# Two figures share the width of A4. Any larger, their text prints too small; any smaller, long
# names and legends crowd out the axes.
FIGURE_SCALE = 0.8


@dataclass(frozen=True)
class Headline:
    """The figures of an answer by label. `tone` is "sound", "plain" if unchecked, or "doubtful"."""

    figures: dict[str, str]
    status: str
    checked: str
    tone: str


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Caution:
    text: str


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Picture:
    caption: str
    uri: str


Part = str | Table | Headline | Heading | Caution | Code | Picture


def picture(caption: str, draw: Callable[..., Figure], *arguments: Any, **options: Any) -> Part:
    """The plot, or empty text if the result holds nothing for it to show."""
    try:
        figure = draw(*arguments, **options)
    except InputError:
        return ""
    figure.set_size_inches(*figure.get_size_inches() * FIGURE_SCALE)
    image = io.BytesIO()
    # Text stays text, so the browser's fonts show names in scripts that Matplotlib's lack
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings(action="ignore"):
        metadata = {"Date": None, "Creator": None}
        figure.savefig(image, format="svg", bbox_inches="tight", metadata=metadata)
    encoded = base64.b64encode(image.getvalue()).decode()
    return Picture(caption, f"data:image/svg+xml;base64,{encoded}")
