"""The runs that an analysis is given: as objects or folders, alone or one for each region."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from covjax.analysis.regions import check_alike
from covjax.arguments import as_path
from covjax.errors import InputError
from covjax.results.opening import open_run, planned_regions, region_folders
from covjax.results.run import Run, is_joint_part
from covjax.store.outputs import RECORD

Folder = Path | str


def is_folder(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def as_run(name: str, value: Any) -> Run:
    if is_folder(value):
        return open_run(as_path(name, value))
    if not isinstance(value, Run):
        raise InputError(f"{name} must be a Run or its folder, not {type(value).__name__}")
    return value


def as_region_run(name: str, value: Any) -> Run:
    run = as_run(name, value)
    if run.regions:
        raise InputError(f"{name}: it is of all regions together; give one of its `regions`")
    return run


def as_runs(name: str, value: Any) -> tuple[Run, ...]:
    """A run for each region, from a run, a joint fit, totals, a folder, or several of those."""
    if is_folder(value):
        value = open_runs(as_path(name, value))
    if isinstance(value, Run):
        return value.regions or (value,)
    several = getattr(value, "runs", value)
    if isinstance(several, bytes) or not isinstance(several, Iterable) or np.isscalar(several):
        raise InputError(f"{name} must be runs or their folders, not {type(value).__name__}")
    listed = several.values() if isinstance(several, Mapping) else several
    if not (runs := tuple(run for one in listed for run in as_runs(name, one))):
        raise InputError(f"{name}: there are none")
    return runs


def open_runs(folder: Path) -> list[Run]:
    """The run in a folder, or one for each of the regions that it holds."""
    if (folder / RECORD).is_file() or not folder.is_dir():
        return [open_run(folder)]
    planned = planned_regions(folder)
    runs = [open_run(path) for path in region_folders(folder)]
    if not runs and planned is None:
        return [open_run(folder)]
    found = [run.problem.region for run in runs]
    try:
        if not runs:
            raise InputError("no region has a finished run")
        if missing := [region for region in planned or () if region not in found]:
            raise InputError(f"it is incomplete without a finished run of {', '.join(missing)}")
        check_alike([run.problem for run in runs])
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None
    return runs


def draw_orders(
    runs: Sequence[Run], count: int, generator: np.random.Generator
) -> list[np.ndarray]:
    """For each run, the order in which its draws are added to the others'.

    Regions fitted apart with one seed would otherwise rise and fall together.
    """
    fits = fits_of(runs)
    orders = {fit: generator.permutation(count) for fit in dict.fromkeys(fits)}
    return [orders[fit] for fit in fits]


def fits_of(runs: Sequence[Run]) -> list[int]:
    """A number for each run. Parts of one joint fit share theirs: their draws belong together."""

    def shared(run: Run) -> np.ndarray:
        problem = run.problem
        return run.draws[..., [problem.study.is_shared(name) for name in problem.parameter_names]]

    def together(one: Run, other: Run) -> bool:
        joint = is_joint_part(one) and is_joint_part(other)
        return one is other or (joint and np.array_equal(shared(one), shared(other)))

    return [[together(run, other) for other in runs].index(True) for run in runs]
