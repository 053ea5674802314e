"""The one reader of the tables that users bring."""

import hashlib
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from covjax.data import limits
from covjax.data.ages import Band
from covjax.data.cells import decimal_marks, key, parse_date, parse_number
from covjax.data.files import DateOrder, DecimalMark
from covjax.data.problems import Problems
from covjax.data.sheets import Row, Sheet, read_bytes, sheet_of_frame, sheets_of
from covjax.errors import InputError, unknown

DATE = "datetime64[ns]"

_TITLE_ROWS = 50
_LONGEST_SHOWN = 60


@dataclass(frozen=True)
class Table:
    """Cells of text, by row number in the file and by the `key` of the header.

    The methods that convert a column record what they cannot convert in `problems`, and give
    a missing value in its place. Call `problems.check()` before using the result.
    """

    name: str
    cells: pd.DataFrame
    whole: pd.DataFrame  # the rows before any selection, which all bear on the notation
    headers: dict[str, str]
    delimiter: str | None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    problems: Problems = field(default_factory=Problems)

    def has(self, column: str) -> bool:
        return key(column) in self.cells.columns

    def require(self, *columns: str) -> None:
        """Raise unless the table has each of these columns, once."""
        faults = [
            unknown("column", column, self.headers.values()).replace("unknown", "no", 1)
            if not self.has(column)
            else f"there are two columns called {column!r}"
            for column in columns
            if list(self.cells.columns).count(key(column)) != 1
        ]
        if faults:
            raise InputError("\n".join(f"{self.name}: {fault}" for fault in faults))

    def select(self, rows: pd.Series) -> "Table":
        return replace(self, cells=self.cells[rows])

    def matching(self, column: str, value: str) -> "Table":
        """The rows that have `value` in `column`, however it is spelled."""
        return self.select(self.keys(column) == key(value))

    def where(self, values: Mapping[str, str]) -> "Table":
        """The rows with all these values, each of which must be somewhere in the file."""
        table, everywhere = self, replace(self, cells=self.whole)
        for column, value in values.items():
            if everywhere.matching(column, value).cells.empty:
                known = everywhere.text(column).unique()
                raise InputError(f"{self.name}: {unknown(column, value, known)}")
            table = table.matching(column, value)
        return table

    def in_region(self, region: str, column: str = "region") -> "Table":
        """The region's rows. Without a `region` column, that is all of them."""
        if column != "region":
            self.require(column)
        if not self.has(column) or self.cells.empty or not self.text(column).any():
            return self
        rows = self.matching(column, region)
        if rows.cells.empty:
            names = filter(None, self.text(column).unique())
            raise InputError(f"{self.name}: {unknown('region', region, names)}")
        return rows

    def places(self) -> pd.Series:
        index = self.cells.index
        return pd.Series([f"{self.name}, row {row}" for row in index], index, dtype=object)

    def refuse(self, rows: pd.Series, column: str, cause: str) -> None:
        """Record a problem with the column's value in each of the rows marked True."""
        if rows.any():
            header = self.headers[key(column)]
            found = self.text(column).loc[rows.index[rows]]
            messages = (
                f"{self.name}, row {row}: {header} {_shown(text)}{cause}"
                for row, text in found.items()
            )
            self.problems.add(messages, len(found))

    def text(self, column: str) -> pd.Series:
        self.require(column)
        return self.cells[key(column)]

    def filled(self, *columns: str) -> None:
        """Record a problem for each empty cell of these columns."""
        for column in columns:
            self.refuse(self.text(column) == "", column, "is empty")

    def keys(self, column: str) -> pd.Series:
        return _each(self.text(column), key)

    def numbers(self, column: str, *, whole: bool = False) -> pd.Series:
        """A column as floats, NaN where empty. With `whole`, fractions are refused."""
        text = self.text(column)
        mark = self.decimal or self._decimal_mark(column, whole)
        values = _each(text, lambda cell: parse_number(cell, mark or ".")).astype(float)
        self.refuse(values.isna() & (text != ""), column, "is not a number")
        if mark is None:
            other = _each(text, lambda cell: parse_number(cell, ",")).astype(float)
            doubtful = values.notna() & (values != other)
            advice = 'set decimal = "." or "," under [data] in the study'
            self.refuse(doubtful, column, f"could be a fraction or thousands; {advice}")
            values = values.mask(doubtful)
        if whole:
            self.refuse(values % 1 > 0, column, "is not a whole number")
        return values

    def counts(self, column: str, *, signed: bool = False) -> pd.Series:
        """A column of whole numbers as floats, NaN where empty."""
        values = self.numbers(column, whole=True)
        self.refuse(values > limits.COUNT, column, f"is over the limit of {limits.COUNT:,}")
        if not signed:
            self.refuse(values < 0, column, "is negative")
        return values

    def dates(self, column: str = "date") -> pd.Series:
        text = self.text(column)
        order = self.date_order or self._date_order(column)
        dates = _each(text, lambda cell: parse_date(cell, order))
        self.filled(column)
        self.refuse(dates.isna() & (text != ""), column, "is not a date such as 2021-03-31")
        return pd.to_datetime(dates).astype(DATE)

    def bands(self, column: str, parse: Callable[[str], Band]) -> pd.Series:
        """A column of age bands, None where empty."""

        def attempt(cell: str) -> Band | None:
            try:
                return parse(cell)
            except InputError:
                return None

        text = self.text(column)
        bands = _each(text, attempt)
        wrong = bands.isna() & (text != "")
        # Spreadsheets turn 5-9 and 10-14 into dates.
        dated = wrong & text.isin([cell for cell in text[wrong].unique() if _like_a_date(cell)])
        self.refuse(dated, column, "is a date, not an age band; format the column as text")
        self.refuse(wrong & ~dated, column, "is not an age band such as 15-24, 80+ or all")
        return bands

    def _decimal_mark(self, column: str, whole: bool) -> DecimalMark | None:
        """The mark that the column proves, or else the file; None if it stays in doubt."""
        texts = self.whole[key(column)].unique()
        marked = [text for text in texts if "." in text or "," in text]
        if not marked:
            return "."
        marks = decimal_marks(marked) or decimal_marks(pd.unique(self.whole.to_numpy().ravel()))
        if len(marks) == 1:
            return marks.pop()
        if marks:
            return "." if self.delimiter in (",", None) else ","
        points = any("." in text for text in marked)
        if points and any("," in text for text in marked):
            return None
        if not whole:
            return "." if points and self.delimiter == "," else None
        # Counts are whole, so the mark is for thousands wherever the kind of file allows that.
        if points:
            return "," if self.delimiter == ";" else None
        three_places = all(text.endswith(",000") for text in texts if text)
        return None if three_places and self.delimiter == ";" else "."

    def _date_order(self, column: str) -> DateOrder:
        day_first = month_first = 0
        doubtful = None
        for row, text in self.whole[key(column)].drop_duplicates().items():
            one, other = parse_date(text, "day-first"), parse_date(text, "month-first")
            day_first += one is not None and other is None
            month_first += one is None and other is not None
            if one and other and one != other and doubtful is None:
                doubtful = f"row {row}: {text!r} could be {one} or {other}"
        if doubtful and not day_first and not month_first:
            raise InputError(
                f'{self.name}, {doubtful}; set date_order = "day-first" or "month-first" '
                "under [data] in the study"
            )
        return "month-first" if month_first > day_first else "day-first"


class Reader:
    """Reads the files of one folder, each once, and remembers their hashes."""

    def __init__(
        self,
        folder: Path | None = None,
        date_order: DateOrder | None = None,
        decimal: DecimalMark | None = None,
    ) -> None:
        self.folder = Path(folder or "")
        self.date_order = date_order
        self.decimal = decimal
        self.hashes: dict[str, str] = {}
        self._sheets: dict[str | Path, list[Sheet]] = {}

    def content(self, file: str | Path) -> bytes:
        """A file's bytes. A str is a name within the folder; a Path stands as it is."""
        content = read_bytes(self.folder / file if isinstance(file, str) else file)
        name = file if isinstance(file, str) else file.name
        self.hashes[name] = hashlib.sha256(content).hexdigest()
        return content

    def sheets(self, source: str | Path | pd.DataFrame) -> list[Sheet]:
        """The sheets that have something in them; at least one."""
        if isinstance(source, pd.DataFrame):
            name, sheets = "DataFrame", [sheet_of_frame(source, "DataFrame")]
        else:
            name = source if isinstance(source, str) else source.name
            if source not in self._sheets:
                self._sheets[source] = sheets_of(self.content(source), name)
            sheets = self._sheets[source]
        if not any(sheet.rows for sheet in sheets):
            raise InputError(f"{name}: it is empty")
        return [sheet for sheet in sheets if sheet.rows]

    def table(self, source: str | Path | pd.DataFrame, columns: Sequence[str]) -> Table:
        """The table whose header has these columns."""
        wanted = {key(column) for column in columns}
        sheets = self.sheets(source)
        found = [(*_find_header(sheet, wanted), sheet) for sheet in sheets]
        best = max(matches for matches, _, _ in found)
        candidates = [(row, sheet) for matches, row, sheet in found if matches == best]
        if best == len(wanted) and len(candidates) > 1:
            names = " and ".join(sheet.name for _, sheet in candidates[:2])
            raise InputError(f"{names} could both be the table; save the one to read on its own")
        header_row, sheet = candidates[0]
        body = {row: cells for row, cells in sheet.rows.items() if row > header_row}
        while body and _is_footnote(body[next(reversed(body))], sheet.rows[header_row]):
            body.popitem()
        table = self.build(sheet, sheet.rows[header_row], body)
        table.require(*columns)
        return table

    def build(self, sheet: Sheet, header: Row, body: dict[int, Row]) -> Table:
        """A table of some of a sheet's rows. Columns without a header are left out."""
        body = {row: cells for row, cells in body.items() if cells != header}
        if _has_row_names(header, body.values()):
            body = {row: cells[1:] for row, cells in body.items()}
        width = max((i + 1 for i, name in enumerate(header) if name), default=0)
        if len(body) * width > limits.CELLS:
            raise InputError(f"{sheet.name}: over the limit of {limits.CELLS:,} cells")
        problems = Problems()
        long = [row for row, cells in body.items() if any(cells[len(header) :])]
        if long and sheet.delimiter:
            cause = f"more cells than the header's {len(header)}"
            messages = (f"{sheet.name}, row {row}: {cause}: {body[row][-1]!r}" for row in long)
            problems.add(messages, len(long))
        grid = np.full((len(body), width), "", dtype=object)
        for position, cells in enumerate(body.values()):
            grid[position, : len(cells)] = cells[:width]
        keys = [key(name) for name in header[:width]]
        frame = pd.DataFrame(grid, pd.Index(list(body), dtype=int), keys, dtype=object)
        if "" in keys:
            frame = frame.drop(columns="")
            frame = frame[(frame != "").any(axis=1)]
        headers = {key(name): name for name in header if key(name)}
        notation = (sheet.delimiter, self.date_order, self.decimal)
        return Table(sheet.name, frame, frame, headers, *notation, problems)


def _find_header(sheet: Sheet, wanted: set[str]) -> tuple[int, int]:
    """How many of the wanted names the likeliest header has, and its row."""

    def likeness(row: int) -> tuple[int, bool]:
        names = [key(cell) for cell in sheet.rows[row] if cell]
        return len(wanted.intersection(names)), len(names) > 1

    row = max(islice(sheet.rows, _TITLE_ROWS), key=likeness)
    return likeness(row)[0], row


def _is_footnote(cells: Row, header: Row) -> bool:
    """A few words alone in a row. Digits first may be data, split by another delimiter."""
    first, *others = filter(None, cells)
    return len(header) > 1 and not others and bool(re.match(r"[*#]|[^\W\d]+:? \w", first))


def _has_row_names(header: Row, rows: Iterable[Row]) -> bool:
    """R's write.table starts every row but the header with its number."""
    rows = list(rows)
    numbered = all(len(cells) == len(header) + 1 and cells[0].isdigit() for cells in rows)
    return numbered and any(c[-1] for c in rows) and len({c[0] for c in rows}) == len(rows)


def _each(text: pd.Series, convert: Callable[[str], object]) -> pd.Series:
    """Convert each distinct text once."""
    codes, distinct = pd.factorize(text.to_numpy())
    converted = np.fromiter(map(convert, distinct), dtype=object, count=len(distinct))
    return pd.Series(converted[codes], text.index, dtype=object)


def _like_a_date(text: str) -> bool:
    return any(parse_date(text + year, "day-first") for year in ("", " 2000", " 1st"))


def _shown(text: str) -> str:
    if len(text) > _LONGEST_SHOWN:
        text = text[:_LONGEST_SHOWN] + "..."
    return f"{text!r} " if text else ""
