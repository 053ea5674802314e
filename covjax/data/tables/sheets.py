"""Any table that covjax reads, as rows of cells."""

import datetime
import math
from collections.abc import Collection, Iterable
from decimal import Decimal
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from covjax.data import limits
from covjax.data.output import unescape
from covjax.data.tables.cells import MISSING, Typed
from covjax.data.tables.decoding import Clues, decode
from covjax.data.tables.delimited import read_records
from covjax.data.tables.parquet import PARQUET, read_parquet
from covjax.data.tables.unpacking import ZIP, unpack
from covjax.data.tables.workbooks import read_pages

_PADDING = " \t\r\n\u00a0\u202f\u2009\u3000\u200b\ufeff\x1a"

Row = tuple[str, ...]


class Sheet(NamedTuple):
    """The rows that are not empty, by their number in the file. A missing value is ''."""

    name: str
    rows: dict[int, Row]
    delimiter: str | None  # None where numbers were stored as numbers
    title: str | None = None  # in a workbook
    encoding: str = ""  # if it is text, and not UTF-8


def sheets_of(content: bytes, name: str, clues: Clues) -> list[Sheet]:
    """The sheets of a workbook, or the one sheet of another file.

    A name that the study looks for, such as NA, is not taken for a missing value.
    """
    content, names = unpack(content, name), clues.names
    if content.startswith(ZIP):
        pages, sheets = read_pages(content, name), []
        for title, rows in pages.items():
            label = name if len(pages) == 1 else f"{name}, sheet {title!r}"
            texts = enumerate((list(map(_cell, row)) for row in rows), 1)
            sheets.append(Sheet(label, _tidy(texts, label, names), None, title))
        return sheets
    if content.startswith(PARQUET):
        return [sheet_of_frame(read_parquet(content, name), name, names)]
    text, encoding = decode(content, name, clues)
    records, delimiter = read_records(text, name)
    return [Sheet(name, _tidy(records, name, names), delimiter, encoding=encoding)]


def sheet_of_frame(frame: pd.DataFrame, name: str, names: Collection[str] = ()) -> Sheet:
    """A DataFrame as a sheet. Its header is row 0, and a named index counts as columns."""
    limits.check(name, len(frame), limits.ROWS, "rows")
    limits.check(name, frame.size, limits.CELLS, "cells")
    if frame.index.inferred_type in ("datetime64", "date", "period") and not frame.index.name:
        frame = frame.rename_axis("date")
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    values = chain([frame.columns], frame.itertuples(index=False, name=None))
    return Sheet(name, _tidy(enumerate(list(map(_cell, row)) for row in values), name, names), None)


def _cell(value: object) -> str:
    if isinstance(value, str):
        return str(value)
    if value is None or value is pd.NaT:
        return ""
    if isinstance(value, datetime.date):
        return _typed(value.isoformat(), value)
    if isinstance(value, np.integer) or (type(value) is int and abs(value) < 2**63):
        return _typed(str(value), float(value))
    if isinstance(value, float | np.floating | Decimal) and math.isfinite(number := float(value)):
        return _typed(str(int(number)) if number.is_integer() else repr(number), number)
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


@lru_cache(maxsize=16_384)  # what many rows repeat is held once
def _typed(text: str, value: float | datetime.date) -> Typed:
    cell = Typed(text)
    cell.value = value
    return cell


class _Cleaned(dict[str, str]):
    """Each distinct text is cleaned and stored once."""

    def __init__(self, missing: Collection[str]) -> None:
        self.missing = missing

    def __missing__(self, text: str) -> str:
        stripped = unescape(text.strip(_PADDING))
        self[text] = cleaned = "" if stripped in self.missing else stripped
        return cleaned


def kept_as_names(names: Collection[str]) -> frozenset[str]:
    """The words for a missing value that the study uses as names."""
    folded = {name.casefold() for name in names}
    return frozenset(word for word in MISSING if word and word.casefold() in folded)


def _tidy(
    records: Iterable[tuple[int, list[str]]], name: str, names: Collection[str]
) -> dict[int, Row]:
    rows, cells, clean = {}, 0, _Cleaned(MISSING - kept_as_names(names)).__getitem__
    for number, record in records:
        cells += len(record)
        limits.check(name, number, limits.ROWS, "rows")
        if len(record) > limits.COLUMNS:
            raise limits.exceeded(f"{name}, row {number}", limits.COLUMNS, "columns")
        limits.check(name, cells, limits.CELLS, "cells")
        row = tuple([cell if type(cell) is Typed else clean(cell) for cell in record])
        if any(row):
            rows[number] = row
    return rows
