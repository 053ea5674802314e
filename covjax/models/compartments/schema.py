"""A study of compartments and flows, validated."""

import datetime
import math
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import combinations, product
from typing import Any, ClassVar, Literal, Self

import jax
from pydantic import Field, model_validator

from covjax.data.schema import Covariate
from covjax.data.section import unless_used
from covjax.data.tables.cells import key as as_key
from covjax.errors import unknown
from covjax.models.compartments import routes
from covjax.models.compartments.building import SHARE_TOLERANCE, build
from covjax.models.compartments.scenario import CompartmentsScenario
from covjax.models.compartments.sections import REST, Compartment, Flow, Variable
from covjax.study.curves import curve_values
from covjax.study.expressions import PLACEHOLDER, parse
from covjax.study.graph import Graph, placed
from covjax.study.numbers import ByLabel, SignedNumber, cells_of, is_by_age, with_labels_marked
from covjax.study.operations import needed
from covjax.study.scenario import Scenario
from covjax.study.schema import Name, OtherSteps, Study
from covjax.study.values import BAND, NAME, Formula, as_term, find
from covjax.study.vocabulary import AGE, CONTACTS, Matrix, Vocabulary

MOST_COMPARTMENTS = 100
MOST_FLOWS = 300
MOST_SLOTS = 500
MOST_EDGES = 2_000
STEPS, MOST_STEPS = 4, 96
MOST_LABELS, MOST_GROUPS = 1_000, 20_000
MOST_CELLS = 50_000_000
INFECTIONS = "infections"

_MOST_OUTCOMES = 4
_MOST = {
    "compartments": MOST_COMPARTMENTS,
    "flows": MOST_FLOWS,
    "definitions": 300,
    "variables": 50,
    "covariates": 50,
    "matrices": 50,
    "strata": 4,
}
_COLUMNS = (AGE, "region", "date", "stream", "count", "total", "days", "population", "as_of")
_RESERVED = (
    *("date", "day", "run", "population", "rest", "rt", "rt_effective", "ihr", "hfr", "ifr"),
    *("prevalence", "ever_infected", "restrictions"),
)


class CompartmentsStudy(Study):
    TAKES_EXPRESSIONS: ClassVar = True
    SCENARIO: ClassVar = CompartmentsScenario

    model: Literal["compartments"]
    time: Literal["steps", "continuous"] = unless_used("steps")
    steps_per_day: int | None = Field(None, ge=1, le=MOST_STEPS, strict=True)
    """In continuous time they are the solver's, and without them `covjax.load` chooses."""
    random_steps_per_day: int | None = Field(None, ge=1, le=MOST_STEPS, strict=True)
    """Likewise, those of the stochastic model in continuous time."""
    solver: Literal["runge_kutta", "euler"] = unless_used("runge_kutta")
    """With "euler", the deterministic model is the means of the stochastic model's steps."""
    check_steps: bool = unless_used(True)
    ageing: bool = False
    compartments: dict[Name, Compartment] = Field(min_length=1)
    flows: dict[Name, Flow] = Field(min_length=1)
    strata: dict[Name, list[str]] = unless_used({})
    covariates: dict[Name, Covariate] = unless_used({})
    matrices: dict[Name, Matrix] = unless_used({})
    definitions: dict[Name, SignedNumber] = unless_used({})
    variables: dict[Name, Variable] = unless_used({})
    stated_outputs: list[str] = unless_used([], alias="outputs")
    sums: dict[Name, list[str]] = Field(default_factory=dict)
    stated_outcomes: list[str] | None = Field(None, alias="outcomes", min_length=1)

    @property
    def is_continuous(self) -> bool:
        return self.time == "continuous"

    @property
    def stepped_per_day(self) -> int:
        """Those of the model that takes steps: in continuous time, the stochastic one."""
        return (self.random_steps_per_day if self.is_continuous else self.steps_per_day) or 1

    def other_steps(self, is_random: bool) -> OtherSteps | None:
        if not self.check_steps:
            return None
        if self.is_continuous and (is_random or self.solver == "euler"):
            return OtherSteps(
                {"solver": "runge_kutta" if self.solver == "euler" else "euler"},
                "Between the differential equations and the means of the stochastic model's steps",
                f"Set random_steps_per_day = {4 * self.stepped_per_day} or more, and fit again.",
            )
        # The error is in proportion to a step, and to the fourth power of the solver's.
        steps = (self.steps_per_day or 1) * (2 if self.is_continuous else 4)
        advice = (
            f"Set steps_per_day = {steps} or more, and fit again."
            if self.is_continuous
            else 'If you mean the differential equations, set time = "continuous". If you mean '
            "these steps, set check_steps = false."
        )
        return OtherSteps({"steps_per_day": steps}, f"With steps_per_day = {steps}", advice)

    @property
    def flow_names(self) -> list[str]:
        """With their branches."""
        return [name for flow in self.flows for name in (flow, *self.branch_names(flow))]

    @property
    def outputs(self) -> list[str]:
        """The definitions that are quantities."""
        counted = [name for one in self.streams.values() for name in (one.quantity, one.against)]
        named = [name for name in counted if name not in self.flow_names]
        return [name for name in self.definitions if name in (*self.stated_outputs, *named)]

    @property
    def FLOWS(self) -> tuple[str, ...]:  # type: ignore[override]
        return self._events

    @cached_property
    def _events(self) -> tuple[str, ...]:
        graph = self.graph() if self.outputs else None
        return *self.flow_names, *(
            name
            for name in self.outputs
            if graph
            and any(leaf.detail[0] == "flow" for leaf in graph.leaves(graph.of(name), "state"))
        )

    @property
    def SUMS(self) -> dict[str, tuple[str, ...]]:  # type: ignore[override]
        sums = {name: tuple(parts) for name, parts in self.sums.items()}
        sources = {name: self.flows[name].sources[0] for name in self.infection_flows}
        of_people = [name for name, source in sources.items() if self.is_people(source)]
        if INFECTIONS in self.flows or not of_people:
            return sums
        return {INFECTIONS: tuple(of_people)} | sums

    @property
    def quantities(self) -> list[str]:
        return [*self.flow_names, *self.compartments, *self.variables, *self.outputs]

    def axes_of(self, quantity: str) -> tuple[int, ...]:
        return self._own_axes.get(quantity, super().axes_of(quantity))

    @cached_property
    def _own_axes(self) -> dict[str, tuple[int, ...]]:
        graph, names = self.graph(), (*self.variables, *self.outputs)
        return {name: graph.nodes[graph.of(name)].axes for name in names}

    @property
    def once_only(self) -> list[str]:
        def is_once(name: str) -> bool:
            flow = next(
                (f for n, f in self.flows.items() if name in (n, *self.branch_names(n))), None
            )
            if flow is None or not flow.sources or not all(map(self.is_people, flow.sources)):
                return False
            born = [
                to for other in self.flows.values() if not other.sources for to in other.branches
            ]
            return not routes.after(self.flows, [*flow.targets(flow.sources[0]), *born]) & set(
                flow.sources
            )

        parts = {
            name: self.SUMS.get(q := self.streams[name].quantity, (q,))
            for name in self.event_streams
        }
        return [name for name, own in parts.items() if all(map(is_once, own))]

    def is_people(self, compartment: str) -> bool:
        return compartment not in self.compartments or self.compartments[compartment].people

    @property
    def forces(self) -> dict[str, Flow]:
        return {name: flow for name, flow in self.flows.items() if flow.has_a_force}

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
        sources = (
            name
            for flow in sorted(flows, key=lambda flow: not flow.has_a_force)
            for name in flow.sources
        )
        free = (
            n for n in sources if self.compartments[n].naive_share is None and self.is_people(n)
        )
        return next(free, self.rest)

    def _own_vocabulary(self) -> Vocabulary:
        kinds = {
            "flow": self.flow_names,
            "compartment": self.compartments,
            "variable": self.variables,
        }
        states: dict[str, Any] = {
            name: ((kind, k),) for kind, own in kinds.items() for k, name in enumerate(own)
        }
        states |= {
            name: sum((states.get(n, ()) for n in parts), ()) for name, parts in self.SUMS.items()
        }
        axes = self.strata | dict(super()._own_vocabulary().axes)
        return Vocabulary(
            self.origin, axes, self.definitions, self.covariates, self.matrices, states
        )

    def _tables_of_parameters(self) -> object:
        flows = [flow.model_copy(update={"force": None}) for flow in self.flows.values()]
        return [self.compartments, flows, self.streams]

    def graph(self) -> Graph:
        return Graph(self.vocabulary, self._variable_axes)

    @cached_property
    def _variable_axes(self) -> dict[int, tuple[int, ...]]:
        """The fewest that each variable's start and change need."""
        found, axes = None, dict[int, tuple[int, ...]]()
        while self.variables and found != axes:
            found, graph = dict(axes), Graph(self.vocabulary, axes, lenient=True)
            for place, (name, one) in enumerate(self.variables.items()):
                with placed(f"variables.{name}"):
                    axes[place] = graph.nodes[
                        graph.add("+", graph.of(one.start), graph.of(one.change))
                    ].axes
        return axes

    def is_event(self, quantity: str) -> bool:
        return self.SUMS.get(quantity, (quantity,))[0] in self.FLOWS

    def branch_names(self, flow: str) -> list[str]:
        to = self.flows[flow].to
        return [f"{flow}_to_{target}" for target in to] if isinstance(to, dict) else []

    def stages_of(self, compartment: str) -> int:
        own = (flow.stages or 1 for flow in self.flows.values() if compartment in flow.sources)
        return max(own, default=1)

    def numbers(self) -> Iterator[tuple[str, Any]]:
        """Each number of the model, with its place in the file."""
        for name, flow in self.flows.items():
            yield from ((f"flows.{name}.{key}", number) for key, number in flow.numbers())
        for name, compartment in self.compartments.items():
            for key in ("start", "start_share", "naive_share"):
                if (number := getattr(compartment, key)) not in (None, REST):
                    yield f"compartments.{name}.{key}", number

    def model_values(self, until: datetime.date | None = None) -> list[object]:
        others: list[Any] = [flow.at for flow in self.flows.values() if isinstance(flow.at, str)]
        others += [number for one in self.variables.values() for number in (one.start, one.change)]
        numbers = [*(number for _, number in self.numbers()), *others, *self.definitions.values()]
        cells = [curve_values(self, one, until or self.end) for n in numbers for one in cells_of(n)]
        return [cells, self.matrices]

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
        names = self.vocabulary
        for name in scenario.settings:
            known = [*self.parameter_names(), *names.covariates, *names.definitions]
            if name not in known:
                raise ValueError(
                    f"set: {unknown('parameter, covariate or definition', name, known)}"
                )
            if name in self.parameters_in(self.matrices):
                raise ValueError(f"set.{name}: it is in a matrix, which cannot change in time")
            with placed(f"set.{name}"):
                graph, layout, *_ = build(
                    self,
                    CompartmentsScenario.model_validate({"set": {name: scenario.settings[name]}}),
                )
            acting = needed(graph.nodes, jax.tree.leaves(layout.acting))
            if not any(
                graph.series[graph.nodes[n].detail].kind == "days"
                for n in acting
                if graph.nodes[n].operation == "series"
            ):
                raise ValueError(f"set.{name}: no flow or variable depends on it from day to day")

    @model_validator(mode="before")
    @classmethod
    def _prepared(cls, table: Any) -> Any:
        for key, most in _MOST.items():
            if isinstance(entries := table.get(key), dict) and len(entries) > most:
                raise ValueError(f"{key}: {len(entries):,} are over the limit of {most}")
        table = {"steps_per_day": None if table.get("time") == "continuous" else STEPS} | table
        return _with_named_quantities(_with_labels(table))

    def _check_walks(self) -> None:
        # The general checks read the model's tables, so these come first.
        self._check_starts()
        self._check_flows()
        self._check_axes()
        self._check_names()
        self._check_size()
        self.vocabulary.in_order()
        super()._check_walks()

    def _check_formulas(self) -> None:
        super()._check_formulas()
        build(self, CompartmentsScenario())
        self._check_quantities()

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
        if (self.random_steps_per_day or self.solver == "euler") and not self.is_continuous:
            raise ValueError('`random_steps_per_day` and `solver` are for time = "continuous"')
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

    def _check_axes(self) -> None:
        for name, labels in self.strata.items():
            if name in _COLUMNS or f"{{{name}}}" == BAND:
                raise ValueError(
                    f"strata.{name}: tables have another use for that name; choose another"
                )
            keys = [as_key(label) for label in labels]
            if (
                not 0 < len(labels) <= MOST_LABELS
                or len(set(keys) - {"", "all"}) < len(keys)
                or '"' in "".join(labels)
            ):
                raise ValueError(
                    f"strata.{name}: it needs 1 to {MOST_LABELS:,} labels that differ by more than "
                    'case and punctuation, none of them "all" or with a double quote'
                )
        axes = self.strata | {AGE: self.groups}
        if (groups := math.prod(map(len, axes.values()))) > MOST_GROUPS:
            raise ValueError(
                f"strata: with the age bands they make {groups:,} groups, over the limit of "
                f"{MOST_GROUPS:,}"
            )
        for name, matrix in self.matrices.items():
            if matrix.axis not in axes:
                raise ValueError(f"matrices.{name}.axis: {unknown('axis', matrix.axis, axes)}")
            size = len(axes[matrix.axis])
            if matrix.rows and {len(matrix.rows), *map(len, matrix.rows)} != {size}:
                raise ValueError(
                    f"matrices.{name}.rows: it needs {size} rows of {size}, one for each "
                    f"{matrix.axis}"
                )
        for name, flow in self.flows.items():
            if (
                flow.across in (CONTACTS, *self.matrices)
                and getattr(self.matrices.get(str(flow.across)), "axis", AGE) == AGE
            ):
                raise ValueError(
                    f"flows.{name}.across: its matrix must be of a stratum; for age, see `ageing`"
                )

    def _check_flows(self) -> None:
        staged: dict[str | None, str] = {}
        lags: dict[int, str] = {}
        forces = self.forces
        for name, flow in self.flows.items():
            named = {"from": flow.sources, "to": flow.branches, "by": flow.by or ()}
            for key, others in named.items():
                for other in others:
                    if other is not None and other not in self.compartments:
                        cause = unknown("compartment", other, self.compartments)
                        raise ValueError(f"flows.{name}.{key}: {cause}")
            if flow.like is not None and flow.like not in forces:
                raise ValueError(
                    f"flows.{name}.like: {unknown('flow with `by` or `force`', flow.like, forces)}"
                )
            if flow.stages and staged.setdefault(flow.sources[0], name) != name:
                raise ValueError(
                    f"flows.{name}.stages: {staged[flow.sources[0]]} already gives "
                    f"{flow.sources[0]} its stages; for two ways out of the last, give that flow a "
                    "table of shares in `to`"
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
                k
                for k, f in self.flows.items()
                if f.dose == flow.dose and set(f.sources) & set(flow.sources)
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
        owners += [(name, f"variables.{name}") for name in self.variables]
        owners += [(name, f"definitions.{name}") for name in self.outputs]
        for name in set(self.stated_outputs) - set(self.definitions):
            raise ValueError(f"outputs: {unknown('definition', name, self.definitions)}")
        kinds = ("compartments", "parameters", "definitions", "covariates", "variables")
        for one, other in combinations(kinds, 2):
            if other != "parameters" and (
                both := set(getattr(self, one)) & set(getattr(self, other))
            ):
                raise ValueError(f"{other}.{min(both)}: {one} has that name too")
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
            if not set(parts) <= set(self.flow_names):
                raise ValueError(f"{places[INFECTIONS]}: that name is kept for new infections")

    def _check_quantities(self) -> None:
        every = [*self.quantities, *self.SUMS]
        for name in every:
            for column in set(self.label_columns(name)) & set(every):
                raise ValueError(
                    f"strata: {name} by label would make a second quantity named {column!r}"
                )
        events = [name for name in (*self.FLOWS, *self.SUMS) if self.is_event(name)]
        for name, count in Counter(self.stated_outcomes).items():
            if name not in events or count > 1:
                cause = f"{name} is there twice" if count > 1 else unknown("flow", name, events)
                raise ValueError(f"outcomes: {cause}")

    def _check_sum(self, place: str, parts: list[str]) -> None:
        for name in parts:
            if name not in (known := [*self.flow_names, *self.compartments]):
                raise ValueError(f"{place}: {unknown('quantity', name, known)}")
        if len({name in self.compartments for name in parts}) != 1:
            raise ValueError(f"{place}: list either flows or compartments")
        branches = [n for name in parts if name in self.flows for n in self.branch_names(name)]
        for name, count in Counter([*parts, *branches]).items():
            if count > 1:
                raise ValueError(f"{place}: it counts {name} twice")

    @property
    def _slots_and_edges(self) -> tuple[int, int]:
        edges = sum(
            self.stages_of(source) - 1 + len(flow.branches)
            if flow.stages
            else self.stages_of(source) * len(flow.branches)
            for flow in self.flows.values()
            for source in flow.sources or [""]
        )
        return sum(map(self.stages_of, self.compartments)), edges

    @property
    def cells_in_a_step(self) -> int:
        """Over the whole period, if each day were one step."""
        return max(self._slots_and_edges) * math.prod(self.vocabulary.shape) * self.day(self.end)

    def _check_size(self) -> None:
        slots, edges = self._slots_and_edges
        cells = self.cells_in_a_step * max(self.steps_per_day or 1, self.stepped_per_day)
        for count, most, what in (
            (slots, MOST_SLOTS, "stages in all"),
            (edges, MOST_EDGES, "ways out of a stage"),
            (cells, MOST_CELLS, "moves × groups × days × steps_per_day"),
        ):
            if count > most:
                raise ValueError(f"flows: {count:,} {what} are over the limit of {most:,}")

    def _check_numbers(self) -> None:
        for place, number in self.numbers():
            spans = [self.curve_span(one) for one in cells_of(number)]
            if place.endswith(".share") or (
                place.startswith("compartments") and place.endswith("_share")
            ):
                if any(most > 1 for _, most in spans):
                    raise ValueError(f"{place}: it is a share, so its prior must not pass 1")
            elif place.split(".")[2:] == ["days"] and self._reaches_zero(number):
                raise ValueError(f"{place}: it must be above 0")

    def _reaches_zero(self, number: Any) -> bool:
        curves = cells_of(number)
        values = [v for c in curves for v in ([v for _, v in c] if isinstance(c, list) else [c])]
        return any(self.curve_span(value)[1] == 0 for value in values)

    def _check_shares(self, place: str, shares: list[Any]) -> None:
        stated = [
            share if is_by_age(share) else [share] * len(self.ages)
            for share in shares
            if share != REST
        ]
        if not all(self._is_simple(one) for own in stated for one in own):
            # These are checked as the model runs.
            if REST not in shares:
                raise ValueError(
                    f'{place}: with a share that is an expression or by label, one must be "rest"'
                )
            return
        for band, *own in zip(self.groups, *stated, strict=True):
            where = f" at ages {band}" if any(map(is_by_age, shares)) else ""
            spans = [self.curve_span(one) for one in own]
            least, most = (sum(span[end] for span in spans) for end in (0, 1))
            if least < most and REST not in shares:
                raise ValueError(f'{place}: with a fitted or changing share, one must be "rest"')
            if least < most > 1 + SHARE_TOLERANCE:
                raise ValueError(
                    f"{place}: the shares{where} can add up to more than 1; give their priors an "
                    "`upper` bound each, or use a beta prior for one share"
                )
            short = REST not in shares and most < 1 - SHARE_TOLERANCE
            if short or most > 1 + SHARE_TOLERANCE:
                raise ValueError(
                    f"{place}: the shares{where} add up to {most:.7g}, "
                    + ('not 1; one of them can be "rest"' if short else "which is over 1")
                )

    def _is_simple(self, cell: Any) -> bool:
        if isinstance(cell, ByLabel) or is_by_age(cell):
            return False
        terms = [as_term(formula) for _, formula in find(Formula, cell)]
        return all(one and self.vocabulary.is_parameter(one.parameter or "") for one in terms)

    def _why_no_r0(self, name: str) -> str | None:
        followers = [flow for key, flow in self.flows.items() if name in (key, flow.like)]
        naive = {k for k, one in self.compartments.items() if one.naive_share} | {self.naive}
        entered = [to for flow in followers if naive & set(flow.sources) for to in flow.branches]
        if not entered:
            return f"R0 counts everyone as in {self.naive}, whom this flow does not infect"
        infectious = routes.onward(self.flows, entered, self.naive) & set(self.flows[name].by or ())
        if not infectious:
            return "those whom it infects never reach a compartment in its `by`"
        if endless := routes.never_left(self.flows, infectious, self.naive):
            return f"nobody leaves {endless[0]} for good, so R0 has no end"
        return None


def _with_labels(table: dict[str, Any]) -> dict[str, Any]:
    strata, entries = table.get("strata"), table.get("parameters")
    if not isinstance(strata, dict) or not all(
        isinstance(own, list) and all(isinstance(one, str) for one in own)
        for own in strata.values()
    ):
        return table

    if isinstance(entries, dict):  # "beta_{place}" is the pattern "beta_*"
        table = table | {"parameters": {PLACEHOLDER.sub("*", k): x for k, x in entries.items()}}

    def each(change: Callable[[str, Any], Any], node: Any) -> Any:
        return {k: change(k, part) for k, part in node.items()} if isinstance(node, dict) else node

    def number(_: str, node: Any) -> Any:
        return with_labels_marked(node, strata)

    def entry(_: str, node: Any) -> Any:
        return each(lambda k, x: each(number, x) if k in ("to", "by") else number(k, x), node)

    kinds = {"compartments": entry, "flows": entry, "variables": entry, "definitions": number}
    return table | {key: each(kind, table[key]) for key, kind in kinds.items() if key in table}


def _with_named_quantities(table: dict[str, Any]) -> dict[str, Any]:
    """A stream's expression becomes a definition, which is then a quantity like any other."""
    streams, definitions = table.get("streams"), table.get("definitions", {})
    if not (isinstance(streams, dict) and isinstance(definitions, dict)):
        return table
    streams, definitions = dict(streams), dict(definitions)
    for (name, stream), (key, suffix) in product(
        streams.items(), {"quantity": "modelled", "against": "against"}.items()
    ):
        if (
            isinstance(stream, dict)
            and isinstance(text := stream.get(key), str)
            and not NAME.fullmatch(text)
        ):
            with placed(f"streams.{name}.{key}"):
                parse(text)
                if definitions.setdefault(own := f"{name}_{suffix}", text) != text:
                    raise ValueError(f"it would be called {own}, as a definition already is")
            streams[name] = streams[name] | {key: own}
    return table | {"streams": streams, "definitions": definitions}
