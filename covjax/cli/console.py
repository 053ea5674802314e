"""What the commands print. Users' text is never read as markup."""

import math
import time
from collections.abc import Iterable
from numbers import Integral, Real
from typing import TYPE_CHECKING

from rich import box
from rich.table import Table

from covjax.errors import InputError
from covjax.execution.progress import plain_console
from covjax.execution.progress import show_warnings as show_warnings

if TYPE_CHECKING:
    import pandas as pd

STARTED = time.monotonic()
"""When the command began, before its slow imports."""

_WIDTH_OF_A_LOG = 200


def say(text: str = "") -> None:
    plain_console().print(text, soft_wrap=True)


def say_notes(notes: Iterable[str]) -> None:
    for note in notes:
        say(f"Note: {note}")


def warn(text: str) -> None:
    plain_console(stderr=True).print(f"warning: {text}", style="yellow", soft_wrap=True)


def complain(text: str) -> None:
    for line in text.splitlines():
        plain_console(stderr=True).print(f"error: {line}", style="red", soft_wrap=True)


def cause(error: BaseException) -> str:
    """An error in words, with its type only where the words may not be enough."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, InputError | OSError | RuntimeError):
        return str(error)
    return f"{type(error).__name__}: {error}"


def show_table(frame: "pd.DataFrame") -> None:
    """Print a table, with its index if that has a name."""
    frame = frame.reset_index() if any(frame.index.names) else frame
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for name, dtype in frame.dtypes.items():
        table.add_column(
            str(name), justify="right" if dtype.kind in "iuf" else "left", overflow="fold"
        )
    for row in frame.itertuples(index=False):
        table.add_row(*map(_cell, row))
    console = plain_console()
    if not console.is_terminal:
        console.width = _WIDTH_OF_A_LOG
    console.print(table)


def _cell(value: object) -> str:
    if isinstance(value, Integral):
        return f"{value:,}"
    if not isinstance(value, Real):
        return str(value).removesuffix(" 00:00:00")
    if math.isnan(value):
        return "-"
    return f"{value:,.0f}" if abs(float(value)) >= 1000 else f"{value:.4g}"
