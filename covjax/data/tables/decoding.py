"""Bytes as text, with no guess that is silent, or that could change a name."""

import codecs
import re
import unicodedata
from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

from charset_normalizer import from_bytes

from covjax.errors import InputError

_WESTERN = "cp1252"
_MARKED = ["utf_16", "utf_32"]  # by their first bytes
# What spreadsheets save. Left to itself, the detector takes French for Korean Johab.
_SAVED = [
    *("utf_16_le", "utf_16_be", *(f"cp{page}" for page in range(1250, 1258)), "cp874"),
    *("gb18030", "cp932", "cp949", "cp950", "iso8859_2", "cp850", "mac_roman"),
]
_ADVICE = 'save it as UTF-8, or set encoding under [data] in the study, such as encoding = "cp1252"'


class Clues(NamedTuple):
    """What a study says of a file's text."""

    names: Collection[str] = ()  # that it looks for
    encoding: str | None = None  # of any file that is not in Unicode
    takes_names: bool = False  # from the file, so that every letter matters


def known_encoding(encoding: str) -> str:
    try:
        "".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(f'unknown encoding {encoding!r}; give one such as "cp1252"') from None
    return encoding


def decode(content: bytes, name: str, clues: Clues, advice: str = _ADVICE) -> tuple[str, str]:
    """The text; and its encoding, or '' for UTF-8."""
    with suppress(UnicodeDecodeError):
        if b"\0" not in content:
            return content.decode("utf-8-sig"), ""
    allowed = [*_MARKED, *([known_encoding(clues.encoding)] if clues.encoding else _SAVED)]
    # Tables are not prose, so no reading is dropped for looking odd.
    matches = from_bytes(content, cp_isolation=allowed, threshold=1e9, preemptive_behaviour=False)
    oddness = {one: match.chaos for match in matches for one in match.could_be_from_charset}
    if clues.encoding:
        oddness.setdefault(clues.encoding, 0)  # it may be one that the detector does not know
    shown = {one: _names_shown(content, one, clues.names) for one in oddness}
    readings = {one: names for one, names in shown.items() if names is not None}
    if not readings and b"\0" in content:
        raise InputError(f"{name}: not a table that covjax reads; save it as CSV (UTF-8) or xlsx")
    every = set[str]().union(*readings.values())
    if not every and (not readings or (not clues.encoding and _is_mostly_utf8(content))):
        try:
            content.decode(clues.encoding or "utf-8")
        except UnicodeDecodeError as error:
            row, byte = content.count(b"\n", 0, error.start) + 1, content[error.start]
            cause = f"the byte {byte:#x} is not {clues.encoding or 'UTF-8, unlike the rest'}"
            raise InputError(f"{name}, row {row}: {cause}; {advice}") from None
    fitting = [one for one, names in readings.items() if names == every]
    chosen = _WESTERN if _WESTERN in fitting else next(iter(fitting), "")
    text = content.decode(chosen) if chosen else ""
    rivals = (one for one in fitting if oddness[one] <= oddness[chosen] or chosen != _WESTERN)
    if not chosen or (clues.takes_names and any(content.decode(one) != text for one in rivals)):
        raise InputError(f"{name}: too little text to tell which encoding it is in; {advice}")
    return text.removeprefix("\ufeff"), codecs.lookup(chosen).name


def _names_shown(content: bytes, encoding: str, names: Collection[str]) -> set[str] | None:
    """The names beyond ASCII in this reading; None if it is not one of a table or a study."""
    try:
        text = content.decode(encoding).casefold()
    except UnicodeError:
        return None
    if "\0" in text or not re.search(r"[\r\n,;\t=]", text):
        return None
    wanted = {unicodedata.normalize("NFC", one).casefold() for one in names if not one.isascii()}
    return {one for one in wanted if one in text}


def _is_mostly_utf8(content: bytes) -> bool:
    """Such text would be garbled, not mended, by another encoding."""
    text = content.decode("utf-8", "replace")
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return beyond_ascii >= 2 * text.count("\ufffd") and "\0" not in text
