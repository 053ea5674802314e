"""From a study's name and a data folder to a problem."""

import datetime
import os
from pathlib import Path

import jax
import pandas as pd
import platformdirs

from covjax.data.fetch import default_folder
from covjax.data.region import read_region
from covjax.errors import InputError, unknown
from covjax.studies.files import BUILT_IN, CENTRAL, find_study, read_study
from covjax.studies.panels import check_observations, with_bands_from
from covjax.studies.problem import Problem
from covjax.studies.schema import Study

_CACHE = "JAX_COMPILATION_CACHE_DIR"


def load(
    study: str | Path,
    *,
    data: str | Path | None = None,
    region: str | None = None,
    assumptions: str = CENTRAL,
    until: str | datetime.date | None = None,
    observations: str | Path | pd.DataFrame | None = None,
) -> Problem:
    """Bind a study, given by a built-in name or a path, to one region's data.

    `data` is the folder that the study's file names start from. Nothing dated after `until` is
    used. `observations`, a file or a table, replaces the study's own.

    This turns on JAX's float64, which the likelihood needs, and its cache of compiled programs.
    """
    configure_jax()
    path = find_study(study)
    chosen = read_study(path, assumptions)
    last = _last_date(chosen, until)
    region_data = read_region(
        chosen.data,
        data_folder(path, chosen, data),
        choose_region(chosen, region),
        chosen.ages,
        until=last,
        streams=list(chosen.streams),
        flows=[name for name, stream in chosen.streams.items() if stream.counts_events],
        observations=Path(observations) if isinstance(observations, str) else observations,
    )
    chosen = with_bands_from(chosen, region_data.observations)
    check_observations(chosen, region_data.observations)
    try:
        return Problem(chosen, region_data, assumptions, last)
    except ValueError as error:
        # Parameters named after bands are known only now that the data has given the bands.
        raise InputError(f"{path}: {error}") from None


def configure_jax() -> None:
    """Turn on float64, and keep compiled programs in the user's cache unless told where else."""
    jax.config.update("jax_enable_x64", True)
    if jax.config.values["jax_compilation_cache_dir"] is None and _CACHE not in os.environ:
        folder = platformdirs.user_cache_path("covjax") / "jax"
        jax.config.update("jax_compilation_cache_dir", str(folder))


def data_folder(study_path: Path, study: Study, data: str | Path | None) -> Path:
    """The folder given; else the study's own, if its files are there; else the fetched data's."""
    if data is not None:
        if not Path(data).is_dir():
            raise InputError(f"{data}: no such data folder")
        return Path(data)
    built_in = study_path.parent == BUILT_IN
    own = BUILT_IN / study_path.stem if built_in else study_path.parent
    fetched = default_folder().parent
    for folder in (own, fetched):
        if (folder / study.data.population).exists():
            return folder
    if built_in:
        raise InputError(
            f"the {study.name} study needs England's data: give its folder with --data, "
            "or run `covjax data fetch` first"
        )
    return own


def choose_region(study: Study, region: str | None) -> str:
    if region is None and len(study.regions) > 1:
        raise InputError(f"the study has several regions; choose one of {', '.join(study.regions)}")
    if region is not None and region not in study.regions:
        raise InputError(unknown("region", region, study.regions))
    return region or study.regions[0]


def _last_date(study: Study, until: str | datetime.date | None) -> datetime.date:
    if until is None:
        return study.end
    try:
        date = datetime.date.fromisoformat(until) if isinstance(until, str) else until
    except ValueError:
        raise InputError(f"until: {until!r} is not a date such as 2020-09-16") from None
    date = date.date() if isinstance(date, datetime.datetime) else date
    if not study.origin < date <= study.end:
        raise InputError(f"until: {date} is outside the study, {study.origin} to {study.end}")
    return date
