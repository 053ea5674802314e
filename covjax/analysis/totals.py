"""A whole country's results, from a run for each of its regions."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from covjax.analysis.regions import counted_twice, name_of_whole
from covjax.analysis.runs import Folder, as_runs, fits_of, is_folder, open_runs
from covjax.arguments import as_path
from covjax.errors import InputError
from covjax.findings import Finding, merged
from covjax.problem.problem import Problem
from covjax.results.estimates import Estimates
from covjax.results.regional_sums import add_up
from covjax.results.run import Run
from covjax.store.outputs import RECORD


@dataclass(frozen=True, eq=False, repr=False)
class Totals:
    """All of a study's regions together. Figures and reports take it in place of a run."""

    name: str
    runs: tuple[Run, ...]
    estimates: Estimates
    joint: Run | None = None
    """The fit of all regions together, if they were not fitted apart."""

    def __repr__(self) -> str:
        return f"<Totals for {self.name}, from {len(self.runs)} regions>"

    @property
    def warnings(self) -> tuple[Finding, ...]:
        """Those of every region, and of their sum."""
        if self.joint is None:
            return warnings_of(self.runs)
        return (*counted_twice([run.problem for run in self.runs]), *self.joint.warnings)


Result = Run | Totals


def runs_in(result: Result) -> tuple[Run, ...]:
    return result.runs if isinstance(result, Totals) else (result,)


def problem_of(result: Result) -> Problem:
    """A problem with the result's study and dates."""
    return runs_in(result)[0].problem


def place_of(result: Result) -> str:
    return result.name if isinstance(result, Totals) else result.problem.region


def warnings_of(runs: Sequence[Run]) -> tuple[Finding, ...]:
    """Of regions that are added up."""
    own = merged({run.problem.region: run.warnings for run in runs})
    return (*counted_twice([run.problem for run in runs]), *own)


def national_totals(runs: Sequence[Run | Folder] | Run | Folder) -> Totals:
    """Add up counts, and average the rest, over all of a study's regions.

    Basic values and immunity are weighted by population, HFR by arrivals in hospital, and R, IHR
    and IFR by infections. The draws of a joint fit stay together, and others meet at random.
    """
    parts = as_runs("runs", runs)
    problems = [run.problem for run in parts]
    name = name_of_whole(problems)
    return Totals(name, parts, add_up(problems, [run.estimates for run in parts], fits_of(parts)))


def as_result(name: str, value: Any) -> Result:
    """One region's run as it is; a joint fit, or several runs, as totals; a folder as either."""
    if is_folder(value):
        return open_result(as_path(name, value))
    if isinstance(value, Run) and value.regions:
        whole = name_of_whole([run.problem for run in value.regions])
        return Totals(whole, value.regions, value.estimates, value)
    return value if isinstance(value, Run | Totals) else national_totals(as_runs(name, value))


def open_result(folder: Path) -> Result:
    """A run, or the totals of a folder that holds a run for each region."""
    runs = open_runs(folder)
    try:
        return as_result("folder", runs[0] if (folder / RECORD).is_file() else runs)
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None
