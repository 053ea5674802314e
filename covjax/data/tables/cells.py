"""What the text of a cell means: a name or a number."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Literal

DecimalMark = Literal[".", ","]

MISSING = frozenset({"", "NA", "na", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>", "NULL", "null"})

_SPACES = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}})(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+){_EXPONENT}",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_AGES = re.compile(
    r"<(?P<or_equal>=)? ?(?P<under>\d{1,3})(?!\d)|(?:>=|≥) ?(?P<least>\d+)"
    r"|\[(?P<low>\d+), ?(?:(?P<high>\d{1,3})|inf|\+)\)|\((?P<above>\d+), ?(?P<to>\d+)\]"
)
_TOTAL = re.compile(
    r"(grand_|sub_?)?(totals?|totale|totaal|totalt|sum|summe|gesamt|insgesamt|overall|all|both)"
    r"(_(ages?|sexes|persons|regions|dates|weeks))?"
)


class Typed(str):
    """A number or a date that its file stored as one. Its text is for names and messages only."""

    __slots__ = ("value",)
    value: float | datetime.date


def key(name: str) -> str:
    """A name without its case, padding and punctuation: `Deaths 80+` is `deaths_80_plus`."""
    text = unicodedata.normalize("NFKC", name).casefold()
    text = _AGES.sub(_spelled_out, text.replace("≤", "<=")).replace("+", "_plus")
    return re.sub(r"(?<=\d)_?to_?(?=\d)", "_", re.sub(r"[\W_]+", "_", text)).strip("_")


def _spelled_out(ages: re.Match[str]) -> str:
    """In `<65` and `[0,65)` the punctuation has a meaning, which a key must keep."""
    if ages["under"]:
        return f" 0-{int(ages['under']) - (not ages['or_equal'])} "
    if ages["high"]:
        return f" {ages['low']}-{int(ages['high']) - 1} "
    if ages["above"]:
        return f" above {ages['above']}-{ages['to']} "
    return f" {ages['least'] or ages['low']}+ "


def means_total(name: str) -> bool:
    return bool(_TOTAL.fullmatch(key(name)))


def parse_number(text: str, decimal: DecimalMark) -> float | None:
    """The finite number that `text` is with this decimal mark, or None."""
    text = _SPACES.sub("", text).replace("−", "-")
    if not _NUMBER[decimal].fullmatch(text):
        return None
    value = float(text.replace("," if decimal == "." else ".", "").replace(",", "."))
    return value if math.isfinite(value) else None


def without_below(text: str) -> str:
    """The bound of a censored value: `5` from `< 5`."""
    return text[1:].lstrip() or text if text.startswith("<") else text


def is_number(text: str) -> bool:
    """With either decimal mark."""
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def decimal_marks(texts: Iterable[str]) -> set[DecimalMark]:
    """The decimal marks that are proved by a number which reads in only one way."""
    marks: set[DecimalMark] = set()
    for text in texts:
        if "." in text or "," in text:
            point, comma = parse_number(text, "."), parse_number(text, ",")
            if (point is None) != (comma is None):
                marks.add("." if comma is None else ",")
    return marks
