"""Guesses at what each column of an unfamiliar table is for."""

import re
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import pandas as pd

from covjax.data.tables.ages import band_or_none
from covjax.data.tables.cells import is_number, key, parse_number
from covjax.data.tables.dates import parse_date, parse_week, without_time
from covjax.data.tables.header import TITLE_ROWS
from covjax.data.tables.table import Reader, Table
from covjax.errors import InputError

# Words in agencies' headers, by the quantity that they suggest. The first to match wins.
_QUANTITIES = {
    "deaths": r"death|dead|died|mort|deces|décès|deceduti|todes|fallec|overled|obito",
    "icu": r"icu|intensiv|critical|ventil",
    "beds": r"bed|occup|patients|^total_in$|ricoverati|ospedalizzati",
    "admissions": r"admi[st]|hosp|^new_in$|ingres|opname",
    "cases": r"case|nuovi_positivi|casos|f(ae|ä)lle|confirmed|notif|^positives?$",
}
_NOT_COUNTS = re.compile(r"rate|incid|inzid|percent|_per_|popul|bev(oe|ö)lk|^(x|index|unnamed_0)$")
_CODE = re.compile(r"(^|_)(id|code|fips|location|sex|year|week)$")
_REGION = re.compile(r"region|location|state|stato|country|land|area|provinc|nation|county")
_PUBLISHED = re.compile(r"as_?of|issue|version|vintage|publi|release")
_MEASURE = re.compile(r"stream|indicator|metric|target|variable|measure|outcome|signal")
_MOST = 0.8


class Roles(NamedTuple):
    """Columns, by their headers."""

    table: Table
    sheet: str | None
    date: str
    year: str | None
    are_weeks: bool
    as_of: str | None
    age: str | None
    region: str | None
    measure: str | None
    """Its labels say what each row counts."""
    parts: list[str]
    """The other labels that it takes to tell rows apart."""
    counts: list[str]


def quantity_of(name: str) -> str | None:
    return next((one for one, words in _QUANTITIES.items() if re.search(words, key(name))), None)


def is_date(text: str) -> bool:
    return any(parse_date(without_time(text), order) for order in ("day-first", "month-first"))


def is_band(text: str) -> bool:
    return band_or_none(text) is not None


def _is_week(text: str) -> bool:
    return bool(parse_week(text, "iso") or parse_week(text, "mmwr"))


def _is_count(text: str) -> bool:
    values = (parse_number(text, "."), parse_number(text, ","))
    return any(value is not None and value % 1 == 0 for value in values)


def find_roles(reader: Reader, file: str) -> Roles:
    """In the file's longest sheet."""
    sheets = reader.sheets(file)
    sheet = max(sheets, key=lambda one: len(one.rows))
    title = sheet.title if len(sheets) > 1 else None
    top = list(islice(sheet.rows.values(), TITLE_ROWS))
    wordy = [row for row in top if not any(is_date(cell) or is_number(cell) for cell in row)]
    header = max(reversed(wordy), key=lambda row: sum(map(bool, row)), default=top[0])
    names = list(filter(None, header))
    table = reader.table(file, [], sheet=title, perhaps=names)
    date, year, are_weeks, as_of = _time_columns(table)
    table = reader.table(file, [], sheet=title, date=date, perhaps=names)

    others = [name for name in _columns(table) if name not in (date, year, as_of)]
    others = [name for name in others if key(name) != "days" and not _mostly(table, name, is_date)]
    age = next((name for name in others if _mostly(table, name, is_band, 0.5)), None)
    numeric = [n for n in others if _mostly(table, n, is_number) and not _CODE.search(key(n))]
    labels = [name for name in others if name not in numeric and name != age]
    # Names before codes.
    labels.sort(key=lambda name: (key(name) != "region", _mostly(table, name, is_number)))
    measure = next((name for name in labels if _MEASURE.search(key(name))), None)
    region = next((name for name in labels if _REGION.search(key(name))), None)
    known = list(filter(None, (date, year, as_of, age, region, measure)))
    counts = [
        n for n in numeric if _mostly(table, n, _is_count, 1) and not _NOT_COUNTS.search(key(n))
    ]
    if not counts:
        raise InputError(f"{table.name}: no column of whole counts was found")
    parts = _telling_apart(table, known, [name for name in labels if name not in known])
    return Roles(table, title, date, year, are_weeks, as_of, age, region, measure, parts, counts)


def _columns(table: Table) -> list[str]:
    """Those that can be named, and have something in them."""
    keys = list(table.cells.columns)
    single = [table.headers[name] for name in keys if keys.count(name) == 1]
    return [name for name in single if table.text(name).any()]


def _mostly(table: Table, column: str, test: Callable[[str], bool], share: float = _MOST) -> bool:
    texts = [text for text in table.text(column).unique()[:500] if text]
    return bool(texts) and sum(map(test, texts)) >= share * len(texts)


def _time_columns(table: Table) -> tuple[str, str | None, bool, str | None]:
    columns = _columns(table)
    dates = [name for name in columns if _mostly(table, name, is_date)]
    dates.sort(key=lambda name: (key(name) != "date", "end" not in key(name)))
    as_of = next((name for name in dates if _PUBLISHED.search(key(name))), None)
    if plain := [name for name in dates if name != as_of]:
        return plain[0], None, False, as_of
    for name in columns:
        if _mostly(table, name, _is_week) and "month" not in key(name):
            return name, None, True, as_of
    year = next((name for name in columns if re.search("year|jahr", key(name))), None)
    week = next((n for n in columns if n != year and re.search("week|woche", key(n))), None)
    if year and week:
        return week, year, True, as_of
    if as_of:
        return as_of, None, False, None
    raise InputError(
        f"{table.name}: no column of dates such as 2021-03-31, or weeks such as 2021-W13, was found"
    )


def _telling_apart(table: Table, known: list[str], labels: list[str]) -> list[str]:
    def repeats(columns: list[str]) -> int:
        return int(pd.concat(map(table.text, columns), axis=1).duplicated().sum())

    parts: list[str] = []
    while (left := repeats(known + parts)) and labels:
        best = min(labels, key=lambda name: repeats([*known, *parts, name]))
        if repeats([*known, *parts, best]) == left:
            break
        parts.append(best)
    return parts
