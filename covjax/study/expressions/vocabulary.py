"""What each name in a study's expressions stands for."""

import datetime
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from itertools import product
from typing import Any, Self

from pydantic import Field, model_validator

from covjax.data.schema import Covariate
from covjax.data.section import Section
from covjax.errors import unknown
from covjax.study.expressions.parsing import PLACEHOLDER
from covjax.study.values import BAND, Signed, as_a_name, parameters_in, rewritten

AGE, CONTACTS, MEAN = "age", "contacts", "mean"
BUILT_IN = ("t", "pi", "population", MEAN)


class Matrix(Section):
    """Its rows and columns are the labels of one axis."""

    axis: str
    file: str | None = None
    rows: list[list[Signed]] | None = Field(None, min_length=1)

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if (self.file is None) == (self.rows is None):
            raise ValueError("give either `file` or `rows`")
        return self


@dataclass(frozen=True)
class Vocabulary:
    origin: datetime.date
    axes: Mapping[str, list[str]]
    """The labels of each stratum, and last the age bands."""
    definitions: Mapping[str, Any] = field(default_factory=dict)
    covariates: Mapping[str, Covariate] = field(default_factory=dict)
    matrices: Mapping[str, Matrix] = field(default_factory=dict)
    states: Mapping[str, tuple[tuple[str, int], ...]] = field(default_factory=dict)
    """For a compartment, a variable, a flow or a sum, the kind and place of what it adds up."""
    parameters: frozenset[str] = frozenset()
    """Those that hide a state or a built-in name."""

    @property
    def strata(self) -> dict[str, list[str]]:
        return {name: labels for name, labels in self.axes.items() if name != AGE}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def label_count(self) -> int:
        """Of the ways to have one label of each stratum."""
        return math.prod(self.shape[:-1])

    def is_parameter(self, name: str) -> bool:
        kinds = (self.definitions, self.covariates, self.states, BUILT_IN)
        return name in self.parameters or not any(name in kind for kind in kinds)

    def axis(self, name: str) -> int:
        if name not in self.axes:
            raise ValueError(unknown("axis", name, self.axes))
        return list(self.axes).index(name)

    def for_each_label(self, name: str) -> tuple[tuple[int, ...], list[str]]:
        """The axes that a parameter's name has placeholders for, and its names along them."""
        held = {own for own in PLACEHOLDER.findall(name) if f"{{{own}}}" != BAND}
        axes = sorted(map(self.axis, held))
        keys = [list(self.axes)[axis] for axis in axes]
        labels = product(*(self.axes[key] for key in keys))
        return tuple(axes), [_filled(name, dict(zip(keys, own, strict=True))) for own in labels]

    def in_order(self) -> list[str]:
        """The definitions, each after those that it needs."""
        needs = {name: parameters_in(one) for name, one in self.definitions.items()}
        try:
            return [name for name in TopologicalSorter(needs).static_order() if name in needs]
        except CycleError as error:
            cycle = error.args[1][::-1]
            raise ValueError(
                f"definitions.{cycle[0]}: it needs itself: {' → '.join(cycle)}"
            ) from None

    def parameters_among(self, names: Iterable[str], values_of: Callable[[Any], Any]) -> list[str]:
        """Those, and all behind the definitions among them. `values_of` opens a definition."""
        found: dict[str, None] = {}
        waiting = list(names)[::-1]
        while waiting:
            if (name := waiting.pop()) not in found:
                found[name] = None
                if name in self.definitions:
                    waiting += parameters_in(values_of(self.definitions[name]))[::-1]
        own = filter(self.is_parameter, found)
        return list(dict.fromkeys(each for name in own for each in self.for_each_label(name)[1]))

    def at(self, node: Any, labels: Mapping[str, str]) -> Any:
        """A table, a list or a value, as it is at one label of some of the axes."""

        def picked(text: str) -> str:
            names = parameters_in(text := type(text)(_filled(text, labels)))
            if not labels or all(map(self.is_parameter, names)):
                return text
            chosen = ", ".join(f'"{axis}={label}"' for axis, label in labels.items())
            return f"pick({text}, {chosen})"

        return rewritten(node, picked)


def _filled(text: str, labels: Mapping[str, str]) -> str:
    return PLACEHOLDER.sub(
        lambda found: as_a_name(labels[found[1]]) if found[1] in labels else found[0], text
    )
