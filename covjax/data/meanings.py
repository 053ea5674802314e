"""What the readers must know of a study's streams and strata."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Meanings:
    fractional: Collection[str] = ()
    """The streams whose values need not be whole."""
    signed: Collection[str] = ()
    """Those of them whose values may be negative."""
    strata: Mapping[str, list[str]] = field(default_factory=dict)
    takers: Mapping[tuple[str, ...], str] = field(default_factory=dict)
    """By a stream and its label or "" in each stratum, the stream that takes such rows.

    It is "" where two would have one name.
    """
