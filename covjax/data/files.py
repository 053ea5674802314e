"""The `[data]` table of a study: which files to read, and how."""

import datetime
from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from covjax.data import limits
from covjax.data.ages import parse_band
from covjax.data.section import Section

DateOrder = Literal["day-first", "month-first"]
DecimalMark = Literal[".", ","]


class People(Section):
    """A table of populations. `regions` gives the name of each region in `region_column`."""

    file: str
    where: dict[str, str] = Field(default_factory=dict)
    region_column: str = "region"
    regions: dict[str, str] = Field(default_factory=dict)


class Warwick(Section):
    """The household model's MATLAB files, and the regions in the order of their rows."""

    folder: str
    regions: list[str]


class Contacts(Section):
    """A contact survey (with `country`), or a matrix of daily contacts per person or per pair."""

    file: str
    per_pair: bool = False
    country: str | None = None
    top_age: int | None = Field(default=None, ge=0)
    ages: list[int] | None = Field(default=None, min_length=1, max_length=limits.BANDS)

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        if self.country is None and self.top_age is not None:
            raise ValueError("top_age is for a survey, which also needs country")
        if self.country is not None and (self.ages is not None or self.per_pair):
            raise ValueError("give country for a survey or ages for a matrix, not both")
        if self.ages and (self.ages[0] != 0 or any(a >= b for a, b in pairwise(self.ages))):
            raise ValueError("ages must start at 0 and increase")
        return self


class Doses(Section):
    """Doses given: a row per dose number, or with `columns` a column for each."""

    file: str
    age: str = "age"
    columns: list[str] | None = Field(default=None, min_length=1, max_length=limits.DOSES)
    mrna: list[str] = Field(default_factory=list)
    mrna_below_age: int = Field(default=0, ge=0)


class Source(Section):
    """How columns of a wide table make a stream. `{band}` in a name stands for each band."""

    stream: str
    file: str
    count: str
    add: str | None = None
    bands: list[str] = Field(default=["all"], min_length=1, max_length=limits.BANDS)
    pool: list[str] = Field(default_factory=list)
    total: str | None = None
    negatives: str | None = None
    subtract: str | None = None
    where: dict[str, str] = Field(default_factory=dict)
    start: datetime.date | None = None
    end: datetime.date | None = None
    days: int | None = Field(default=None, ge=1, le=limits.DAYS)
    empty: Literal["missing", "zero"] = "missing"
    negative: Literal["refuse", "missing"] = "refuse"
    unless: list[str] = Field(default_factory=list)

    @field_validator("bands", "pool")
    @classmethod
    def _canonical(cls, bands: list[str]) -> list[str]:
        return [parse_band(band).label for band in bands]

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.total and self.negatives:
            raise ValueError("give total or negatives, not both")
        if len(self.bands) > 1 and "{band}" not in self.count:
            raise ValueError("with several bands, count must contain {band}")
        for band in self.bands if self.pool else ():
            if sum(parse_band(wide).contains(parse_band(band)) for wide in self.pool) != 1:
                raise ValueError(f"the band {band} must lie in one of the bands in pool")
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"start {self.start} is after end {self.end}")
        return self


class Context(Section):
    """A daily series that is shown and never fitted: (value - subtract) / divide_by."""

    name: str
    file: str
    value: str
    subtract: str | None = None
    divide_by: str | None = None


class DataFiles(Section):
    """A study's input files, by paths relative to the data folder."""

    population: People | None = None
    warwick: Warwick | None = None
    contacts: Contacts | None = None
    contact_ratios: str | None = None
    care_home_beds: str | None = None
    doses: Doses | None = None
    observations: str | None = None
    sources: list[Source] = Field(default_factory=list)
    sources_optional: bool = False
    context: list[Context] = Field(default_factory=list)
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None

    @field_validator("population", "contacts", "doses", mode="before")
    @classmethod
    def _name_alone(cls, value: object) -> object:
        return {"file": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _has_people(self) -> Self:
        if (self.population is None) == (self.warwick is None):
            raise ValueError("give `population`, or for the household model `warwick`")
        return self

    @property
    def names(self) -> list[str]:
        """Every file or folder that is read, once each. The first has the population."""
        tables = [self.population, self.contacts, self.doses, *self.context]
        observed = [self.observations] if self.observations else [s.file for s in self.sources]
        named = [self.warwick.folder if self.warwick else None, *(t.file for t in tables if t)]
        others = [self.contact_ratios, self.care_home_beds, *observed]
        return list(dict.fromkeys(filter(None, named + others)))
