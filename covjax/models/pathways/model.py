"""A study of the pathways model, bound to one region's data."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Key, PyTree

from covjax.data.tables.cells import key
from covjax.findings import Finding
from covjax.models.columns import POPULATION, Columns, count_columns
from covjax.models.pathways import checks, measures, projection, risks
from covjax.models.pathways.binding import (
    doses_by_effect,
    make_inputs,
    make_layout,
    model_parameters,
)
from covjax.models.pathways.days import StochasticPathways
from covjax.models.pathways.equations.counts import stack_counts
from covjax.models.pathways.equations.layout import Layout
from covjax.models.pathways.equations.recording import SOURCES
from covjax.models.pathways.equations.timeline import run
from covjax.models.pathways.scenario import PathwaysScenario
from covjax.models.pathways.schema import PathwaysStudy
from covjax.models.pathways.vaccines.doses import recorded_doses, scenario_doses
from covjax.models.pathways.vaccines.effectiveness import overruled
from covjax.problem import density
from covjax.problem.density import Bound, Counts, Vector
from covjax.problem.hooks import Replay
from covjax.problem.parameters import Parameters
from covjax.problem.problem import Problem
from covjax.study.processes import Process
from covjax.study.values import parameters_in
from covjax.transitions.randomness import Randomness


class PathwaysProblem(Problem):
    STUDY = PathwaysStudy
    STOCHASTIC = StochasticPathways()
    study: PathwaysStudy
    scenario: PathwaysScenario

    @cached_property
    def people(self) -> Float[np.ndarray, "group"]:
        homes, data = self.study.care_homes, self.data
        if homes is None:
            return data.population
        return homes.people(data.population, self.study.ages, float(data.arrays["care_home_beds"]))

    def _model_parameters(self) -> list[str]:
        return model_parameters(self.study, self.until)

    @property
    def rugged(self) -> list[str]:
        # A case seen before its variant is seeded is all but impossible, which makes cliffs.
        return parameters_in([one.seeding_date for one in self.study.variants.values()][1:])

    @property
    def follows_itself(self) -> bool:
        curve = self.study.curves.transmission
        return isinstance(curve, Process) and curve.sd is not None

    @property
    def takes_baseline(self) -> bool:
        return not isinstance(self.study.curves.transmission, Process)

    @property
    def vaccinates(self) -> bool:
        recorded = recorded_doses(self.study, self.data, self.people, self.last)
        return bool(doses_by_effect(self.study, recorded).any())

    def _faults(self) -> Iterator[Finding]:
        yield from super()._faults()
        yield from checks.faults(self)
        yield from (finding for finding, is_fault in risks.above_one(self) if is_fault)

    def _cautions(self) -> Iterator[Finding]:
        yield from super()._cautions()
        yield from checks.cautions(self)
        yield from (finding for finding, is_fault in risks.above_one(self) if not is_fault)

    def _notes(self) -> Iterator[str]:
        yield from super()._notes()
        yield from checks.notes(self)
        yield from overruled(
            self.study.variants, self.scenario.vaccination_from(self.study.vaccination)
        )

    def caps_reached(self, draws: Float[np.ndarray, "draw parameter"]) -> list[Finding]:
        return [*super().caps_reached(draws), *risks.caps_reached(self, draws)]

    def _measure_names(self) -> Iterator[tuple[str, str]]:
        return measures.measure_names(self.study)

    def _model(self) -> tuple[Layout, PyTree]:
        scenario, people = self.scenario, self.people
        vaccination = scenario.vaccination_from(self.study.vaccination)
        study = self.study.model_copy(update={"vaccination": vaccination})
        recorded = recorded_doses(study, self.data, people, self.last)
        given = self._given = scenario_doses(study, scenario, recorded, people, self.notes)
        scaling = scenario.scaling(self.dates)
        inputs = make_inputs(study, self.data, self._link, self.until, people, given, scaling)
        return make_layout(study, self.until, given), inputs

    @staticmethod
    def _counts(
        bound: Bound,
        parameters: Vector,
        keys: Key[Array, "day"] | None = None,
        randomness: Randomness | None = None,
    ) -> Counts:
        layout = replace(bound.layout, smoothed_seeding=bound.smoothing)
        return stack_counts(*run(bound.inputs_at(parameters), layout, keys, randomness))

    @property
    def doses(self) -> pd.DataFrame:
        """`date, group, dose, count`, by the day given."""
        day, dose, group = np.nonzero(self._given)
        columns = {
            "date": pd.Timestamp(self.study.origin) + pd.to_timedelta(day, unit="D"),
            "group": np.array(self.study.groups)[group],
            "dose": dose + 1,
            "count": self._given[day, dose, group],
        }
        return pd.DataFrame(columns)

    def simulation_tables(self, params: Parameters) -> dict[str, pd.DataFrame]:
        tables = super().simulation_tables(params) | {"basic_severity": self.basic_severity(params)}
        return tables | ({"doses": self.doses} if self.study.dose_count else {})

    def measure(self, parameters: Vector, replay: Replay | None = None) -> tuple[Columns, Counts]:
        if replay is None:
            measured = measures.measured_run(self.bound, parameters)
        else:
            measured = measures.replayed_run(self.bound, parameters, *replay)
        return self._named(measured), measured.counts

    def _columns(self, parameters: Vector, *draws: Any) -> Columns:
        return self._named(measures.measured_run(self.bound, parameters, *draws))

    def _named(self, measured: measures.Measured) -> Columns:
        columns = count_columns(self.study, self.series, np.asarray(measured.counts), self.people)
        derived = measures.measure_columns(self.study, self.bound, self.data.contacts, measured)
        return columns | {name: values for name, values in derived.items() if name not in columns}

    @property
    def variants(self) -> list[str]:
        return measures.variant_names(self.study, self.bound.layout)

    def basic_measures(self, parameters: Vector) -> Float[np.ndarray, "variant measure"]:
        return measures.basic_measures(
            self.study, self.bound, self.data.contacts, parameters, self.basic_day
        )

    @property
    def averaged(self) -> dict[str, str]:
        weights: dict[str, str] = {}
        parts = (*self.study.variants, *map(key, self.study.groups))
        for suffix in ["", *(f"_{name}" for name in parts)]:
            for name in ("ihr", "ifr", "rt", "rt_effective"):
                weights[name + suffix] = f"infections{suffix}"
            weights[f"hfr{suffix}"] = f"arrivals{suffix}"
            for source in ["", *(f"_{source}" for source in SOURCES)]:
                weights[f"immunity{source}{suffix}"] = POPULATION
        return weights

    @property
    def vaccine_classes(self) -> list[str]:
        return list(self.study.vaccination.classes)

    def outcomes(
        self, draws: Float[np.ndarray, "draw parameter"], replay: Replay | None = None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        noise = None if replay is None else replay.noise
        many = partial(projection.outcomes, classes=len(self.vaccine_classes), noise=noise)
        return density.in_batches(many, self.bound, draws, *([replay.keys] if replay else []))

    def futures(
        self,
        extended: Problem,
        parameters: Vector,
        replay: Replay | None,
        factors: Float[np.ndarray, "path day"],
        keys: Key[Array, "path"],
        baseline_days: int,
    ) -> Iterator[Counts]:
        lineage = None if replay is None else jax.random.wrap_key_data(jnp.asarray(replay.keys))
        past = projection.run_to_the_end(self.bound, parameters, lineage, replay and replay.noise)
        noise = replay.noise if replay else "infections"
        baseline = None
        if self.takes_baseline:
            # A scenario scales the forecast's transmission on its own dates, and on no others.
            usual = self._as_fitted if self.scenario.transmission else self
            baseline = projection.recent_transmission(usual.bound, parameters, baseline_days)
            factors = factors * self.scenario.scaling(extended.dates[len(self.dates) :])
        for row, own in zip(factors, keys, strict=True):
            yield projection.run_on(extended.bound, parameters, past, row, own, baseline, noise)

    @cached_property
    def _as_fitted(self) -> Self:
        return self.under({})
