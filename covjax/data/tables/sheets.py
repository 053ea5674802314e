"""Any table that covjax reads, as rows of text."""

import datetime
import re
from collections.abc import Collection, Iterable
from decimal import Decimal
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from covjax.data import limits
from covjax.data.output import unescape
from covjax.data.tables.cells import MISSING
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


def sheets_of(content: bytes, name: str, names: Collection[str] = ()) -> list[Sheet]:
    """The sheets of a workbook, or the one sheet of another file.

    `names` are those that the study looks for. One such as NA is not taken for a missing value.
    """
    content = unpack(content, name)
    if content.startswith(ZIP):
        pages, sheets = read_pages(content, name), []
        for title, rows in pages.items():
            label = name if len(pages) == 1 else f"{name}, sheet {title!r}"
            texts = enumerate((list(map(_text, row)) for row in rows), 1)
            sheets.append(Sheet(label, _tidy(texts, label, names), None, title))
        return sheets
    if content.startswith(PARQUET):
        return [sheet_of_frame(read_parquet(content, name), name, names)]
    records, delimiter = read_records(content, name, names)
    return [Sheet(name, _tidy(records, name, names), delimiter)]


def sheet_of_frame(frame: pd.DataFrame, name: str, names: Collection[str] = ()) -> Sheet:
    """A DataFrame as a sheet. Its header is row 0, and a named index counts as columns."""
    if len(frame) > limits.ROWS:
        raise limits.exceeded(name, limits.ROWS, "rows")
    if frame.index.inferred_type in ("datetime64", "date", "period") and not frame.index.name:
        frame = frame.rename_axis("date")
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    values = chain([frame.columns], frame.itertuples(index=False, name=None))
    return Sheet(name, _tidy(enumerate(list(map(_text, row)) for row in values), name, names), None)


def _text(value: object) -> str:
    if isinstance(value, str):
        return value
    if value is None or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating | Decimal):
        number = float(value)
        if number.is_integer():
            return str(int(number))
        # A last 0 keeps 1.234 from reading as a thousand and more.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(number))
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace")
    return value.isoformat() if isinstance(value, datetime.date) else str(value)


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
        if number > limits.ROWS:
            raise limits.exceeded(name, limits.ROWS, "rows")
        if len(record) > limits.COLUMNS:
            raise limits.exceeded(f"{name}, row {number}", limits.COLUMNS, "columns")
        if cells > limits.CELLS:
            raise limits.exceeded(name, limits.CELLS, "cells")
        row = tuple(map(clean, record))
        if any(row):
            rows[number] = row
    return rows
