"""All that a problem is made from. Workers, checkpoints and run folders get this and no more."""

import datetime
from dataclasses import dataclass
from typing import NamedTuple

from covjax.data.region import RegionData
from covjax.models.contract import Model
from covjax.study.scenario import Scenario
from covjax.study.schema import Study


class Alongside(NamedTuple):
    """What gives one region of a joint fit the same parameters and shapes as the others."""

    parameters: list[str]
    """Those that some region's observations depend on."""
    longest: dict[str, int]
    """By stream, the most days that a count covers."""
    terms: dict[str, int] | None = None
    """By stream, how many probabilities make up that of a censored value."""


@dataclass(frozen=True, eq=False)
class Recipe:
    model: Model
    study: Study
    data: tuple[RegionData, ...]
    """One region's, unless the problem is `joint`."""
    assumptions: str
    until: datetime.date
    joint: bool = False
    last: datetime.date | None = None
    """The day to which the model runs on past `until`."""
    scenario: Scenario | None = None
    alongside: Alongside | None = None
    padding: int = 0
    """How many of the last days are there only to round the period up."""
