"""Units of measurement, as headers and the rows under them write them."""

import re
import unicodedata

from .names import LONGEST_NAME
from .numbers import Cell

# Each spelling of a length, in lower case, with its size in metres
_LENGTHS = {
    r"nm|nanomet(er|re)s?": 1e-9,
    r"[μu]m|μ|microns?|mi[ck]romet(er|re)s?|мкм": 1e-6,
    r"mm|millimet(er|re)s?|мм": 1e-3,
    r"cm|[cz]entimet(er|re)s?|см": 1e-2,
    r"dm": 0.1,
    r"m|met(er|re)s?|м": 1.0,
    r"[μu]in": 0.0254e-6,
    r"mils?|thou": 0.0254e-3,
    r"in\.?|inch(es)?|zoll|\"": 0.0254,
    r"ft|feet": 0.3048,
}
_SYMBOL = (
    r"[GMkhdcmμun]?(?:Pa|Nmm|Nm|N|m|g|s|Hz|J|W|V|A|K|bar|rad|ε|strain)"
    r"|(?i:[gmk]pa|[mk]nm?|kgf?|tf?|tonnes?|[km]?[pk]si|psf|lbf?s?|kips?|h|hrs?|hours?|min|sec"
    r"|d|days?|yrs?|years?|cycles?|rpm|deg[cf]?|ppm|h[bv]\d*|hr[bc]|%|‰|°[cf]?|"
    + "|".join(_LENGTHS)
    + ")"
)
_FACTOR = rf"(?:{_SYMBOL})(?:(?:\^|\*\*)?[-\u2212]?\d(?:\.5)?)?"
_UNIT = re.compile(rf"(?:1/|(?:10\^?|1[eE])-?\d+ ?)?{_FACTOR}(?: ?[/*·.√ -] ?{_FACTOR}){{0,3}}")
_BRACKETED = re.compile(r"[(\[][^\d].*[)\]]")
_LONGEST_UNIT = 30  # characters


def _normal(cell: Cell) -> str:
    return unicodedata.normalize("NFKC", str(cell)[:LONGEST_NAME]).strip()


def is_bare_unit(cell: Cell) -> bool:
    text = _normal(cell)
    return len(text) <= _LONGEST_UNIT and _UNIT.fullmatch(text) is not None


def is_unit(cell: Cell) -> bool:
    """Whether a cell is a known unit, or any words in brackets."""
    return is_bare_unit(cell) or _BRACKETED.fullmatch(_normal(cell)) is not None


def unit_in(heading: Cell) -> str:
    """The unit in a heading such as "tolerance (±µm)", "size in mm" or "tol_um"; else ""."""
    text = _normal(heading).replace("±", " ").replace("+/-", " ")
    for inside in re.findall(r"[(\[]([^()\[\]]*)[)\]]", text):
        words = re.split(r"[\s,;]+", inside.strip())
        if re.search(r"\d ?[cm]m$", inside):  # a multiple, such as "1/100 mm", is not the unit
            return inside.strip()
        for candidate in (inside.strip(), words[-1], words[0]):
            # A lone letter after a word is a class or a symbol, as in "(class m)"
            if is_bare_unit(candidate) and (len(words) == 1 or not _is_letter(candidate)):
                return candidate
    *others, last = re.split(r"[\s_,/]+", text)
    follows_in = not others or others[-1] == "in" or text.replace(" ", "").endswith(f"/{last}")
    is_length = length_in_metres(last) is not None
    return last if last == "%" or (is_length and (follows_in or not _is_letter(last))) else ""


def _is_letter(text: str) -> bool:
    return len(text) == 1 and text.isascii() and text.isalpha()


def length_in_metres(unit: str) -> float | None:
    """None for a unit that is no length."""
    return next((size for name, size in _LENGTHS.items() if re.fullmatch(name, unit.lower())), None)
