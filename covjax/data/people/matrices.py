"""Contact matrices as they are published: a square, or a row for each pair of ages."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
from jaxtyping import Float

from covjax.data import limits
from covjax.data.remarks import Remarks, tally
from covjax.data.schema import Contacts
from covjax.data.tables.ages import band_or_none, parse_age
from covjax.data.tables.cells import is_number, key
from covjax.data.tables.repeats import added, once, without_totals_of_parts
from covjax.data.tables.selection import (
    age_labels,
    parts_of,
    region_labels,
    region_rows,
    unread_columns,
    wanted_rows,
)
from covjax.data.tables.sheets import Row, Sheet
from covjax.data.tables.table import Reader
from covjax.errors import InputError

Matrix = Float[np.ndarray, "age age"]


def read_pairs(
    reader: Reader, contacts: Contacts, region: str, said: Remarks
) -> tuple[list[int], Matrix]:
    """As `read_matrix`, from the columns `age`, `contact_age` and `count`."""
    own, other, count = contacts.age or "", contacts.contact_age or "", contacts.count or ""
    table = reader.table(contacts.file, [own, other, count], sheet=contacts.sheet)
    if len(region_labels(contacts, region)) > 1:
        raise InputError(f"{table.name}: contact rates of several regions cannot be added up")
    table = region_rows(wanted_rows(table, contacts, said), contacts, region, (), said)
    table.filled(own, other, count)
    table.problems.check()
    rows = parts_of(table, contacts.sum_over).assign(
        row=table.cells.index,
        age=age_labels(table, contacts, own, parse_age),
        met=age_labels(table, contacts, other, parse_age),
        count=table.numbers(count),
    )
    table.refuse(rows["count"] < 0, count, "is negative")
    table.problems.check()
    unread = unread_columns(table, [own, other, count, *contacts.sum_over])
    cell, name = ["age", "met", "part"], "the rate for ages {age} with {met}"
    if contacts.repeated == "add":
        rows = added(rows, cell, said)
    rows = once(table, rows, cell, name, unread, said, "accept" if contacts.repeated else "refuse")
    table.problems.check()
    if contacts.sum_over:
        rows = without_totals_of_parts(rows, ["age", "met"], contacts.sum_over, said)
        tally(said, f"added up {{}} over {' and '.join(contacts.sum_over)}", rows["row"])
    labels = sorted({*rows["age"], *rows["met"]}, key=lambda label: parse_age(label).low)
    lows = [parse_age(label).low for label in labels]
    if lows[:1] != [0] or len(set(lows)) < len(lows) or len(lows) > limits.BANDS:
        raise InputError(f"{table.name}: its bands must start at 0, and each at another age")
    square = rows.groupby(["age", "met"])["count"].sum().unstack().reindex(labels, columns=labels)
    for down, across in np.argwhere(square.isna().to_numpy())[:1]:
        raise InputError(f"{table.name}: no row for ages {labels[down]} with {labels[across]}")
    if not square.to_numpy().any():
        raise InputError(f"{table.name}: every contact rate is 0")
    return lows, square.to_numpy()


def read_matrix(
    reader: Reader, contacts: Contacts, ages: Sequence[int]
) -> tuple[list[int], Matrix]:
    """The lower ends of a matrix's bands, and its values in the order of those."""
    sheet, *others = reader.sheets(contacts.file, contacts.sheet)
    if others:
        raise InputError(f"{contacts.file}: it has several sheets; give sheet, or save one alone")
    renamed = {key(label): band for label, band in contacts.age_labels.items()}
    if renamed:
        cells = {n: tuple(renamed.get(key(c), c) for c in row) for n, row in sheet.rows.items()}
        sheet = sheet._replace(rows=cells)
    header, labels, body = _square(sheet)
    size = len(body)
    names = tuple(f"column {number}" for number in range(1, size + 1))
    table = reader.build(sheet, names, body)
    table.filled(*names)
    columns = [table.numbers(name) for name in names]
    for name, column in zip(names, columns, strict=True):
        table.refuse(column < 0, name, "is negative")
    table.problems.check()
    values = np.column_stack(columns)
    if not values.any():
        raise InputError(f"{sheet.name}: every contact rate is 0")
    across, down = _lower_ends(header), _lower_ends(labels)
    lows = sorted(across or down or contacts.ages or ages)
    if across and down and sorted(down) != lows:
        raise InputError(f"{sheet.name}: the rows and the columns have different age bands")
    if contacts.ages and contacts.ages != lows:
        raise InputError(f"{sheet.name}: its bands start at {lows}, not at {contacts.ages}")
    if len(lows) != size:
        raise InputError(
            f"{sheet.name}: the matrix has {size} bands, not {len(lows)}; list their lower ends "
            "as ages under [data.contacts] in the study"
        )
    rows, columns_order = (np.argsort(order or lows) for order in (down or across, across or down))
    return lows, values[np.ix_(rows, columns_order)]


def _square(sheet: Sheet) -> tuple[Row, Row, dict[int, Row]]:
    """Split a sheet into column labels, row labels and the square of values."""
    rows = {}
    for number, cells in sheet.rows.items():
        last = max(position for position, cell in enumerate(cells) if cell)
        rows[number] = cells[: last + 1]
    width = max(map(len, rows.values()))
    if width > limits.BANDS + 1:
        raise InputError(f"{sheet.name}: over the limit of {limits.BANDS} bands")
    if width > 2:
        rows = {number: cells for number, cells in rows.items() if len(cells) > 1}  # titles
    while all(not cells[0] for cells in rows.values()):
        rows, width = {number: cells[1:] for number, cells in rows.items()}, width - 1
    first = next(iter(rows.values()))
    if (named := _by_header(first, dict(list(rows.items())[1:]))) is not None:
        return named
    headed = not is_number(first[-1]) or not first[0] or not is_number(first[0])
    if not is_number(first[0]) and is_number(first[-1]) and len(rows) == width - 1:
        headed = False  # row labels alone
    headed = headed or len(first) < width or len(rows) == width + 1
    size = len(rows) - headed
    if not size or width - size not in (0, 1):
        raise InputError(f"{sheet.name}: {size} rows of {width} cells are not a square matrix")
    body = dict(list(rows.items())[headed:])
    labels = tuple(cells[0] for cells in body.values()) if width > size else ()
    values = {number: cells[width - size :] for number, cells in body.items()}
    return first[-size:] if headed else (), labels, values


def _by_header(header: Row, body: dict[int, Row]) -> tuple[Row, Row, dict[int, Row]] | None:
    """If the header names the bands, the rows' labels may be in any column, among other ones."""
    bands = [place for place, cell in enumerate(header) if _is_band(cell)]
    if len(bands) != len(body) or not bands or any(len(row) > len(header) for row in body.values()):
        return None
    columns = list(zip_longest(header, *body.values(), fillvalue=""))
    labels = [column[1:] for place, column in enumerate(columns) if place not in bands]
    labels = [cells for cells in labels if all(map(_is_band, cells))]
    if len(labels) != 1:
        return None
    rows = zip(*(columns[place] for place in bands), strict=True)
    return next(rows), labels[0], dict(zip(body, rows, strict=True))


def _is_band(text: str) -> bool:
    return bool(band_or_none(text, parse_age)) and not is_number(text)


def _lower_ends(labels: Row) -> list[int]:
    """Where the labelled bands start; nothing if the labels are only names or numbering."""
    try:
        bands = [parse_age(label) for label in labels]
    except InputError:
        return []
    lows = [band.low for band in bands]
    numbering = all(band.low == band.high for band in bands) and lows == list(range(len(lows)))
    return lows if 0 in lows and len(set(lows)) == len(lows) and not numbering else []
