"""A study of compartments and flows, validated."""

import datetime
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from covjax.data.schema import Covariate
from covjax.data.section import unless_used
from covjax.errors import unknown
from covjax.models.compartments import routes
from covjax.models.compartments.scenario import CompartmentsScenario
from covjax.models.compartments.sections import REST, Compartment, Flow, is_by_age
from covjax.study.curves import curve_values
from covjax.study.scenario import Scenario
from covjax.study.schema import Name, Study
from covjax.study.vocabulary import Matrix, Vocabulary

MOST_COMPARTMENTS = 100
MOST_FLOWS = 300
MOST_SLOTS = 500
MOST_EDGES = 2_000
MOST_STEPS = 96
MOST_CELLS = 50_000_000
INFECTIONS = "infections"

_MOST_OUTCOMES = 4
# Shares such as thirds are written to a few decimals.
_SHARE_TOLERANCE = 1e-6
_RESERVED = (
    *("date", "day", "run", "population", "rest", "rt", "rt_effective", "ihr", "hfr", "ifr"),
    *("prevalence", "ever_infected", "restrictions"),
)


class CompartmentsStudy(Study):
    TAKES_EXPRESSIONS: ClassVar = True
    SCENARIO: ClassVar = CompartmentsScenario

    model: Literal["compartments"]
    steps_per_day: int = Field(4, ge=1, le=MOST_STEPS, strict=True)
    ageing: bool = False
    compartments: dict[Name, Compartment] = Field(min_length=1)
    flows: dict[Name, Flow] = Field(min_length=1)
    strata: dict[Name, list[str]] = unless_used({})
    covariates: dict[Name, Covariate] = unless_used({})
    matrices: dict[Name, Matrix] = unless_used({})
    sums: dict[Name, list[str]] = Field(default_factory=dict)
    stated_outcomes: list[str] | None = Field(None, alias="outcomes", min_length=1)

    @property
    def FLOWS(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(name for flow in self.flows for name in (flow, *self.branch_names(flow)))

    @property
    def SUMS(self) -> dict[str, tuple[str, ...]]:  # type: ignore[override]
        sums = {name: tuple(parts) for name, parts in self.sums.items()}
        if INFECTIONS in self.flows or not self.infection_flows:
            return sums
        return {INFECTIONS: tuple(self.infection_flows)} | sums

    @property
    def quantities(self) -> list[str]:
        return [*self.FLOWS, *self.compartments]

    @property
    def outcomes(self) -> list[str]:
        """Unless stated: infections, then the events that streams count."""
        events = [self.streams[name].quantity for name in self.event_streams]
        usual = [n for n in (INFECTIONS, *events) if self.is_event(n)]
        chosen = list(dict.fromkeys(usual or self.flows))[:_MOST_OUTCOMES]
        return self.stated_outcomes or chosen

    @property
    def dose_count(self) -> int:
        return max(flow.dose or 0 for flow in self.flows.values())

    @property
    def infection_flows(self) -> list[str]:
        return [name for name, flow in self.flows.items() if flow.kind == "infection"]

    @property
    def rest(self) -> str:
        return next(name for name, one in self.compartments.items() if one.start == REST)

    @property
    def naive(self) -> str:
        """Where people are when nobody is immune, apart from those with a `naive_share`."""
        flows = [self.flows[name] for name in self.infection_flows]
        sources = (str(flow.source) for flow in sorted(flows, key=lambda flow: flow.by is None))
        return next((n for n in sources if self.compartments[n].naive_share is None), self.rest)

    def _own_vocabulary(self) -> Vocabulary:
        names = super()._own_vocabulary()
        return replace(
            names,
            axes=self.strata | dict(names.axes),
            covariates=self.covariates,
            matrices=self.matrices,
        )

    def is_event(self, quantity: str) -> bool:
        return self.SUMS.get(quantity, (quantity,))[0] in self.FLOWS

    def branch_names(self, flow: str) -> list[str]:
        to = self.flows[flow].to
        return [f"{flow}_to_{target}" for target in to] if isinstance(to, dict) else []

    def stages_of(self, compartment: str) -> int:
        own = (flow.stages or 1 for flow in self.flows.values() if flow.source == compartment)
        return max(own, default=1)

    def by_band(self, number: Any) -> list[Any]:
        return number if is_by_age(number) else [number] * len(self.ages)

    def numbers(self) -> Iterator[tuple[str, Any]]:
        """Each number of the model, with its place in the file."""
        for name, flow in self.flows.items():
            yield from ((f"flows.{name}.{key}", number) for key, number in flow.numbers())
        for name, compartment in self.compartments.items():
            for key in ("start", "start_share", "naive_share"):
                if (number := getattr(compartment, key)) not in (None, REST):
                    yield f"compartments.{name}.{key}", number

    def model_values(self, until: datetime.date | None = None) -> list[object]:
        curves = (n if is_by_age(n) else [n] for _, n in self.numbers())
        return [curve_values(self, one, until or self.end) for row in curves for one in row]

    def check_scenario(self, scenario: Scenario) -> None:
        super().check_scenario(scenario)
        assert isinstance(scenario, CompartmentsScenario)
        doses: dict[int, str] = {}
        for name in scenario.flows:
            if name not in self.flows:
                raise ValueError(f"flows: {unknown('flow', name, self.flows)}")
            if (dose := self.flows[name].dose) and doses.setdefault(dose, name) != name:
                raise ValueError(
                    f"flows.{name}: it shares dose {dose} with {doses[dose]}, and scaling either "
                    "scales that dose's supply; keep one"
                )
        if scenario.transmission and not self.infection_flows:
            raise ValueError("transmission: the study has no infection")

    @model_validator(mode="before")
    @classmethod
    def _is_not_too_long(cls, table: Any) -> Any:
        for key, most in (("compartments", MOST_COMPARTMENTS), ("flows", MOST_FLOWS)):
            if isinstance(entries := table.get(key), dict) and len(entries) > most:
                raise ValueError(f"{key}: {len(entries):,} are over the limit of {most}")
        return table

    def _check_parameters(self) -> None:
        # The general checks read the model's tables, so these come first.
        self._check_starts()
        self._check_flows()
        self._check_names()
        self._check_size()
        super()._check_parameters()

    @model_validator(mode="after")
    def _suits_the_model(self) -> Self:
        self._check_numbers()
        for name, flow in self.flows.items():
            if isinstance(flow.to, dict):
                self._check_shares(f"flows.{name}.to", list(flow.to.values()))
            if flow.r0 is not None and (cause := self._why_no_r0(name)):
                raise ValueError(f"flows.{name}.r0: {cause}; give `transmission` in its place")
        naive = [c.naive_share for c in self.compartments.values() if c.naive_share is not None]
        self._check_shares("compartments: naive_share", [*naive, REST])
        if self.compartments[self.naive].naive_share is not None:
            raise ValueError(
                f"compartments.{self.naive}.naive_share: leave it out, as one susceptible "
                "compartment holds everyone else"
            )
        for key in ("warwick", "care_home_beds", "contact_ratios"):
            if getattr(self.data, key) is not None:
                raise ValueError(f"data.{key}: this model cannot use it")
        if self.ageing and len(self.ages) == 1:
            raise ValueError("ageing: it needs more than one band in `ages`")
        return self

    def _check_starts(self) -> None:
        rests = [name for name, one in self.compartments.items() if one.start == REST]
        if len(rests) != 1:
            found = f"{' and '.join(rests)} have it" if rests else "none has it"
            raise ValueError(
                f'compartments: exactly one needs start = "rest", to hold everyone else; {found}'
            )
        for place, number in self.numbers():
            if is_by_age(number) and len(number) != len(self.ages):
                raise ValueError(f"{place}: {len(number)} values for {len(self.ages)} age bands")

    def _check_flows(self) -> None:
        staged: dict[str | None, str] = {}
        lags: dict[int, str] = {}
        forces = [name for name, flow in self.flows.items() if flow.by is not None]
        for name, flow in self.flows.items():
            named = {"from": [flow.source], "to": flow.branches, "by": flow.by or ()}
            for key, others in named.items():
                for other in others:
                    if other is not None and other not in self.compartments:
                        cause = unknown("compartment", other, self.compartments)
                        raise ValueError(f"flows.{name}.{key}: {cause}")
            if flow.like is not None and flow.like not in forces:
                raise ValueError(
                    f"flows.{name}.like: {unknown('flow with `by`', flow.like, forces)}"
                )
            if flow.stages and staged.setdefault(flow.source, name) != name:
                raise ValueError(
                    f"flows.{name}.stages: {staged[flow.source]} already gives {flow.source} its "
                    "stages; for two ways out of the last, give that flow a table of shares in `to`"
                )
            if flow.dose is None:
                continue
            if self.data.doses is None:
                raise ValueError(f"flows.{name}.dose: it needs a file of doses, as data.doses")
            first = lags.setdefault(flow.dose, name)
            if (self.flows[first].lag or 0) != (flow.lag or 0):
                raise ValueError(
                    f"flows.{name}.lag: it shares a dose with {first}, so needs its lag"
                )
            twins = [
                k for k, f in self.flows.items() if (f.source, f.dose) == (flow.source, flow.dose)
            ]
            if twins[0] != name:
                raise ValueError(
                    f"flows.{name}: {twins[0]} already gives dose {flow.dose} to {flow.source}; "
                    "give that flow a table of shares in `to`"
                )

    def _check_names(self) -> None:
        owners = [(name, f"flows.{name}") for name in self.flows]
        owners += [(n, f"flows.{flow}.to") for flow in self.flows for n in self.branch_names(flow)]
        owners += [(name, f"compartments.{name}") for name in self.compartments]
        owners += [(name, f"sums.{name}") for name in self.sums]
        places: dict[str, str] = {}
        for name, place in owners:
            if name in _RESERVED or name.startswith("cumulative_"):
                raise ValueError(f"{place}: covjax's results use the name {name!r}; choose another")
            if name in places:
                raise ValueError(f"{place}: {places[name]} already makes a quantity named {name!r}")
            places[name] = place
        for name, parts in self.sums.items():
            self._check_sum(f"sums.{name}", parts)
        if INFECTIONS in places:
            parts = list(self.SUMS.get(INFECTIONS, [INFECTIONS]))
            if not set(parts) <= set(self.FLOWS):
                raise ValueError(f"{places[INFECTIONS]}: that name is kept for new infections")
        events = [name for name in (*self.FLOWS, *self.SUMS) if self.is_event(name)]
        for name, count in Counter(self.stated_outcomes).items():
            if name not in events or count > 1:
                cause = f"{name} is there twice" if count > 1 else unknown("flow", name, events)
                raise ValueError(f"outcomes: {cause}")

    def _check_sum(self, place: str, parts: list[str]) -> None:
        for name in parts:
            if name not in self.quantities:
                raise ValueError(f"{place}: {unknown('quantity', name, self.quantities)}")
        if len({name in self.compartments for name in parts}) != 1:
            raise ValueError(f"{place}: list either flows or compartments")
        branches = [n for name in parts if name in self.flows for n in self.branch_names(name)]
        for name, count in Counter([*parts, *branches]).items():
            if count > 1:
                raise ValueError(f"{place}: it counts {name} twice")

    def _check_size(self) -> None:
        slots = sum(map(self.stages_of, self.compartments))
        edges = sum(
            self.stages_of(flow.source or "") - 1 + len(flow.branches)
            if flow.stages
            else self.stages_of(flow.source or "") * len(flow.branches)
            for flow in self.flows.values()
        )
        cells = max(slots, edges) * len(self.ages) * self.day(self.end) * self.steps_per_day
        for count, most, what in (
            (slots, MOST_SLOTS, "stages in all"),
            (edges, MOST_EDGES, "ways out of a stage"),
            (cells, MOST_CELLS, "moves × age bands × days × steps_per_day"),
        ):
            if count > most:
                raise ValueError(f"flows: {count:,} {what} are over the limit of {most:,}")

    def _check_numbers(self) -> None:
        for place, number in self.numbers():
            spans = [self.curve_span(one) for one in self.by_band(number)]
            if place.startswith("compartments") and place.endswith("_share"):
                if max(most for _, most in spans) > 1:
                    raise ValueError(f"{place}: it is a share, so its prior must not pass 1")
            elif place.split(".")[2:] == ["days"] and self._reaches_zero(number):
                raise ValueError(f"{place}: it must be above 0")

    def _reaches_zero(self, number: Any) -> bool:
        curves = self.by_band(number)
        values = [v for c in curves for v in ([v for _, v in c] if isinstance(c, list) else [c])]
        return any(self.curve_span(value)[1] == 0 for value in values)

    def _check_shares(self, place: str, shares: list[Any]) -> None:
        stated = [self.by_band(share) for share in shares if share != REST]
        for band, *own in zip(self.groups, *stated, strict=True):
            where = f" at ages {band}" if any(map(is_by_age, shares)) else ""
            spans = [self.curve_span(one) for one in own]
            least, most = (sum(span[end] for span in spans) for end in (0, 1))
            if least < most and REST not in shares:
                raise ValueError(f'{place}: with a fitted or changing share, one must be "rest"')
            if least < most > 1 + _SHARE_TOLERANCE:
                raise ValueError(
                    f"{place}: the shares{where} can add up to more than 1; give their priors an "
                    "`upper` bound each, or use a beta prior for one share"
                )
            short = REST not in shares and most < 1 - _SHARE_TOLERANCE
            if short or most > 1 + _SHARE_TOLERANCE:
                raise ValueError(
                    f"{place}: the shares{where} add up to {most:.7g}, "
                    + ('not 1; one of them can be "rest"' if short else "which is over 1")
                )

    def _why_no_r0(self, name: str) -> str | None:
        followers = [flow for key, flow in self.flows.items() if name in (key, flow.like)]
        naive = {k for k, one in self.compartments.items() if one.naive_share} | {self.naive}
        entered = [to for flow in followers if flow.source in naive for to in flow.branches]
        if not entered:
            return f"R0 counts everyone as in {self.naive}, whom this flow does not infect"
        infectious = routes.onward(self.flows, entered, self.naive) & set(self.flows[name].by or ())
        if not infectious:
            return "those whom it infects never reach a compartment in its `by`"
        if endless := routes.never_left(self.flows, infectious, self.naive):
            return f"nobody leaves {endless[0]} for good, so R0 has no end"
        return None
