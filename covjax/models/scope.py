"""The arrays behind a graph's leaves, from a study's parameters and a region's data."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PyTree

from covjax.data.region import BY_LABEL, COVARIATE, MATRIX, RegionData
from covjax.errors import InputError
from covjax.study.curves import curve_at
from covjax.study.expressions.graph import Graph, Source
from covjax.study.expressions.operations import Evaluator, Node, shape_of
from covjax.study.expressions.vocabulary import MEAN
from covjax.study.linking import Computed, Linker, times
from covjax.study.schema import Study


class Leaves(NamedTuple):
    cells: Float[Array, " cell"]
    series: tuple[Float[Array, "*time group"], ...]
    arrays: tuple[Float[Array, " group"], ...]
    matrices: tuple[Float[Array, "label label"], ...]

    def steady(self, node: Node, groups: tuple[int, ...]) -> Float[Array, "1 group"]:
        if node.operation == "arrays":
            return self.arrays[node.detail][None]
        return self.cells[None, node.detail : node.detail + int(np.prod(shape_of(node, groups)))]


@dataclass(frozen=True)
class Formulas:
    """Some of a graph's nodes as a function, with no state. Each is one number at each time."""

    nodes: tuple[Node, ...]
    groups: tuple[int, ...]
    roots: tuple[int, ...]
    shape: tuple[int, ...]

    def __call__(self, leaves: Leaves, clock: Array, mean: Any = None) -> Array:
        def leaf(node: Node) -> Array:
            if node.operation == "series":
                return leaves.series[node.detail].reshape(clock.size, -1)
            if node.operation in ("t", "given"):
                return (clock if node.operation == "t" else mean).reshape(-1, 1)
            return leaves.steady(node, self.groups)

        values = Evaluator(jnp, self.nodes, self.groups, leaf, leaves.matrices)
        when = clock if mean is None else mean
        columns = [jnp.broadcast_to(values[root].ravel(), when.size) for root in self.roots]
        return jnp.stack(columns, -1).reshape((*when.shape, *self.shape))


def people_by_group(study: Study, data: RegionData) -> Float[np.ndarray, " group"]:
    """Where the population has no labels, everyone has the first."""
    spare = (study.vocabulary.label_count - 1) * len(data.population)
    return data.arrays.get(BY_LABEL, np.pad(data.population, (0, spare)))


class Scope(Linker):
    """A linker that knows a study's expressions. Covariates must reach the day `needed`."""

    def __init__(
        self,
        study: Study,
        data: RegionData,
        until: datetime.date,
        needed: datetime.date,
        fitted: Sequence[str],
        constants: dict[str, float],
    ) -> None:
        super().__init__(fitted, constants)
        self._study, self._data, self._until, self.needed = study, data, until, needed

    def computed(self, values: object, clock: np.ndarray | None = None) -> Computed:
        graph, cells = self._study.graph(), np.array(values, dtype=object)
        roots = [graph.steady(cell, [MEAN], timed=clock is not None) for cell in cells.ravel()]
        when = np.zeros(()) if clock is None else clock
        graph, roots = graph.pruned(roots)
        formulas = Formulas(tuple(graph.nodes), graph.names.shape, tuple(roots), cells.shape)
        return Computed(formulas, (self.leaves(graph, when), when))

    def leaves(self, graph: Graph, clock: np.ndarray) -> Leaves:
        """They wait for parameters. `clock` is in days from the origin."""
        return Leaves(
            self(graph.cells),
            tuple(self._series(source, clock) for source in graph.series),
            tuple(self._array(source) for source in graph.arrays),  # type: ignore[misc]
            tuple(self._matrix(*entry) for entry in graph.matrices),
        )

    def _series(self, source: Source, clock: np.ndarray) -> PyTree:
        if source.kind == "days":
            return 1.0 * (
                (source.what[0] <= np.floor(clock) + 1) & (np.floor(clock) < source.what[1])
            )
        if source.kind == "covariate":
            return self._covariate(source.what, clock)
        link = self.holding(dict(source.held))
        return curve_at(self._study, source.what, link, clock, self._until)

    def _array(self, source: Source) -> np.ndarray:
        people = people_by_group(self._study, self._data).reshape(self._study.vocabulary.shape)
        if source.kind == "population":
            return people.ravel().astype(float)
        others = tuple(axis for axis in range(people.ndim) if axis not in source.what)
        # Where a label starts with nobody, its people are shared as everyone is.
        usual = people.sum(source.what, keepdims=True) / people.sum()
        whole = people.sum(others, keepdims=True)
        return np.where(whole > 0, people / np.maximum(whole, 1e-100), usual).ravel()

    def _matrix(self, name: str, is_hollow: bool) -> PyTree:
        if (stated := self._study.vocabulary.matrices.get(name)) is None:
            matrix, size = self._data.contacts, len(self._study.ages)
        else:
            matrix = self(stated.rows) if stated.rows else self._data.arrays[MATRIX.format(name)]
            size = len(self._study.vocabulary.axes[stated.axis])
        if is_hollow and isinstance(matrix, np.ndarray) and (matrix * (1 - np.eye(size)) < 0).any():
            raise InputError(f"matrices.{name}: people move by it, so no entry can be below 0")
        return times(matrix, 1 - np.eye(size)) if is_hollow else matrix

    def _covariate(self, name: str, clock: np.ndarray) -> Float[np.ndarray, "*time group"]:
        study, rows = self._study, self._data.arrays[COVARIATE.format(name)]
        stated, needed = study.vocabulary.covariates[name], study.day(self.needed)
        days, is_step = rows[:, 0] - study.origin.toordinal(), stated.between == "step"
        # The last of a series of steps lasts as long as the others have.
        gaps = np.diff(days) if is_step and len(days) > 1 else np.ones(1)
        last = days[-1] + min(gaps[-1], np.median(gaps)) - 1

        def date(day: float) -> datetime.date:
            return study.origin + datetime.timedelta(int(day))

        place = f"covariates.{name}: {stated.file}"
        if days[0] > is_step:
            raise InputError(f"{place} starts on {date(days[0])}, but must by {date(is_step)}")
        if last < needed and (
            stated.after is None or (stated.after == "last_year" and last - days[0] < 364)
        ):
            raise InputError(
                f"{place} reaches {date(last)}, but is needed to {self.needed}; add rows, or set "
                'after = "last", or with a year of rows "last_year"'
            )
        when = np.clip(clock, 0, needed - 1e-10 * is_step).ravel().astype(float)
        while stated.after == "last_year" and (late := when > last - 1e-10 * is_step).any():
            dates = pd.Timestamp(study.origin) + pd.to_timedelta(np.floor(when[late]) + 1, "D")
            when[late] -= (dates - (dates - pd.DateOffset(years=1))).days
        if is_step:
            values = rows[np.maximum(np.searchsorted(days - 1, when, "right") - 1, 0), 1:]
        else:
            values = np.transpose([np.interp(when, days, column) for column in rows.T[1:]])
        return values.reshape(*clock.shape, -1)
