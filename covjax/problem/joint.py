"""All of a study's regions as one problem, in which some parameters are shared."""

import datetime
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from covjax.data.region import RegionData
from covjax.errors import InputError
from covjax.findings import Finding, merged
from covjax.models.registry import MODELS
from covjax.problem.coordinates import JointPrior
from covjax.problem.density import Vector
from covjax.problem.parameters import Parameters
from covjax.problem.problem import Problem
from covjax.study.schema import Study

ALL = "all"


class JointProblem(Problem):
    """A shared parameter keeps its name, and a region's own has the region's after it.

    It can be fitted and has a likelihood. To run the model, take one of its `parts`.
    """

    def __init__(
        self,
        study: Study,
        regions: Sequence[RegionData],
        assumptions: str,
        until: datetime.date,
        last: datetime.date | None = None,
    ) -> None:
        rows = pd.concat(data.observations.assign(region=data.region) for data in regions)
        make = MODELS[study.model]
        self.parts = [
            make(study, data, assumptions, until, last=last, observed=rows) for data in regions
        ]
        first = self.parts[0]
        vars(self).update({k: v for k, v in vars(first).items() if k != "people"}, region=ALL)
        self.data = replace(
            first.data,
            region=ALL,
            population=np.sum([data.population for data in regions], axis=0),
            observations=rows,
            hashes={name: digest for data in regions for name, digest in data.hashes.items()},
        )
        noted = self._of_regions([[Finding("", note) for note in one.notes] for one in self.parts])
        self.notes = [note.message for note in noted]

        suffixes = {name: re.sub(r"\W", "_", name) for name in study.regions}
        if len(set(suffixes.values())) < len(suffixes):
            raise ValueError("regions: in a joint fit, names must differ by more than punctuation")

        shared = {name for name in first._entries if study.is_shared(name)}

        def name_of(name: str, part: Problem) -> str:
            return name if name in shared else f"{name}_{suffixes[part.region]}"

        self.priors = {name_of(n, part): p for part in self.parts for n, p in part.priors.items()}
        self._entries = {name_of(n, p): e for p in self.parts for n, e in p._entries.items()}
        self.parameter_names = list(self.priors)
        places = {name: place for place, name in enumerate(self.priors)}
        self.members = np.array([[places[name_of(n, p)] for n in p.priors] for p in self.parts])
        arrays = [(part.bound.inputs, part.bound.panels) for part in self.parts]
        inputs, panels = jax.tree.map(lambda *rows: jnp.stack(rows), *arrays)
        prior = JointPrior.of(self.priors)
        self.bound = jax.device_put(
            replace(
                first.bound,
                prior=prior,
                inputs=inputs,
                panels=panels,
                members=jnp.asarray(self.members),
            )
        )

    @property
    def warnings(self) -> list[Finding]:
        return self._of_regions([part.warnings for part in self.parts])

    @property
    def latent_names(self) -> list[str]:
        return self._in_all_regions(self.parts[0].latent_names)

    @property
    def scale_names(self) -> list[str]:
        return self._in_all_regions(self.parts[0].scale_names)

    def _in_all_regions(self, names: list[str]) -> list[str]:
        places = self.members[:, np.isin(self.parts[0].parameter_names, names)]
        return [self.parameter_names[place] for place in np.unique(places)]

    def caps_reached(self, draws: Float[np.ndarray, "draw parameter"]) -> list[Finding]:
        pairs = zip(self.parts, self.members, strict=True)
        return self._of_regions([part.caps_reached(draws[:, own]) for part, own in pairs])

    def _faults(self) -> Iterator[Finding]:
        yield from self._of_regions([list(part._faults()) for part in self.parts])
        own: dict[int, set[str]] = {}
        for part, places in zip(self.parts, self.members, strict=True):
            for name, place in zip(part.priors, places, strict=True):
                own.setdefault(place, set()).add(name)
        for place, names in own.items():
            if len(names) > 1:
                yield Finding(
                    "names-collide",
                    f"With a region's name added, the parameters {' and '.join(sorted(names))} "
                    f"would be one, {self.parameter_names[place]}.",
                    "Rename one of them.",
                )

    def _of_regions(self, found: list[list[Finding]]) -> list[Finding]:
        regions = (part.region for part in self.parts)
        return list(merged(dict(zip(regions, found, strict=True))))

    def regional(self, params: Parameters) -> list[dict[str, float]]:
        """The values of each of `parts`, under its own names."""
        values = np.asarray(self.vector(params))[self.members].tolist()
        return [dict(zip(self.parts[0].parameter_names, row, strict=True)) for row in values]

    def log_likelihood_by_stream(self, params: Parameters) -> pd.Series:
        pairs = zip(self.parts, self.regional(params), strict=True)
        return sum(part.log_likelihood_by_stream(own) for part, own in pairs)

    def first_impossible(self, parameters: Vector, counts: Array | None = None) -> str | None:
        for part, members in zip(self.parts, self.members, strict=True):
            if place := part.first_impossible(parameters[members]):
                return f"{place}, in {part.region}"
        return None

    def _needs_a_region(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError("this problem is of all regions: use one of its `parts`, with `regional`")

    simulate = expected = under = extended = particle_filter = basic_severity = _needs_a_region


def parts_of(problem: Problem) -> list[Problem]:
    """A problem for each region."""
    return problem.parts if isinstance(problem, JointProblem) else [problem]
