"""Where each public data set comes from, as `catalogue.toml` lists it."""

import datetime
import tomllib
from pathlib import Path
from typing import Any, NamedTuple


class Bundle(NamedTuple):
    """Many small files for a subfolder, with the SHA-256 of their blob hashes joined in order."""

    folder: str
    paths: tuple[str, ...]
    digest: str


class Origin(NamedTuple):
    """Files at one commit of a GitHub repository: git's blob hash by path."""

    repository: str
    commit: str
    licence: str
    files: dict[str, str]
    bundles: tuple[Bundle, ...] = ()


def _bundle(folder: str, path: str, first_week: datetime.date, weeks: int, digest: str) -> Bundle:
    dates = (first_week + datetime.timedelta(weeks=n) for n in range(weeks))
    return Bundle(folder, tuple(path.format(week=date) for date in dates), digest)


def _origin(table: dict[str, Any]) -> Origin:
    bundles = tuple(_bundle(**one) for one in table.pop("bundles", ()))
    return Origin(**table, bundles=bundles)


_LISTED = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
DATA_SETS = {name: tuple(map(_origin, tables)) for name, tables in _LISTED.items()}
