"""Opening a run folder, or a folder with a run for each region."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from covjax.arguments import as_path
from covjax.data.documents import read_json
from covjax.data.parameters import read_parameters
from covjax.errors import InputError
from covjax.models.contract import Model
from covjax.results.estimates import Estimates
from covjax.results.methods import METHODS
from covjax.results.run import Run
from covjax.store.arrays import read_arrays
from covjax.store.checkpoints import DAMAGED, FORMAT_VERSION
from covjax.store.older import format1
from covjax.store.outputs import (
    CHECKPOINTS,
    PLANNED_REGIONS,
    RECORD,
    REGIONS,
    new_output,
    subfolder_name,
    write_json,
)
from covjax.store.posterior import read_netcdf
from covjax.store.recipes import open_problem

_FILES = ("study.toml", "mode.csv", "posterior.nc", "sampler.npz")
_KEYS = ("method", "seed", "noise", "mode_settled", "assumptions", "until")


def open_run(folder: Path | str, *, model: Model | None = None) -> Run:
    """The run that `covjax fit` or `Run.save` wrote. It needs nothing outside the folder.

    No code is stored, so a run of your own `model` must be handed it to simulate or forecast.
    Like `covjax.load`, this turns on JAX's float64 and its cache of compiled programs.
    """
    folder = as_path("folder", folder)
    _check_is_run(folder)
    record = _read_json(folder / RECORD, _KEYS)
    if missing := [name for name in _FILES if not (folder / name).is_file()]:
        raise InputError(f"{folder}: the run is incomplete: no {', '.join(missing)}")
    path = folder / RECORD
    try:
        if record["method"] not in METHODS:
            raise ValueError(f"unknown method {record['method']!r}")
        problem = open_problem(folder, record, model)
        values, stats = read_netcdf(path := folder / "posterior.nc")
        draws = np.stack([values[name] for name in problem.parameter_names], axis=-1)
        arrays = read_arrays(path := folder / "sampler.npz")
        if arrays.pop("format_version", None) is None:
            record, arrays = format1.upgrade_record(record), format1.upgrade_arrays(arrays)
        mode = read_parameters(path := folder / "mode.csv")
        arrays["mode"] = np.array([mode[name] for name in problem.parameter_names])
    except InputError:
        raise
    except DAMAGED as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path}: is damaged: {cause}") from None
    estimates = Estimates.open(folder) if (folder / "estimates.csv").is_file() else None
    run = Run(problem, mode, draws, stats, record, arrays, estimates)
    for region in run.regions:
        own = folder / REGIONS / subfolder_name(region.problem.region)
        if (own / "estimates.csv").is_file():
            region._estimates = Estimates.open(own)
    return run


def plan_regions(parent: Path, regions: Sequence[str]) -> None:
    """Start a folder that is to hold a run for each of these regions."""
    with new_output(parent, kind="regions") as staged:
        write_json(
            {"format_version": FORMAT_VERSION, "regions": list(regions)}, staged / PLANNED_REGIONS
        )


def planned_regions(parent: Path) -> list[str] | None:
    """The regions that a folder was started for; None if it is not such a folder."""
    path = parent / PLANNED_REGIONS
    return _read_json(path, ["regions"])["regions"] if path.is_file() else None


def region_folders(parent: Path) -> list[Path]:
    """The subfolders that hold a finished run, in the study's order if that is known."""
    planned = planned_regions(parent)
    if planned is None:
        folders = sorted(path for path in parent.glob("*") if not path.name.startswith("."))
    else:
        folders = [parent / subfolder_name(region) for region in planned]
    return [folder for folder in folders if (folder / RECORD).is_file()]


def _check_is_run(folder: Path) -> None:
    if not folder.is_dir():
        raise InputError(f"{folder}: no such run folder")
    if (folder / RECORD).is_file():
        return
    if inside := region_folders(folder):
        raise InputError(f"{folder}: holds several runs; choose one, such as {inside[0]}")
    if (folder / CHECKPOINTS).is_dir():
        raise InputError(f"{folder}: the run is unfinished: repeat its command with --resume")
    if (folder / PLANNED_REGIONS).exists() or (folder / "posterior.nc").exists():
        raise InputError(f"{folder}: the run is unfinished: it has no {RECORD}")
    raise InputError(f"{folder}: is not a run folder: it has no {RECORD}")


def _read_json(path: Path, keys: Sequence[str]) -> dict[str, Any]:
    content = read_json(path)
    version = content.get("format_version") if isinstance(content, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path}: was not written by covjax: it has no format_version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version {version} is newer than this covjax reads "
            f"({FORMAT_VERSION}); upgrade covjax"
        )
    if missing := [key for key in keys if key not in content]:
        raise InputError(f"{path}: is damaged: it has no {', '.join(missing)}")
    return content
