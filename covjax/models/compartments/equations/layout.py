"""What fixes the model's shapes. Every number is a row of one table, and is named by its row."""

from typing import Literal, NamedTuple

ONE, ZERO = 0, 1
"""The table's first rows."""

Kind = Literal["infection", "rate", "days", "dose", "arrival"]


class Compartment(NamedTuple):
    stages: int
    start: int
    """The row of its people on day 0."""
    naive: int
    """The row of its people when nobody is immune."""


class Force(NamedTuple):
    """A force of infection. With `is_r0`, the row of `transmission` holds R0."""

    transmission: int
    is_r0: bool
    outside: int
    by: tuple[tuple[int, int], ...]
    """Each infectious compartment, and the row of its weight."""


class Branch(NamedTuple):
    target: int | None
    share: int | None
    """None for what the flow's other branches leave."""


class Flow(NamedTuple):
    kind: Kind
    source: int | None
    branches: tuple[Branch, ...]
    number: int
    """The row of its rate, days or people a day, or of what multiplies its force."""
    driver: int = 0
    """Which force it follows, or which dose."""
    staged: bool = False
    split: bool = False
    """Whether each branch is a quantity too."""


class Layout(NamedTuple):
    steps: int
    """In a day."""
    days: int
    ages: int
    compartments: tuple[Compartment, ...]
    flows: tuple[Flow, ...]
    forces: tuple[Force, ...]
    curves: tuple[tuple[int, ...], ...]
    """By row and age, the curve that multiplies the table's cell, from 1; or 0 for none."""
    rest: int
    """The compartment that holds everyone else on day 0."""
    naive: int
    """The one that holds everyone else when nobody is immune."""
    ageing: bool
