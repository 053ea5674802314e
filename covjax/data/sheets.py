"""A CSV, TSV or xlsx file, or a DataFrame, as rows of text."""

import codecs
import csv
import datetime
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from covjax.data import limits
from covjax.data.cells import MISSING
from covjax.data.output import unescape
from covjax.errors import InputError

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = "\t;,|"
_SAMPLE_ROWS = 200
_PADDING = " \t\r\n\u00a0\u202f\u2009\u3000\u200b\ufeff\x1a"

Row = tuple[str, ...]


class Sheet(NamedTuple):
    """The rows that are not empty, by their number in the file. A missing value is ''."""

    name: str
    rows: dict[int, Row]
    delimiter: str | None  # None where numbers were stored as numbers


def read_bytes(path: Path) -> bytes:
    """The content of an input file, if it is there and within the size limit."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, not a file")
        if path.stat().st_size > limits.FILE_BYTES:
            raise _too_large(str(path), limits.FILE_BYTES, "bytes")
        with path.open("rb") as stream:
            # A pipe does not know its size.
            content = stream.read() if path.is_file() else stream.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(content) > limits.FILE_BYTES:
        raise _too_large(str(path), limits.FILE_BYTES, "bytes")
    return content


def sheets_of(content: bytes, name: str) -> list[Sheet]:
    """The sheets of a workbook, or the one sheet of a text file."""
    if content.startswith(b"PK\x03\x04"):
        return _workbook(content, name)
    text = _decode(content, name)
    if max(text.count("\n"), text.count("\r")) > limits.ROWS:
        raise _too_large(name, limits.ROWS, "rows")
    declared = re.match(r'"?sep=(.)"?[\r\n]', text)
    delimiter = declared[1] if declared else _delimiter(text)
    if text.count(delimiter) > limits.CELLS:
        raise _too_large(name, limits.CELLS, "cells")
    rows = islice(_records(text, delimiter, name), 1 if declared else 0, None)
    return [Sheet(name, _tidy(rows, name), delimiter)]


def sheet_of_frame(frame: pd.DataFrame, name: str) -> Sheet:
    """A DataFrame as a sheet. Its header is row 0, and a named index counts as columns."""
    if len(frame) > limits.ROWS:
        raise _too_large(name, limits.ROWS, "rows")
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("date")
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    values = [frame.columns, *frame.itertuples(index=False, name=None)]
    return Sheet(name, _tidy(enumerate([_text(v) for v in row] for row in values), name), None)


def _too_large(name: str, limit: int, unit: str) -> InputError:
    return InputError(f"{name}: over the limit of {limit:,} {unit}")


def _decode(content: bytes, name: str) -> str:
    encodings = [encoding for mark, encoding in _BOMS if content.startswith(mark)][:1]
    start = content[:400]
    if not encodings and start.count(0) > len(start) // 4:
        encodings = ["utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8-sig", "cp1252"]:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError as error:
            if encoding == "utf-8-sig":
                _refuse_damaged_utf8(content, error, name)
            continue
        if "\0" not in text:
            return text
    raise InputError(f"{name}: not a table that covjax reads; save it as CSV (UTF-8) or xlsx")


def _refuse_damaged_utf8(content: bytes, error: UnicodeDecodeError, name: str) -> None:
    """Text that is mostly UTF-8 would be garbled, not mended, by another encoding."""
    text = content.decode("utf-8", "replace")
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    if beyond_ascii >= 2 * text.count("\ufffd") and "\0" not in text:
        row = error.object.count(b"\n", 0, error.start) + 1
        byte = error.object[error.start]
        raise InputError(f"{name}, row {row}: the byte {byte:#x} is not UTF-8, unlike the rest")


def _delimiter(text: str) -> str:
    """The delimiter that splits most of the first rows into the same number of cells."""
    sample = [line for line in text[:1_000_000].splitlines()[:_SAMPLE_ROWS] if line.strip()]
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in sample]

    def rows_agreeing(delimiter: str) -> int:
        widths = Counter(line.count(delimiter) for line in unquoted if delimiter in line)
        # Decimal commas can be as regular as delimiters, but not the other way round.
        return max(widths.values(), default=0) if delimiter == "," else widths.total()

    best = max(_DELIMITERS, key=rows_agreeing)
    return best if rows_agreeing(best) else ","


def _records(text: str, delimiter: str, name: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            # A quote left open swallows the rest of the file without an error from `csv`.
            if reader.line_num > number and any(delimiter in c and "\n" in c for c in row[-1:]):
                lines = text.splitlines()[number - 1 : reader.line_num]
                if sum(line.count('"') for line in lines) % 2:
                    raise csv.Error("a quotation mark is never closed")
            yield number, row
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, row {number}: {error}") from None


def _workbook(content: bytes, name: str) -> list[Sheet]:
    import openpyxl  # slow to import, and seldom needed

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.FILE_BYTES:
                raise _too_large(name, limits.FILE_BYTES, "bytes once unpacked")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = []
            for page in book.worksheets:
                page.reset_dimensions()  # some programs record them wrongly
                rows = ([_text(v) for v in row] for row in page.iter_rows(values_only=True))
                label = name if len(book.worksheets) == 1 else f"{name}, sheet {page.title!r}"
                sheets.append(Sheet(label, _tidy(enumerate(rows, 1), label), None))
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in zip, XML or openpyxl
        raise InputError(f"{name}: not a readable xlsx workbook ({error})") from None
    return sheets


def _text(value: object) -> str:
    if value is None or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        number = float(value)
        if number.is_integer():
            return str(int(number))
        # A last 0 keeps 1.234 from reading as a thousand and more.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(number))
    return value.isoformat() if isinstance(value, datetime.date) else str(value)


class _Cleaned(dict[str, str]):
    """Each distinct text is cleaned and stored once."""

    def __missing__(self, text: str) -> str:
        stripped = unescape(text.strip(_PADDING))
        self[text] = cleaned = "" if stripped in MISSING else stripped
        return cleaned


def _tidy(records: Iterable[tuple[int, list[str]]], name: str) -> dict[int, Row]:
    rows, cells, clean = {}, 0, _Cleaned().__getitem__
    for number, record in records:
        cells += len(record)
        if number > limits.ROWS:
            raise _too_large(name, limits.ROWS, "rows")
        if len(record) > limits.COLUMNS:
            raise _too_large(f"{name}, row {number}", limits.COLUMNS, "columns")
        if cells > limits.CELLS:
            raise _too_large(name, limits.CELLS, "cells")
        row = tuple(map(clean, record))
        if any(row):
            rows[number] = row
    return rows
