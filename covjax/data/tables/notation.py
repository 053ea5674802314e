"""Which decimal mark, and which order of day and month, a table is written with."""

import pandas as pd

from covjax.data.schema import DateOrder
from covjax.data.tables.cells import DecimalMark, decimal_marks, without_below
from covjax.data.tables.dates import parse_date, without_time
from covjax.errors import InputError


def decimal_mark(
    cells: pd.DataFrame, column: str, delimiter: str | None, whole: bool
) -> DecimalMark | None:
    """The mark that the column proves, or else the file; None if it stays in doubt."""
    texts = list(map(without_below, cells[column].unique()))
    marked = [text for text in texts if "." in text or "," in text]
    if not marked:
        return "."
    marks = decimal_marks(marked) or decimal_marks(pd.unique(cells.to_numpy().ravel()))
    if len(marks) == 1:
        return marks.pop()
    if marks:
        return "." if delimiter in (",", None) else ","
    points = any("." in text for text in marked)
    if points and any("," in text for text in marked):
        return None
    if not whole:
        return "." if points and delimiter == "," else None
    # Counts are whole, so the mark is for thousands wherever the kind of file allows that.
    if points:
        return "," if delimiter == ";" else None
    three_places = all(text.endswith(",000") for text in texts if text)
    return None if three_places and delimiter == ";" else "."


def date_order(texts: pd.Series, name: str) -> DateOrder:
    """The order that some date proves. Raises if none does, and it matters."""
    day_first = month_first = 0
    doubtful = None
    for row, text in texts.drop_duplicates().map(without_time).items():
        one, other = parse_date(text, "day-first"), parse_date(text, "month-first")
        day_first += one is not None and other is None
        month_first += one is None and other is not None
        if one and other and one != other and doubtful is None:
            doubtful = f"row {row}: {text!r} could be {one} or {other}"
    if doubtful and not day_first and not month_first:
        raise InputError(
            f'{name}, {doubtful}; set date_order = "day-first" or "month-first" '
            "under [data] in the study"
        )
    return "month-first" if month_first > day_first else "day-first"
