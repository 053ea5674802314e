"""What the text of a cell means: a name, a number or a date."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable

from covjax.data.files import DateOrder, DecimalMark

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

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_MIDNIGHT = re.compile(
    r"[t ,]+(?:0?0:00(?::00(?:\.0+)?)?(?: ?am)?|12:00(?::00)? ?am) ?(?:z|utc|gmt|[+-]\d\d:?\d\d)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_YEAR_FIRST = re.compile(r"(\d{4})[-/. ](\d\d?)[-/. ](\d\d?)|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)")
_YEARS = range(1900, 2200)


def key(name: str) -> str:
    """A name without its case, padding and punctuation: `Deaths 80+` is `deaths_80_plus`."""
    text = unicodedata.normalize("NFKC", name).casefold().replace("+", "_plus")
    return re.sub(r"(?<=\d)_?to_?(?=\d)", "_", re.sub(r"[\W_]+", "_", text)).strip("_")


def parse_number(text: str, decimal: DecimalMark) -> float | None:
    """The finite number that `text` is with this decimal mark, or None."""
    text = _SPACES.sub("", text).replace("−", "-")
    if not _NUMBER[decimal].fullmatch(text):
        return None
    value = float(text.replace("," if decimal == "." else ".", "").replace(",", "."))
    return value if math.isfinite(value) else None


def decimal_marks(texts: Iterable[str]) -> set[DecimalMark]:
    """The decimal marks that are proved by a number which reads in only one way."""
    marks: set[DecimalMark] = set()
    for text in texts:
        if "." in text or "," in text:
            point, comma = parse_number(text, "."), parse_number(text, ",")
            if (point is None) != (comma is None):
                marks.add("." if comma is None else ",")
    return marks


def parse_date(text: str, order: DateOrder) -> datetime.date | None:
    """The date that `text` is, or None. `order` matters only to dates like 01/02/2021."""
    text = _WEEKDAY.sub("", _MIDNIGHT.sub("", " ".join(text.casefold().split())))
    if found := _YEAR_FIRST.fullmatch(text):
        return _date(*(part for part in found.groups() if part))
    if found := _YEAR_LAST.fullmatch(text):
        first, second, year = found.groups()
        return _date(year, second, first) if order == "day-first" else _date(year, first, second)
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\bof\b", "", text)
    words, numbers = re.findall(r"[^\W\d]+", text), re.findall(r"\d+", text)
    if len(words) != 1 or len(words[0]) < 3 or len(numbers) != 2:
        return None
    months = [n for n, month in enumerate(_MONTHS, 1) if month.startswith(words[0])]
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return _date(year, str(months[0]), day) if months else None


def _date(year: str, month: str, day: str) -> datetime.date | None:
    try:
        full_year = datetime.datetime.strptime(year, "%y").year if len(year) == 2 else int(year)
        return datetime.date(full_year, int(month), int(day)) if full_year in _YEARS else None
    except (ValueError, OverflowError):
        return None
