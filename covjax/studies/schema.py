"""A study file, validated."""

import datetime
from fnmatch import fnmatchcase
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeInt, StringConstraints, model_validator

from covjax.data.files import DataFiles
from covjax.data.section import Section
from covjax.errors import unknown
from covjax.models.pathways.counts import FLOWS, STOCKS, SUMS
from covjax.studies.priors import Parameter, Prior, day_number
from covjax.studies.sections import (
    Curves,
    Infection,
    RegularCurve,
    Severity,
    Stays,
    Test,
    Vaccination,
    Variant,
)
from covjax.studies.streams import Stream, band_weights
from covjax.studies.values import BAND, NAME, Formula, parameters_in, parse_value

FORMAT_VERSION = 1
MOST_DAYS = 20_000
MOST_BANDS = 120

Name = Annotated[str, StringConstraints(pattern=f"^{NAME.pattern}$")]
Points = list[tuple[datetime.date, float | str]]


class Report(Section):
    """What results are shown against."""

    basic_severity_date: datetime.date | None = None
    total: str = "total"
    events: list[tuple[datetime.date, str]] = Field(default_factory=list)
    notes: list[str] = Field(default_factory=list)


class Study(Section):
    """All that is particular to one analysis."""

    format_version: Literal[1]
    name: str
    title: str | None = None
    model: Literal["pathways"] = "pathways"
    origin: datetime.date
    end: datetime.date
    regions: list[str] = Field(min_length=1)
    ages: list[NonNegativeInt] = Field(min_length=1, max_length=MOST_BANDS)
    infection: Infection = Infection()
    severity: Severity
    stays: Stays = Stays()
    curves: Curves
    vaccination: Vaccination = Vaccination()
    variants: dict[Name, Variant] = Field(min_length=1)
    tests: dict[Name, Test] = Field(default_factory=dict)
    streams: dict[Name, Stream] = Field(min_length=1)
    parameters: dict[str, Parameter]
    report: Report = Report()
    assumptions: dict[str, dict[str, Any]] = Field(default_factory=dict)
    data: DataFiles

    @property
    def quantities(self) -> list[str]:
        """The rows of the model's daily counts."""
        return [*FLOWS, *STOCKS, *self.tests]

    def day(self, date: datetime.date) -> int:
        return (date - self.origin).days

    def points(self, curve: str) -> Points:
        """A curve's dates and values, in whichever form it was written."""
        written = getattr(self.curves, curve)
        if isinstance(written, list):
            return written
        if not isinstance(written, RegularCurve):
            return [(self.origin, written)]
        start = written.start or self.origin
        days = range(0, max((self.end - start).days, 0) + written.every, written.every)
        return [
            (start + datetime.timedelta(day), Formula(f"{written.name}{number}"))
            for number, day in enumerate(days, 1)
        ]

    def parameter_names(self) -> list[str]:
        """Every parameter, fixed or fitted, for the bands that the streams list."""
        curves = [self.points(curve) for curve in Curves.model_fields]
        streams = [
            stream.in_band(band) for stream in self.streams.values() for band in stream.bands or ()
        ]
        unbanded = [name for name in parameters_in(self.streams) if BAND not in name]
        names = parameters_in([curves, self.variants, self.timeless_sections(), streams])
        return list(dict.fromkeys(names + unbanded))

    def timeless_sections(self) -> list[object]:
        return [self.infection, self.severity, self.stays, self.vaccination, self.tests]

    def parameter(self, name: str) -> Parameter:
        """The entry under this name, or else under the longest pattern that matches it."""
        matches = [key for key in self.parameters if fnmatchcase(name, key)]
        if not matches:
            raise ValueError(f"parameters: {name!r} has no prior and no fixed value")
        return self.parameters[name if name in matches else max(matches, key=len)]

    def prior(self, name: str) -> Prior:
        parameter = self.parameter(name)
        try:
            return Prior(parameter, self.origin)
        except ValueError as error:
            raise ValueError(f"parameters.{name}: {error}") from None

    def span(self, value: float | str | datetime.date) -> tuple[float, float]:
        """The least and the most that a value can be."""
        term = parse_value(self.day(value) if isinstance(value, datetime.date) else value)
        ends = [1.0, 1.0]
        if term.parameter is not None:
            fixed = self.parameter(term.parameter).fixed
            prior = self.prior(term.parameter) if fixed is None else None
            ends = (
                [prior.lower, prior.upper] if prior else [day_number(fixed or 0, self.origin)] * 2
            )
        if term.divides:
            ends = [1 / end if end else float("inf") for end in reversed(ends)]
        return term.coefficient * ends[0], term.coefficient * ends[1]

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not 0 < self.day(self.end) <= MOST_DAYS:
            raise ValueError(f"end: must be 1 to {MOST_DAYS:,} days after `origin`")
        if self.ages[0] != 0 or any(high <= low for low, high in pairwise(self.ages)):
            raise ValueError("ages: the bands' lower ends must start at 0 and rise")
        for key, profile in self.severity:
            if isinstance(profile, list) and len(profile) != len(self.ages):
                raise ValueError(
                    f"severity.{key}: {len(profile)} values for {len(self.ages)} bands"
                )
        self._check_parameters()
        self._check_variants()
        self._check_streams()
        return self

    def _check_parameters(self) -> None:
        names = self.parameter_names()
        for name in names:
            fixed = self.parameter(name).fixed
            if fixed is None:
                self.prior(name)
            elif not 0 <= day_number(fixed, self.origin) < float("inf"):
                raise ValueError(f"parameters.{name}: a fixed value must be finite, 0 or more")
        by_band = [name.replace(BAND, "*") for name in parameters_in(self.streams)]
        for key in self.parameters:
            used = key in names or any(fnmatchcase(key, pattern) for pattern in by_band)
            if not used and NAME.fullmatch(key):
                raise ValueError(f"parameters: {unknown('parameter', key, names)}")
        shares = {
            "curves.confirmed_on_arrival": [v for _, v in self.points("confirmed_on_arrival")]
        }
        shares |= {f"variants.{k}": [v.cross_protection] for k, v in self.variants.items()}
        shares |= {f"tests.{k}": [test.positive_share] for k, test in self.tests.items()}
        for place, values in shares.items():
            for value in values:
                if self.span(value)[1] > 1:
                    raise ValueError(f"{place}: {value!r} is a share, and must not pass 1")

    def _check_variants(self) -> None:
        starts = [0]
        for index, (name, variant) in enumerate(self.variants.items()):
            if (variant.after is None) != (index == 0):
                raise ValueError(f"variants.{name}: every variant but the first needs `after`")
            if variant.after is not None:
                if self.day(variant.after) <= starts[-1]:
                    raise ValueError(f"variants.{name}.after: must be later than the one before")
                starts.append(self.day(variant.after))
            if self.span(variant.seeding_date)[0] < starts[-1]:
                first = variant.after or self.origin
                raise ValueError(f"variants.{name}.seeding_date: must not be before {first}")
            infectious = self.span(self.infection.symptomatic_infectious_days)[1]
            if index > 0 and variant.serial_interval_alone is not None:
                raise ValueError(f"variants.{name}: only the first has a `serial_interval_alone`")
            paces = (variant.serial_interval, variant.serial_interval_alone or 0)
            slowest = max(self.span(pace)[1] for pace in paces)
            if infectious * slowest >= self.span(self.infection.onset_to_admission_days)[0]:
                raise ValueError(
                    f"variants.{name}: symptomatic_infectious_days × serial_interval must stay "
                    "below onset_to_admission_days"
                )
            self._check_effectiveness(name, variant)

    def _check_effectiveness(self, name: str, variant: Variant) -> None:
        protecting = self.vaccination.protecting
        if variant.effectiveness is None and protecting:
            raise ValueError(f"variants.{name}: needs `effectiveness`, as the study has a vaccine")
        for outcome, entries in variant.effectiveness or ():
            place = f"variants.{name}.effectiveness.{outcome}"
            if entries is not None and len(entries) != len(protecting):
                classes = ", ".join(protecting) or "there are none"
                raise ValueError(f"{place}: needs one entry for each protecting class ({classes})")
            for entry, kind in zip(entries or (), protecting, strict=False):
                if entry == "derived" and self.vaccination.classes[kind].wanes_like is None:
                    raise ValueError(f'{place}: {kind!r} needs `wanes_like` to be "derived"')

    def _check_streams(self) -> None:
        if taken := set(self.tests) & {*FLOWS, *STOCKS, *SUMS}:
            raise ValueError(f"tests: the model already has a quantity named {min(taken)!r}")
        known = [*self.quantities, *SUMS]
        for name, stream in self.streams.items():
            for quantity in (stream.quantity, stream.against or stream.quantity):
                if quantity not in known:
                    raise ValueError(f"streams.{name}: {unknown('quantity', quantity, known)}")
            for band in stream.bands or ():
                try:
                    band_weights(band, self.ages, stream.weights)
                except ValueError as error:
                    raise ValueError(f"streams.{name}: {error}") from None
