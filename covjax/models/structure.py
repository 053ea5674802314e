"""A model's compartments and flows, as a diagram shows them."""

from typing import Literal, NamedTuple


class Box(NamedTuple):
    """A compartment or a variable, whose name is that of its quantity."""

    name: str
    label: str
    stages: int
    infectious: bool
    variable: bool = False


class Arrow(NamedTuple):
    """One branch of a flow. Where an end is None, people enter or leave the population."""

    label: str
    source: str | None
    target: str | None
    infection: bool
    kind: Literal["flow", "pulse", "influence"] = "flow"
    """An influence moves nobody: it leads to or from a variable."""


class Structure(NamedTuple):
    boxes: list[Box]
    arrows: list[Arrow]
