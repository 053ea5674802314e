"""The one record of a warning: on standard error, in reports, in `run.json` and in Python."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

_MOST_LISTED = 6


@dataclass(frozen=True)
class Finding:
    """Something that may make a result wrong, or other than was asked for."""

    code: str
    """Its kind, such as "running-totals". Troubleshooting has a row for each."""
    message: str
    """What was found, and where."""
    advice: str = ""
    """What to try."""

    def __str__(self) -> str:
        return f"{self.message} {self.advice}".strip()


def merged(found: Mapping[str, Iterable[Finding]]) -> tuple[Finding, ...]:
    """Each finding once, after the names of the regions or runs that have it, unless all do."""
    places: dict[Finding, list[str]] = {}
    for name, own in found.items():
        for finding in dict.fromkeys(own):
            places.setdefault(finding, []).append(str(name))
    return tuple(
        finding
        if len(names) == len(found)
        else replace(finding, message=f"{', '.join(names)}: {finding.message}")
        for finding, names in places.items()
    )


def listed(names: Iterable[object]) -> str:
    distinct = list(dict.fromkeys(map(str, names)))
    if len(distinct) > _MOST_LISTED + 1:
        distinct[_MOST_LISTED:] = [f"{len(distinct) - _MOST_LISTED:,} more"]
    return " and ".join(filter(None, [", ".join(distinct[:-1]), *distinct[-1:]]))


def no_effect(place: str, cause: str, advice: str = "Remove it, or check the dates.") -> Finding:
    return Finding("no-effect", f"{place}: it has no effect, as {cause}.", advice)
