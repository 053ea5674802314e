"""Dates and weeks, in the ways that people write them."""

import datetime
import re
from functools import lru_cache

from epiweeks import Week

from covjax.data.limits import YEARS
from covjax.data.schema import DateOrder, WeekSystem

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
_TIME = re.compile(
    r"[t ,]+(?:[01]?\d|2[0-3]):[0-5]\d(?::[0-6]\d(?:[.,]\d+)?)?(?: ?[ap]m)?"
    r" ?(?:[a-z]{1,4}|[+-]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_WEEK = re.compile(r"(\d{4})(?:[-/_ ]*(?:w|kw|wk|week|s) ?(\d\d?)|[-/_ ](\d\d?)|(\d\d))")


@lru_cache(maxsize=16_384)  # every source of a file reads the same dates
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


def stored_date(value: object, timed: bool) -> datetime.date | None:
    """The day of a value that is a date already. Unless `timed`, it must be at midnight."""
    if isinstance(value, datetime.datetime):
        value = value.date() if timed or value.time() == datetime.time() else None
    return value if isinstance(value, datetime.date) and value.year in YEARS else None


def without_time(text: str) -> str:
    return _TIME.sub("", text)


def has_time(text: str) -> bool:
    """Whether it ends with a time other than midnight."""
    return bool(_TIME.search(text)) and not _MIDNIGHT.search(text.casefold())


def parse_week(text: str, system: WeekSystem) -> datetime.date | None:
    """The last day of a week such as `2021-W01` or `202101`; None if the year has no such week."""
    found = _WEEK.fullmatch(text.casefold())
    if not found or int(found[1]) not in YEARS:
        return None
    year, week = (int(part) for part in found.groups() if part)
    try:
        return Week(year, week, "iso" if system == "iso" else "cdc").enddate()
    except ValueError:
        return None


def _date(year: str, month: str, day: str) -> datetime.date | None:
    try:
        full_year = datetime.datetime.strptime(year, "%y").year if len(year) == 2 else int(year)
        return datetime.date(full_year, int(month), int(day)) if full_year in YEARS else None
    except (ValueError, OverflowError):
        return None
