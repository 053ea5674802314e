"""The data that a forecast is scored against, read and checked as a fit's are."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from covjax.arguments import as_path
from covjax.data.remarks import Remarks, counted, some
from covjax.errors import InputError
from covjax.findings import Finding
from covjax.problem.load import EVER, data_folder, read_data, read_instead, with_warnings
from covjax.problem.problem import Problem
from covjax.problem.study_files import built_in_names, source_of

# Revisions seldom move a stream's whole past by this factor.
_OTHER_SERIES, _SIZEABLE = 1.25, 20
# What these say of the study, the fit has said already.
_OF_THE_FIT = ("no-observations", "no-doses")
_ASK = "give the later data with --data DIR or --observations FILE"


class Later(NamedTuple):
    source: str
    rows: pd.DataFrame
    """Those after the fit's last day."""
    warnings: tuple[Finding, ...]
    notes: list[str]


def read_later(problem: Problem, observations: Any) -> Later:
    """From a table, a file, or a folder with the study's own files."""
    if isinstance(observations, Later):
        return observations
    if not isinstance(observations, pd.DataFrame | str | os.PathLike):
        raise InputError(
            f"observations must be a DataFrame or a path, not {type(observations).__name__}"
        )
    if not isinstance(observations, pd.DataFrame):
        observations = as_path("observations", observations)
        if observations.is_dir():
            return _in_folder(problem, observations)[0]
    rows, said = read_instead(problem.study, problem.region, observations, EVER)
    source = str(observations) if isinstance(observations, Path) else "the table given"
    return _checked(problem, source, rows, said)


def built_in_later(problem: Problem) -> Later:
    """A built-in study's own files, provided that they are the very ones that were fitted."""
    name = problem.study.name
    if name not in built_in_names():
        raise InputError(f"to score, {_ASK}")
    other = InputError(f"the run was not fitted to the {name} study's own files: to score, {_ASK}")
    try:
        later, hashes = _in_folder(problem, data_folder(source_of(name), problem.study, None))
    except InputError:
        raise other from None
    if hashes != problem.data.hashes:
        raise other
    return later


def _in_folder(problem: Problem, folder: Path) -> tuple[Later, dict[str, str]]:
    data = read_data(problem.study, folder, problem.region, EVER)
    places = data.observations["place"]
    files = [str(folder / name) for name in data.hashes if places.str.startswith(name).any()]
    source = ", ".join(files) or str(folder)
    said: Remarks = [*data.notes, *(one for one in data.warnings if one.code not in _OF_THE_FIT)]
    return _checked(problem, source, data.observations, said), data.hashes


def _checked(problem: Problem, source: str, rows: pd.DataFrame, said: Remarks) -> Later:
    strange = ~rows["stream"].isin(list(problem.study.streams))
    if strange.any():
        said.append(
            f"did not score {some(rows.loc[strange, 'stream'])}, of which the fit had no rows"
        )
    rows = rows[~strange]
    fitted, after = problem.data.observations, rows["date"] > pd.Timestamp(problem.until)
    # Running totals or a spike may show only beside the counts that came before.
    both = pd.concat([fitted, rows[after]], ignore_index=True)
    said += with_warnings(problem.study, replace(problem.data, observations=both)).warnings
    said += _other_series(fitted[~fitted["censored"]], rows[~after & ~rows["censored"]], source)
    if len(places := rows.loc[after & rows["censored"], "place"]):
        said.append(
            f"did not score {counted(len(places), 'censored value')} (the first: {places.iloc[0]})"
        )
    after &= ~rows["censored"]
    known = {*problem.data.notes, *problem.data.warnings}
    new = [remark for remark in dict.fromkeys(said) if remark not in known]
    warnings = tuple(remark for remark in new if isinstance(remark, Finding))
    notes = [remark for remark in new if isinstance(remark, str)]
    return Later(source, rows[after].reset_index(drop=True), warnings, notes)


def _other_series(fitted: pd.DataFrame, past: pd.DataFrame, source: str) -> Iterator[Finding]:
    both = fitted.merge(past, on=["date", "stream", "age", "days"], suffixes=("", "_there"))
    sums = both.groupby("stream")[["count", "count_there"]].sum()
    apart = sums[sums.max(axis=1) > _OTHER_SERIES * sums.min(axis=1) + _SIZEABLE]
    if len(apart):
        pairs = [f"{name} {b:,.0f} against {a:,.0f}" for name, a, b in apart.itertuples()]
        yield Finding(
            "scored-on-other-data",
            f"On the days that were fitted, the counts in {source} differ from the run's: "
            f"{'; '.join(pairs)}.",
            "Check that it holds the same series and region, or the scores mean little.",
        )
