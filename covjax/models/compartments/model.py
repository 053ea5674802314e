"""A study of compartments and flows, bound to one region's data."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Key, PyTree

from covjax.errors import InputError
from covjax.findings import Finding
from covjax.models.columns import POPULATION, Columns, count_columns
from covjax.models.compartments import checks, measures
from covjax.models.compartments.binding import bind_model
from covjax.models.compartments.equations.layout import Layout
from covjax.models.compartments.equations.timeline import StochasticCompartments, run
from covjax.models.compartments.scenario import CompartmentsScenario
from covjax.models.compartments.schema import INFECTIONS, CompartmentsStudy
from covjax.models.structure import Arrow, Box, Structure
from covjax.problem import density
from covjax.problem.density import Bound, Counts, Vector
from covjax.problem.hooks import Replay
from covjax.problem.parameters import Parameters
from covjax.problem.problem import Problem
from covjax.study.processes import Process
from covjax.study.values import find, parameters_in
from covjax.transitions.randomness import Randomness

_PRIOR_DRAWS = 400
_MOST_DRAWN = 80
# Where an infection never ends, rounding gives an R far above this, of either sign.
_MOST_R = 1e9


class CompartmentsProblem(Problem):
    STUDY = CompartmentsStudy
    STOCHASTIC = StochasticCompartments()
    study: CompartmentsStudy
    scenario: CompartmentsScenario

    def _model_parameters(self) -> list[str]:
        return parameters_in(self.study.model_values(self.until))

    def _model(self) -> tuple[Layout, PyTree]:
        study = self.study
        if len({study.flows[name].source for name in study.infection_flows}) > 1:
            others = [name for name, one in study.compartments.items() if one.naive_share]
            but = f", but for the naive_share of {' and '.join(others)}" if others else ""
            self.notes.append(f"R without immunity counts everyone as in {study.naive}{but}")
        return bind_model(study, self.data, self._link, self.until, self.dates, self.scenario)

    @staticmethod
    def _counts(
        bound: Bound,
        parameters: Vector,
        keys: Key[Array, " day"] | None = None,
        randomness: Randomness | None = None,
    ) -> Counts:
        return run(bound.inputs_at(parameters), bound.layout, keys, randomness)[1]

    def measure(self, parameters: Vector, replay: Replay | None = None) -> tuple[Columns, Counts]:
        if replay is None:
            return self._measured(parameters)
        keys = jax.random.wrap_key_data(jax.device_put(replay.keys))
        return self._measured(parameters, keys, Randomness(replay.noise, "fast"))

    def _columns(self, parameters: Vector, *draws: Any) -> Columns:
        return self._measured(parameters, *draws)[0]

    def _measured(self, parameters: Vector, *draws: Any) -> tuple[Columns, Counts]:
        counts, *numbers = jax.device_get(measures.measured_run(self.bound, parameters, *draws))
        columns = count_columns(self.study, self.series, counts, self.people)
        for name, values in zip(("rt", "rt_effective"), numbers, strict=True):
            columns[name] = np.where(np.abs(values) < _MOST_R, values, np.nan)
        return columns, counts

    def simulate(self, params: Parameters, *arguments: Any, **named: Any) -> pd.DataFrame:
        values = np.asarray(self.vector(params))[None]
        for finding in checks.overfull(self.study, self.bound, values, " at these parameters"):
            raise InputError(str(finding))
        return super().simulate(params, *arguments, **named)

    @property
    def averaged(self) -> dict[str, str]:
        weight = INFECTIONS if self.study.infection_flows else POPULATION
        return dict.fromkeys(("rt", "rt_effective"), weight)

    @property
    def follows_itself(self) -> bool:
        levels = [(flow.transmission, flow.r0) for flow in self.study.flows.values()]
        return any(one.name for _, one in find(Process, levels))

    @property
    def structure(self) -> Structure | None:
        study = self.study
        infectious = {name for flow in study.flows.values() for name in flow.by or ()}
        boxes = [
            Box(name, one.label or name, study.stages_of(name), name in infectious)
            for name, one in study.compartments.items()
        ]
        arrows = [
            Arrow(flow.label or name, flow.source, target, flow.kind == "infection")
            for name, flow in study.flows.items()
            for target in flow.branches
        ]
        return Structure(boxes, arrows) if len(boxes) + len(arrows) <= _MOST_DRAWN else None

    def outcomes(
        self, draws: Float[np.ndarray, "draw parameter"], replay: Replay | None = None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        if replay is None:
            return super().outcomes(draws)
        many = partial(measures.random_counts, noise=replay.noise)
        return density.in_batches(many, self.bound, draws, replay.keys), None

    def futures(
        self,
        extended: Problem,
        parameters: Vector,
        replay: Replay | None,
        factors: Float[np.ndarray, "path day"],
        keys: Key[Array, " path"],
        baseline_days: int,
    ) -> Iterator[Counts]:
        lineage, noise = replay or (None, "infections")
        yield from np.asarray(
            measures.run_on(extended.bound, parameters, lineage, factors, keys, noise)
        )

    @property
    def _typical(self) -> Float[np.ndarray, " parameter"]:
        return np.array([prior.initial for prior in self.priors.values()])

    def _faults(self) -> Iterator[Finding]:
        yield from super()._faults()
        yield from checks.overfull(self.study, self.bound, self._typical[None], "")

    def _cautions(self) -> Iterator[Finding]:
        yield from super()._cautions()
        study, bound, typical = self.study, self.bound, self._typical
        yield from checks.unreachable(study)
        yield from checks.idle_doses(study, self.data)
        yield from checks.lost_in_rounding(study, bound, typical)
        yield from checks.too_fast(study, bound, typical, "")
        shares = np.random.default_rng(0).random((len(self.priors), _PRIOR_DRAWS))
        draws = [p.quantile(row) for p, row in zip(self.priors.values(), shares, strict=True)]
        yield from checks.overfull(study, bound, np.reshape(draws, shares.shape).T, "the prior")

    def caps_reached(self, draws: Float[np.ndarray, "draw parameter"]) -> list[Finding]:
        study, bound, middle = self.study, self.bound, np.median(draws, axis=0)
        found = [*super().caps_reached(draws), *checks.overfull(study, bound, draws, "the draws")]
        if not any(checks.too_fast(study, bound, self._typical, "")):
            found += checks.too_fast(study, bound, middle, " at these parameters")
        return found
