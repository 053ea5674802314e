"""The values in an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from covjax.data import limits
from covjax.errors import InputError

UNCALCULATED = "=(no value)"
"""Stands for a formula that no spreadsheet has worked out, as a script writes them."""

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")


def read_pages(content: bytes, name: str) -> dict[str, list[list[object]]]:
    """Each sheet's rows, by its title."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            parts = [part for part in archive.namelist() if "worksheets/" in part]
            has_formulas = any(_FORMULA.search(archive.read(part)) for part in parts)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which are not read
            book = _open(content, stored=True)
            pages = {page.title: list(_cells(page, name)) for page in book.worksheets}
            values = {title: [[c.value for c in row] for row in pages[title]] for title in pages}
            if has_formulas:
                for title, row, column in _uncalculated(content, pages, name):
                    values[title][row][column] = UNCALCULATED
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in zip, XML or openpyxl
        raise InputError(f"{name}: not a readable xlsx workbook ({error})") from None
    return values


def _open(content: bytes, stored: bool) -> Any:
    import openpyxl  # slow to import, and seldom needed

    return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=stored)


def _cells(page: Any, name: str) -> Iterator[tuple[Any, ...]]:
    page.reset_dimensions()  # some programs record them wrongly
    cells = 0
    for row in islice(page.iter_rows(), limits.ROWS + 1):
        if (cells := cells + len(row)) > limits.CELLS:
            raise limits.exceeded(name, limits.CELLS, "cells")
        yield row


def _uncalculated(
    content: bytes, pages: dict[str, list[tuple[Any, ...]]], name: str
) -> list[tuple[str, int, int]]:
    book = _open(content, stored=False)
    formulas = {
        (page.title, row, column): pages[page.title][row][column]
        for page in book.worksheets
        for row, cells in enumerate(_cells(page, name))
        for column, cell in enumerate(cells)
        if cell.data_type == "f"
    }
    # XlsxWriter stores 0 for every formula, and asks the spreadsheet to work them out.
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        asks = any(
            b'fullCalcOnLoad="1"' in archive.read(part)
            for part in archive.namelist()
            if part.endswith("workbook.xml")
        )
    if asks and not any(cell.value for cell in formulas.values()):
        return list(formulas)
    # A formula that gave "" has the type of text.
    return [at for at, cell in formulas.items() if cell.value is None and cell.data_type == "n"]
