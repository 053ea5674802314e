"""Limits on input, far above real use, so that a wrong file fails before it fills memory."""

from pathlib import Path

from covjax.errors import InputError

FILE_BYTES = 200_000_000
TOML_BYTES = 2_000_000
JSON_BYTES = 20_000_000
DEPTH = 50  # of tables and lists within one another
EXTENDS = 100  # studies or scenarios in a chain
NUMBERS = 200_000_000  # in one array of draws or particles, which is then 1.6 GB
ROWS = 2_000_000
COLUMNS = 2_000
CELLS = 20_000_000
DAYS = 3_660  # that one count covers
SPAN = 36_600  # days from the first observation to the last
YEARS = range(1600, 2200)
BANDS = 120
DOSES = 20
COUNT = 10**10


def exceeded(name: str, limit: int, unit: str) -> InputError:
    return InputError(f"{name}: over the limit of {limit:,} {unit}")


def check(name: object, size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise exceeded(str(name), limit, unit)


def read_bytes(path: Path, most: int | None = None) -> bytes:
    """The content of an input file, if it is there and has at `most` so many, or `FILE_BYTES`."""
    most = most or FILE_BYTES
    try:
        check(path, path.stat().st_size, most, "bytes")
        with path.open("rb") as stream:
            # A pipe does not know its size.
            content = stream.read() if path.is_file() else stream.read(most + 1)
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder, not a file") from None
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    check(path, len(content), most, "bytes")
    return content
