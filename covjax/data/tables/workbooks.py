"""The values in an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import chain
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
            books = [part for part in archive.namelist() if part.endswith("workbook.xml")]
            asks = any(b'fullCalcOnLoad="1"' in archive.read(part) for part in books)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which are not read
            pages: dict[str, list[list[object]]] = {}
            # Only the first reading tells a formula, and only the second has its value.
            formulas = {
                (title, row, column)
                for title, row, cells in (_rows(content, name, False) if has_formulas else ())
                for column, cell in enumerate(cells)
                if cell.data_type == "f"
            }
            blank = []
            for title, row, cells in _rows(content, name, True):
                pages.setdefault(title, []).append([cell.value for cell in cells])
                # A formula that gave "" has the type of text.
                empty = (n for n, c in enumerate(cells) if c.value is None and c.data_type == "n")
                blank += [(title, row, n) for n in empty if (title, row, n) in formulas]
        # XlsxWriter stores 0 for every formula, and asks the spreadsheet to work them out.
        none_stored = asks and not any(pages[title][row][n] for title, row, n in formulas)
        for title, row, column in formulas if none_stored else blank:
            pages[title][row][column] = UNCALCULATED
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in zip, XML or openpyxl
        raise InputError(f"{name}: not a readable xlsx workbook ({error})") from None
    return pages


def _rows(content: bytes, name: str, stored: bool) -> Iterator[tuple[str, int, tuple[Any, ...]]]:
    """Each sheet's title with each of its rows, at least one. The limit on cells is for all."""
    import openpyxl  # slow to import, and seldom needed

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=stored)
    cells = 0
    for page in book.worksheets:
        page.reset_dimensions()  # some programs record them wrongly
        for number, row in enumerate(chain(page.iter_rows(), [()])):
            limits.check(name, number, limits.ROWS, "rows")
            limits.check(name, cells := cells + max(len(row), 1), limits.CELLS, "cells")
            yield page.title, number, row
