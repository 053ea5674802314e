"""A model's compartments and flows, as a diagram shows them."""

from typing import NamedTuple


class Box(NamedTuple):
    """A compartment, whose name is that of its quantity."""

    name: str
    label: str
    stages: int
    infectious: bool


class Arrow(NamedTuple):
    """One branch of a flow. Where an end is None, people enter or leave the population."""

    label: str
    source: str | None
    target: str | None
    infection: bool
    pulse: bool = False


class Structure(NamedTuple):
    boxes: list[Box]
    arrows: list[Arrow]
