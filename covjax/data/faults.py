"""Gathering what is wrong with the input, to report it all at once."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice

import pandas as pd

from covjax.errors import InputError

_EACH_KIND = 5


class Problems:
    """Messages about bad input, of which `check` makes one error."""

    def __init__(self, messages: Iterable[str] = ()) -> None:
        self.messages = list(messages)

    def add(self, messages: Iterable[str], count: int) -> None:
        """Record the first few of `count` problems of one kind."""
        shown = list(islice(messages, _EACH_KIND))
        if count > len(shown):
            shown[-1] += f" (and {count - len(shown):,} more like it)"
        self.messages += shown

    def add_rows(self, rows: pd.DataFrame, cause: str) -> None:
        """Record a problem at the `place` of each row. `cause` is a format of its columns."""
        messages = (f"{row['place']}: {cause.format_map(row)}" for _, row in rows.iterrows())
        self.add(messages, len(rows))

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Record an InputError from the block, and carry on after it."""
        try:
            yield
        except InputError as error:
            self.messages += str(error).splitlines()

    def check(self) -> None:
        """Raise an InputError with a line per problem, if there are any."""
        if self.messages:
            raise InputError("\n".join(dict.fromkeys(self.messages)))
