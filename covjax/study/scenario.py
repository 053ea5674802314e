"""What every model's scenarios can change."""

import datetime
from typing import Annotated, Self

import numpy as np
import pandas as pd
from jaxtyping import Float
from pydantic import Field, model_validator

from covjax.data.section import Section

NO_TRANSMISSION = "the model marks nothing as its transmission, so none can be changed"
Fraction = Annotated[float, Field(ge=0, le=1)]
Amount = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class Period(Section):
    """From `start` to `end`, both included. Without an end, it lasts."""

    start: datetime.date
    end: datetime.date | None = None

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.end is not None and self.end < self.start:
            raise ValueError(f"it ends on {self.end}, before it starts on {self.start}")
        return self


class Scaling(Period):
    factor: Amount


class Scenario(Section):
    """A change to a fitted history. With nothing set, it changes nothing."""

    label: str | None = None
    group: str | None = None
    vaccination: bool = True
    transmission: list[Scaling] = Field(default_factory=list)

    @property
    def changes(self) -> list[str]:
        """The keys that are not at their defaults."""
        unchanged = type(self)()
        return [key for key, value in self if value != getattr(unchanged, key)]

    def scaling(self, dates: pd.DatetimeIndex) -> Float[np.ndarray, "day"]:
        """What multiplies transmission on each day."""
        factors = np.ones(len(dates))
        for period in self.transmission:
            end = period.end or datetime.date.max
            factors[(dates.date >= period.start) & (dates.date <= end)] *= period.factor
        return factors
