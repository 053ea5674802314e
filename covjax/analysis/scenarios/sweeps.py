"""A model at one set of parameters, over many scenarios and all regions at once."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from covjax.analysis.regions import counted_twice, name_of_whole
from covjax.analysis.scenarios.sums import first_summed
from covjax.arguments import as_path, as_progress, instance
from covjax.data.output import write_csv
from covjax.errors import InputError
from covjax.execution.progress import Progress
from covjax.findings import Finding, merged
from covjax.problem.parameters import Parameters
from covjax.problem.problem import Problem
from covjax.study.scenario import Scenario
from covjax.study.scenario_files import read_scenarios


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """Each table is for all the regions together. Sums start on the study's `scenarios_from`."""

    problems: tuple[Problem, ...]
    scenarios: dict[str, Scenario]
    daily: pd.DataFrame
    """`scenario`, `date`, and the day's infections, admissions and deaths."""
    totals: pd.DataFrame
    release: pd.DataFrame
    """Sums, by `protection` against infection and the `date` on which all restrictions end."""
    reproduction: pd.DataFrame
    """R with no restrictions, by `protection` and `doses` given, with past infection or not."""
    priority: pd.DataFrame
    """Sums for each `order` of the priority groups, from the fewest deaths to the most."""
    warnings: tuple[Finding, ...] = ()

    @property
    def place(self) -> str:
        return _place(self.problems)

    @property
    def since(self) -> datetime.date:
        """The first day of every sum."""
        return _since(self.problems[0])[0]

    def save_tables(self, folder: Path | str) -> None:
        for name in ("daily", "totals", "release", "reproduction", "priority"):
            write_csv(getattr(self, name), as_path("folder", folder) / f"{name}.csv")


def sweep(
    problems: Sequence[Problem] | Problem,
    params: Sequence[Parameters] | Parameters | None = None,
    *,
    progress: Progress = lambda *_: None,
) -> Sweep:
    """Run the study's scenarios and its `[sweep]`, in one region or in all of them together.

    `params` are values for each region, or one set for all; by default, the published ones.
    """
    listed = problems if isinstance(problems, Iterable) else [problems]
    regions = [part for one in listed for part in instance("problems", one, Problem).parts]
    if not regions:
        raise InputError("problems: there are none")
    _place(regions)
    first = regions[0]
    since, moved = _since(first)
    if (model := first.model).sweep is None:
        raise InputError(f"the {model.name} model has no sweep: use `covjax scenario` on a fit")
    ahead = [problem.under({}).instance for problem in regions]
    vectors = [p.vector(own) for p, own in zip(regions, _values(regions, params), strict=True)]
    tables = model.sweep(ahead, vectors, model.under, since, as_progress(progress))
    own = merged({problem.region: problem.warnings for problem in regions})
    warnings = (*counted_twice(regions), *own, *moved)
    return Sweep(tuple(regions), read_scenarios(first.study), **tables, warnings=warnings)


def _place(regions: Sequence[Problem]) -> str:
    return name_of_whole(regions, "problems") if len(regions) > 1 else regions[0].region


def _since(problem: Problem) -> tuple[datetime.date, list[Finding]]:
    return first_summed(problem.under(problem.study.SCENARIO()))


def _values(regions: Sequence[Problem], params: Any) -> list[Any]:
    if isinstance(params, Mapping | pd.Series):
        return [params] * len(regions)
    if params is not None and not isinstance(params, list | tuple):
        raise InputError(f"params must be values by name, or a list of them, not {params!r:.60}")
    if params and len(params) != len(regions):
        raise InputError(f"params has {len(params)} sets of values, for {len(regions)} regions")
    return list(params or (problem.published_parameters() for problem in regions))
