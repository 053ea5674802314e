"""CSV and its like: the encoding, the delimiter and the records."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import islice

from covjax.data import limits
from covjax.errors import InputError

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = "\t;,|"
_SAMPLE_ROWS = 200
# Windows' code pages, then those of DOS and of older Macs.
_LEGACY = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("gb18030", "cp932", "cp949", "cp950", "iso8859-2", "cp850", "mac-roman"),
)

Records = Iterator[tuple[int, list[str]]]


def read_records(content: bytes, name: str, names: Collection[str]) -> tuple[Records, str]:
    """The cells of each row, with its number; and the delimiter. `names` are looked for in it."""
    text = _decode(content, name, names)
    if max(text.count("\n"), text.count("\r")) > limits.ROWS:
        raise limits.exceeded(name, limits.ROWS, "rows")
    declared = re.match(r'"?sep=(.)"?[\r\n]', text)
    delimiter = declared[1] if declared else _delimiter(text)
    if text.count(delimiter) > limits.CELLS:
        raise limits.exceeded(name, limits.CELLS, "cells")
    return islice(_records(text, delimiter, name), 1 if declared else 0, None), delimiter


def _decode(content: bytes, name: str, names: Collection[str]) -> str:
    encoding = next((encoding for mark, encoding in _BOMS if content.startswith(mark)), None)
    start = content[:400]
    if not encoding and start.count(0) > len(start) // 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError as error:
        text = "\0" if encoding else _legacy(content, error, name, names)
    if "\0" in text:
        raise InputError(f"{name}: not a table that covjax reads; save it as CSV (UTF-8) or xlsx")
    return text


def _legacy(content: bytes, error: UnicodeDecodeError, name: str, names: Collection[str]) -> str:
    """Bytes do not say which code page they are in, but the study's own names show it."""
    wanted = {unicodedata.normalize("NFC", one).casefold() for one in names if not one.isascii()}
    most, best = 0, ""
    for encoding in _LEGACY if wanted else ():
        with suppress(UnicodeDecodeError):
            folded = (text := content.decode(encoding)).casefold()
            if (found := sum(one in folded for one in wanted)) > most:
                most, best = found, text
    if most:
        return best
    _refuse_damaged_utf8(content, error, name)
    return content.decode("cp1252", "backslashreplace")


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


def _records(text: str, delimiter: str, name: str) -> Records:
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
