"""The error that bad input raises, and help in wording it."""

from collections.abc import Iterable
from difflib import get_close_matches

_MOST_LISTED = 12


class InputError(ValueError):
    """A file, name or value from the user cannot be used. Commands exit with status 2."""


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is not a known `kind`, with the nearest name or else the choices."""
    choices = list(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(name.lower(), by_lower_case, n=1)
    message = f"unknown {kind} {name!r}"
    if nearest:
        return f"{message}; did you mean {by_lower_case[nearest[0]]!r}?"
    if not choices:
        return message
    more = ", ..." if len(choices) > _MOST_LISTED else ""
    return f"{message}; choose from {', '.join(choices[:_MOST_LISTED])}{more}"
