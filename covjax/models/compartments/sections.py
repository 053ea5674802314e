"""The `[compartments]` and `[flows]` of a study file, each entry valid by itself."""

import datetime
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from covjax.data import limits
from covjax.data.section import Section
from covjax.models.compartments.equations.layout import Kind
from covjax.study.curves import Curve
from covjax.study.schema import Name
from covjax.study.values import Share, Value

REST = "rest"
MOST_STAGES = 50
MOST_BRANCHES = 12


def is_by_age(number: object) -> bool:
    """Whether it is a list with an entry for each band, and not a curve's dated points."""
    if not isinstance(number, list):
        return False
    first = number[0] if number else None
    return not (isinstance(first, list | tuple) and first and not _is_point(first[0]))


def _is_point(entry: object) -> bool:
    return isinstance(entry, list | tuple) and bool(entry) and isinstance(entry[0], datetime.date)


def _form(number: object) -> str:
    return "(ages)" if is_by_age(number) else "(one)"


def _form_or_rest(number: object) -> str:
    return "(rest)" if number == REST else _form(number)


Rest = Annotated[Literal["rest"], Tag("(rest)")]
Number = Annotated[
    Annotated[Curve, Tag("(one)")] | Annotated[list[Curve], Tag("(ages)")], Discriminator(_form)
]
Part = Annotated[
    Annotated[Curve, Tag("(one)")] | Annotated[list[Curve], Tag("(ages)")] | Rest,
    Discriminator(_form_or_rest),
]
Start = Annotated[
    Annotated[Value, Tag("(one)")] | Annotated[list[Value], Tag("(ages)")] | Rest,
    Discriminator(_form_or_rest),
]
Shares = Annotated[
    Annotated[Share, Tag("(one)")] | Annotated[list[Share], Tag("(ages)")], Discriminator(_form)
]
Branches = Annotated[dict[str, Part], Field(min_length=1, max_length=MOST_BRANCHES)]
Destination = Annotated[
    Annotated[str, Tag("(name)")] | Annotated[Branches, Tag("(table)")],
    Discriminator(lambda to: "(table)" if isinstance(to, dict) else "(name)"),
]


class Compartment(Section):
    label: str | None = None
    start: Start | None = None
    start_share: Shares | None = None
    naive_share: Shares | None = None
    """Its share of each band when nobody is immune, for R0."""

    @model_validator(mode="after")
    def _starts_one_way(self) -> Self:
        if self.start is not None and self.start_share is not None:
            raise ValueError("give `start` or `start_share`, not both")
        return self


# The keys that make a flow of each kind, and those that may go with them.
_KINDS: dict[str, tuple[Kind, tuple[str, ...]]] = {
    "rate": ("rate", ("stages",)),
    "days": ("days", ("stages",)),
    "transmission": ("infection", ("by", "outside", "susceptibility", "stages")),
    "r0": ("infection", ("by", "outside", "susceptibility", "stages")),
    "like": ("infection", ("susceptibility", "stages")),
    "dose": ("dose", ("lag",)),
    "people": ("arrival", ()),
}
_NUMBERS = ("transmission", "r0", "outside", "susceptibility", "rate", "days", "people")


class Flow(Section):
    label: str | None = None
    source: str | None = Field(None, alias="from")
    to: Destination | None = None
    rate: Number | None = None
    days: Number | None = None
    stages: int | None = Field(None, ge=1, le=MOST_STAGES, strict=True)
    transmission: Number | None = None
    r0: Number | None = None
    by: dict[str, Number] | None = Field(None, min_length=1)
    outside: Number | None = None
    like: Name | None = None
    susceptibility: Number | None = None
    dose: int | None = Field(None, ge=1, le=limits.DOSES, strict=True)
    lag: int | None = Field(None, ge=0, le=limits.DAYS, strict=True)
    people: Number | None = None

    @property
    def kind(self) -> Kind:
        return next(kind for key, (kind, _) in _KINDS.items() if getattr(self, key) is not None)

    @property
    def branches(self) -> dict[str | None, Any]:
        """Each destination's share. None is the way out of the population."""
        return {**self.to} if isinstance(self.to, dict) else {self.to: REST}  # type: ignore[dict-item]

    def numbers(self) -> Iterator[tuple[str, Any]]:
        """Each number that it states, with its key."""
        yield from ((key, getattr(self, key)) for key in _NUMBERS if getattr(self, key) is not None)
        yield from ((f"by.{name}", weight) for name, weight in (self.by or {}).items())
        yield from ((f"to.{name}", share) for name, share in self.branches.items() if share != REST)

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        given = {key for key, value in self if value is not None} - {"label", "source", "to"}
        chosen = [key for key in _KINDS if key in given]
        if not chosen:
            raise ValueError(
                "say how fast it runs, with `rate`, `days`, `transmission`, `r0`, `like`, `dose` "
                "or `people`"
            )
        if len(chosen) > 1:
            raise ValueError(f"give `{chosen[0]}` or `{chosen[1]}`, not both")
        (key,) = chosen
        if extra := sorted(given - {key, *_KINDS[key][1]}):
            raise ValueError(f"a flow with `{key}` takes no `{extra[0]}`")
        if key == "people" and (self.source is not None or self.to is None):
            raise ValueError("`people` arrive from outside: give `to`, and no `from`")
        if key != "people" and self.source is None:
            raise ValueError("it needs `from`; or, for arrivals from outside, `people` a day")
        if key in ("transmission", "r0") and self.by is None:
            raise ValueError("it needs `by`: who infects, as in by = { infectious = 1 }")
        if is_by_age(self.r0):
            raise ValueError("r0: it is one number for all ages; give `susceptibility` by age")
        if list(self.branches.values()).count(REST) > 1:
            raise ValueError('to: only one share can be "rest"')
        return self
