"""CSV and its like: the delimiter and the records."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from covjax.data import limits
from covjax.errors import InputError

_DELIMITERS = "\t;,|"
_SAMPLE_ROWS = 200

Records = Iterator[tuple[int, list[str]]]


def read_records(text: str, name: str) -> tuple[Records, str]:
    """The cells of each row, with its number; and the delimiter."""
    limits.check(name, max(text.count("\n"), text.count("\r")), limits.ROWS, "rows")
    declared = re.match(r'"?sep=(.)"?[\r\n]', text)
    delimiter = declared[1] if declared else _delimiter(text)
    limits.check(name, text.count(delimiter), limits.CELLS, "cells")
    return islice(_records(text, delimiter, name), 1 if declared else 0, None), delimiter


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
