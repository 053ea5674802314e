"""A study of the household model, bound to one region's data."""

import datetime
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import jax
import numpy as np
import pandas as pd
from jaxtyping import PyTree

from covjax.findings import Finding
from covjax.models.columns import POPULATION, Columns, count_columns
from covjax.models.household import checks, sweeps
from covjax.models.household.binding import make_inputs, make_layout, make_plan
from covjax.models.household.calendar import period_on, schools_open
from covjax.models.household.equations.inputs import Layout
from covjax.models.household.equations.reproduction import growth_rate
from covjax.models.household.equations.timeline import QUANTITIES, counts_of, run
from covjax.models.household.measures import Measured, measured_run
from covjax.models.household.scenario import HouseholdScenario
from covjax.models.household.schema import HouseholdStudy
from covjax.problem.density import Bound, Counts, Vector
from covjax.problem.hooks import Replay
from covjax.problem.parameters import Parameters
from covjax.problem.problem import Problem
from covjax.study.values import parameters_in


class HouseholdProblem(Problem):
    STUDY = HouseholdStudy
    study: HouseholdStudy
    scenario: HouseholdScenario

    def _model_parameters(self) -> list[str]:
        study = self.study
        last = period_on(study, np.array([study.day(self.until)]), self.until)[0]
        return parameters_in([study.level_values[: last + 1], study.regional])

    def _model(self) -> tuple[Layout, PyTree]:
        study, data, days = self.study, self.data, len(self.dates)
        self.plan = make_plan(study, data, self.scenario.campaign_from(study.campaign), days)
        scaling = self.scenario.scaling(self.dates)
        inputs = make_inputs(study, data, self._link, self.until, self.scenario, self.plan, scaling)
        return make_layout(study, data, days), inputs

    @staticmethod
    def _counts(bound: Bound, parameters: Vector) -> Counts:
        inputs, tapered = bound.inputs_at(parameters), bound.smoothing != "nothing"
        return counts_of(inputs, bound.layout, run(inputs, bound.layout), tapered)

    @cached_property
    def _ahead(self) -> Self:
        return self if self.last == self.study.end else self.extended(self.study.end)

    @property
    def vaccinates(self) -> bool:
        campaign = self.study.campaign
        return campaign.start <= self.last and any(campaign.weekly_supply)

    def _faults(self) -> Iterator[Finding]:
        yield from super()._faults()
        yield from checks.faults(self)

    def _cautions(self) -> Iterator[Finding]:
        yield from super()._cautions()
        yield from checks.cautions(self)

    def _notes(self) -> Iterator[str]:
        yield from super()._notes()
        yield from checks.notes(self)

    def _measure_names(self) -> Iterator[tuple[str, str]]:
        return ((name, "the model") for name in self.averaged)

    def published_parameters(self) -> dict[str, float]:
        """The authors' one set of values, and the priors' own for what those leave open."""
        study, arrays = self.study, self.data.arrays
        pairs = [*zip(study.level_values, arrays["levels"], strict=False)]
        pairs += [(value, arrays[name]) for name, value in study.regional]
        published = {name: float(value) for name, value in pairs}
        return {name: published.get(name, prior.initial) for name, prior in self.priors.items()}

    def measure(self, parameters: Vector, replay: Replay | None = None) -> tuple[Columns, Counts]:
        measured = jax.device_get(measured_run(self.bound, parameters))
        history, days = measured.history, len(self.dates)
        never_infected = (history.dosed - history.infected).sum((1, 2))[:days]
        # Before its first day, a region has no epidemic to measure.
        begun = np.where(np.asarray(self.bound.inputs.days.seeding), np.nan, 1)[1:]
        restricted = self.dates.date >= self.study.restrictions.levels[0][0]
        columns = count_columns(self.study, self.series, measured.counts, self.people) | {
            "rt": begun * measured.without_immunity[1:],
            "rt_effective": begun * measured.effective[1:],
            "restrictions": np.where(restricted, measured.level[1:], np.nan),
            "ever_infected": 1 - never_infected / self.people.sum(),
        }
        return columns, measured.counts

    @property
    def averaged(self) -> dict[str, str]:
        by_people = dict.fromkeys(("restrictions", "ever_infected"), POPULATION)
        return by_people | dict.fromkeys(("rt", "rt_effective"), "infections")

    def simulation_tables(self, params: Parameters) -> dict[str, pd.DataFrame]:
        whole = self._ahead
        measured = jax.device_get(measured_run(whole.bound, whole.vector(params)))
        daily = pd.DataFrame(measured.counts.sum(2), whole.dates, list(QUANTITIES)).reset_index()
        daily.insert(0, "day", daily.index + 1)
        segments = whole._segments(measured)
        return {"daily": daily, "segments": segments, **whole._by_band(measured, segments)}

    def sweep_tables(
        self,
        regions: Sequence[Any],
        values: Sequence[Parameters],
        since: datetime.date,
        progress: Callable[..., None],
    ) -> dict[str, pd.DataFrame]:
        return sweeps.sweep_tables(regions, values, since, progress)

    def _segments(self, measured: Measured) -> pd.DataFrame:
        days, disease = jax.device_get((self.bound.inputs.days, self.bound.inputs.disease))
        edges = np.flatnonzero(np.diff(days.segment, prepend=-1))[1:]
        start, step = edges[:-1], days.dose_step[edges[:-1]]
        in_periods = np.where(
            start < self.study.day(self.study.restrictions.levels[0][0]), np.nan, 1
        )
        given = np.where(step[:, None] < 0, np.nan, self.plan.allocation.given[step].sum(2))
        effective, recovery = (
            measured.effective[start],
            disease.recovery_rate * days.recovery[start],
        )
        columns = {
            "start_day": start,
            "end_day": edges[1:],
            "phi": in_periods * measured.level[start],
            "schools_open": in_periods * schools_open(self.study, self.region, start),
            "variant_multiplier": in_periods * measured.variant_multiplier[start],
            "quarantine": (days.quarantine * measured.level)[start],
            "supply": np.where(step < 0, np.nan, self.plan.supply[step]),
            "first_doses": given[:, 0],
            "second_doses": given[:, 1],
            "R_basic": measured.basic[start],
            "R": effective,
            "growth_rate": growth_rate(np.asarray(effective), disease.latency_rate, recovery),
        }
        return pd.DataFrame(columns).astype({"schools_open": "Int64"})

    def _by_band(self, measured: Measured, segments: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """Each step's moves, and the state on every segment's first day and on the last day."""
        history, bands = measured.history, np.arange(len(self.people)) + 1

        def table(days: np.ndarray, columns: Mapping[str, Any]) -> pd.DataFrame:
            index = pd.MultiIndex.from_product([days, bands], names=["day", "band"])
            return pd.DataFrame({name: x.ravel() for name, x in columns.items()}, index)

        steps = np.flatnonzero(history.moved.any((1, 2)))
        moves = table(steps, {f"to_dose_{n + 1}": history.moved[steps, n] for n in range(2)})
        days = np.append(segments["start_day"], len(self.dates))
        left, so_far = (
            (history.dosed - history.infected)[days - 1],
            measured.counts.cumsum(0)[days - 1],
        )
        state = {f"S{dose}": left[:, dose] for dose in range(3)} | {"E": history.exposed[days - 1]}
        state |= {name: history.infectious[days - 1, row] for row, name in enumerate("IA")}
        state |= {
            f"cumulative_{n}": so_far[:, QUANTITIES.index(n)] for n in ("admissions", "deaths")
        }
        return {"moves": moves[moves.any(axis=1)], "ages": table(days, state)}
