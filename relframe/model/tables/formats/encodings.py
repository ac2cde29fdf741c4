"""The text that a file's bytes stand for."""

import codecs
import contextlib
import re
from collections.abc import Sequence

from ....errors import InputError
from ..names import plain

CODE_PAGES = ("cp949", "cp1252", "cp1250", "cp1251", "cp932", "gbk", "cp850", "mac_roman")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# Signs of the trade, in the places where they make sense. A wrong code page turns them to letters.
_TECHNICAL_SIGNS = re.compile(
    r"(?<![^\x00-\x7f])(?:±\s*[\d.,)\]]|±?[µ\u03bc][mε]|[≥≤≧≦]\s*\d|°[CF)\]]|[㎛㎜])|m[²³]"
)
_SAMPLE = 100_000  # bytes from which a code page is judged


def decode(data: bytes, encoding: str | None, names: Sequence[str]) -> tuple[str, str]:
    """The text, and its encoding. `names` are those of columns that it is expected to have."""
    known = encoding or _marked_encoding(data)
    try:
        return data.decode(known or "utf-8").lstrip("\ufeff"), known or "utf-8"
    except (LookupError, TypeError):
        raise InputError(f"there is no encoding {encoding!r}.") from None
    except ValueError as error:
        if known:
            raise InputError(f"it is not valid {known} ({error}).") from None
    *likelier, last = _code_pages(data[:_SAMPLE], names)
    for name in likelier:
        with contextlib.suppress(UnicodeDecodeError):
            return data.decode(name), name
    return data.decode(last, errors="replace"), last


def _marked_encoding(data: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    start = data[:4096]
    if b"\0" not in start:
        return None
    even, odd = start[0::2].count(0), start[1::2].count(0)  # UTF-16 without its mark
    if max(even, odd) < len(start) / 8:
        raise InputError("it is no text file. Save it as CSV or xlsx.")
    return "utf-16-le" if odd > even else "utf-16-be"


def _code_pages(sample: bytes, names: Sequence[str]) -> list[str]:
    """Likeliest first. Digits read the same in all, so only names, units and signs depend on it."""
    from charset_normalizer import from_bytes

    wanted = [plain(name) for name in names if not name.isascii()]

    def evidence(code_page: str) -> tuple[int, int]:
        text = sample.decode(code_page, errors="replace")
        folded = plain(text)
        return sum(name in folded for name in wanted), len(_TECHNICAL_SIGNS.findall(text))

    guesses = [match.encoding for match in from_bytes(sample, cp_isolation=list(CODE_PAGES))]
    candidates = dict.fromkeys(name for name in [*guesses, *CODE_PAGES] if name in CODE_PAGES)
    return sorted(candidates, key=evidence, reverse=True)
