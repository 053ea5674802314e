"""Values that change with time."""

import datetime
from itertools import pairwise
from typing import Annotated

from pydantic import AfterValidator, Discriminator, Field, PositiveInt, Tag

from covjax.data.section import Section
from covjax.studies.values import NAME, Value


def shape_of(value: object) -> str:
    """Which form a value takes, so that an error speaks of that form alone."""
    if isinstance(value, list | tuple):
        return "(list)"
    return "(table)" if isinstance(value, dict | Section) else "(value)"


def in_order(points: list) -> list:
    """Check a list of dates, or of points that start with one."""
    dates = [point[0] if isinstance(point, tuple) else point for point in points]
    for earlier, later in pairwise(dates):
        if later <= earlier:
            raise ValueError(f"dates must rise, but {later} follows {earlier}")
    return points


class Regular(Section):
    """A fitted value every so many days, named `name1`, `name2`, ..."""

    every: PositiveInt
    name: str = Field(pattern=f"^{NAME.pattern}$")
    start: datetime.date | None = None


Dates = Annotated[list[datetime.date], AfterValidator(in_order)]
Points = Annotated[list[tuple[datetime.date, Value]], Field(min_length=1), AfterValidator(in_order)]
Curve = Annotated[
    Annotated[Value, Tag("(value)")]
    | Annotated[Points, Tag("(list)")]
    | Annotated[Regular, Tag("(table)")],
    Discriminator(shape_of),
]
