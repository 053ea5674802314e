"""What a model gives its `Problem`: what it must supply, and what it may replace."""

import datetime
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Key, PyTree, UInt32

from covjax.data.region import RegionData
from covjax.errors import InputError
from covjax.models.columns import BASIC, Columns
from covjax.models.days import Stochastic
from covjax.models.structure import Structure
from covjax.problem import density
from covjax.problem.density import Bound, Counts, Vector
from covjax.problem.parameters import Parameters
from covjax.study.processes import Process
from covjax.study.schema import Study
from covjax.study.values import find
from covjax.transitions.randomness import NoiseKind

if TYPE_CHECKING:
    from covjax.problem.problem import Problem


class Replay(NamedTuple):
    """The daily keys of a random run, or of several, and what they make random."""

    keys: UInt32[np.ndarray, "*draw day 2"]
    noise: NoiseKind


class ModelHooks:
    STUDY: ClassVar[type[Study]]
    STOCHASTIC: ClassVar[Stochastic | None] = None
    """With this, `_counts` also takes a key for each day, and a `Randomness`."""

    study: Study
    data: RegionData
    until: datetime.date
    dates: pd.DatetimeIndex
    bound: Bound

    # What each model supplies.

    def _model_parameters(self) -> list[str]:
        """Those that can affect the model by `until`."""
        raise NotImplementedError

    def _model(self) -> tuple[Any, PyTree]:
        """The layout, and the inputs that wait for parameters, under `scenario`."""
        raise NotImplementedError

    @staticmethod
    def _counts(bound: Bound, parameters: Vector) -> Counts:
        raise NotImplementedError

    def measure(self, parameters: Vector, replay: Replay | None = None) -> tuple[Columns, Counts]:
        """One run's daily quantities by name, and the counts that observations are compared to."""
        raise NotImplementedError

    @property
    def averaged(self) -> dict[str, str]:
        """The quantities that are averaged over regions, and by which quantity or "population"."""
        raise NotImplementedError

    # What a model may replace.

    @property
    def people(self) -> Float[np.ndarray, "group"]:
        return self.data.population

    @property
    def variants(self) -> list[str]:
        """The variants that have basic measures."""
        return []

    @property
    def vaccine_classes(self) -> list[str]:
        """Those by which `outcomes` are split."""
        return []

    @property
    def structure(self) -> Structure | None:
        """The compartments and the flows between them, if they are few enough to draw."""
        return None

    @property
    def rugged(self) -> list[str]:
        """The parameters along which the posterior may have several peaks."""
        return []

    @property
    def follows_itself(self) -> bool:
        """Whether transmission takes random steps, so that a forecast need add none."""
        return any(one.name for _, one in find(Process, self.study.model_values()))

    @property
    def takes_baseline(self) -> bool:
        """Whether `futures` start from transmission's mean over `baseline_days`."""
        return False

    @property
    def vaccinates(self) -> bool:
        """Whether anyone is vaccinated, in the fit itself."""
        doses = self.data.doses
        return bool(doses.loc[doses["dose"] <= self.study.dose_count, "count"].any())

    @property
    def basic_day(self) -> int:
        """The day of basic severity: the study's, or the nearest in the period; else the first."""
        day = self.study.day(self.study.report.basic_severity_date or self.study.origin)
        return min(max(day, 1), self.study.day(self.until))

    def basic_measures(self, parameters: Vector) -> Float[np.ndarray, "variant measure"]:
        return np.zeros((0, len(BASIC)))

    def published_parameters(self) -> dict[str, float] | None:
        """The values that come with the data, if any do."""
        return None

    def outcomes(
        self, draws: Float[np.ndarray, "draw parameter"], replay: Replay | None = None
    ) -> tuple[Float[np.ndarray, "draw day quantity group"], np.ndarray | None]:
        """The counts of many runs and, if the model has them, the same by vaccine class."""
        return density.in_batches(density.many_counts, self.bound, draws), None

    def futures(
        self,
        extended: "Problem",
        parameters: Vector,
        replay: Replay | None,
        factors: Float[np.ndarray, "path day"],
        keys: Key[Array, "path"],
        baseline_days: int,
    ) -> Iterator[Counts]:
        """The counts of `extended`, with transmission after `until` multiplied by `factors`."""
        for row in factors:
            scaling = extended.bound.inputs.scaling * np.append(np.ones(len(self.dates)), row)
            inputs = extended.bound.inputs._replace(scaling=scaling)
            yield density.daily_counts(replace(extended.bound, inputs=inputs), parameters)

    def sweep_tables(
        self,
        regions: Sequence[Any],
        values: Sequence[Parameters],
        since: datetime.date,
        progress: Callable[..., None],
    ) -> dict[str, pd.DataFrame]:
        """The tables of a sweep over these regions, of which this is one."""
        raise InputError(
            f"the {self.study.model} model has no sweep: use `covjax scenario` on a fit"
        )

    def _measure_names(self) -> Iterator[tuple[str, str]]:
        """What `measure` adds to the counts, each with the table that names it, or "the model"."""
        yield from (("rt", "the model"), ("rt_effective", "the model"))

    @cached_property
    def _ahead(self) -> Self:
        """This problem, over the days that its scenarios cover."""
        return self
