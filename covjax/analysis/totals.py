"""A whole country's results, from a run for each of its regions."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Float

from covjax.data.ages import bands_from
from covjax.errors import InputError
from covjax.models.pathways.measures import SOURCES
from covjax.runs.folder import open_run, planned_regions, region_folders
from covjax.runs.outputs import RECORD
from covjax.runs.run import Run
from covjax.studies.estimates import Estimates, quantity_rows
from covjax.studies.measuring import quotient
from covjax.studies.packing import pack
from covjax.studies.problem import Problem
from covjax.studies.schema import Study
from covjax.studies.streams import band_in_names

_DRAWS = 400
_KEPT_PATHS = 100
_POPULATION = "population"


@dataclass(frozen=True, eq=False, repr=False)
class Totals:
    """All of a study's regions together. Figures and reports take it in place of a run."""

    name: str
    runs: tuple[Run, ...]
    estimates: Estimates

    def __repr__(self) -> str:
        return f"<Totals for {self.name}, from {len(self.runs)} regions>"


Result = Run | Totals


def runs_in(result: Result) -> tuple[Run, ...]:
    return result.runs if isinstance(result, Totals) else (result,)


def problem_of(result: Result) -> Problem:
    """A problem with the result's study and dates."""
    return runs_in(result)[0].problem


def place_of(result: Result) -> str:
    return result.name if isinstance(result, Totals) else result.problem.region


def national_totals(runs: Sequence[Run]) -> Totals:
    """Add up counts, and average the rest, over independent draws from each region.

    Basic values and immunity are weighted by population, HFR by arrivals in hospital, and R, IHR
    and IFR by infections.
    """
    _check_belong_together(runs)
    problem, parts = runs[0].problem, [run.estimates for run in runs]
    people = np.array([run.problem.data.population.sum() for run in runs])
    generator = np.random.default_rng(0)

    def shuffled(count: int) -> np.ndarray:
        # Each draw is used equally often, and meets other regions' draws at random.
        return generator.permutation(np.arange(_DRAWS) * count // _DRAWS)

    orders = [shuffled(len(part.packed_paths["infections"])) for part in parts]

    def regional(name: str) -> Float[np.ndarray, "region draw day"]:
        if name == _POPULATION:
            return people[:, None, None]
        return np.stack([p.paths(name)[order] for p, order in zip(parts, orders, strict=True)])

    weights, tables, paths = _weights(problem.study), [], {}
    for name in parts[0].packed_paths:
        if not all(name in part.packed_paths for part in parts):
            continue
        values = regional(name)
        total = _average(values, regional(weights[name])) if name in weights else values.sum(0)
        if weights.get(name) and name.startswith("rt"):
            # R is defined even when nobody is infected.
            total = np.where(np.isnan(total), _average(values, regional(_POPULATION)), total)
        tables.append(quantity_rows(problem.dates, name, total))
        paths[name] = pack(total[:_KEPT_PATHS])
    basic = np.stack([part.basic_draws[shuffled(len(part.basic_draws))] for part in parts])
    estimates = Estimates(
        table=pd.concat(tables, ignore_index=True),
        predictive=parts[0].predictive.iloc[:0],
        variants=parts[0].variants,
        basic_draws=_average(basic, people[:, None, None, None]),
        packed_paths=paths,
    )
    return Totals(problem.study.report.total, tuple(runs), estimates)


def open_result(folder: Path | str) -> Result:
    """A run, or the totals of a folder that holds a run for each region."""
    folder = Path(folder)
    if (folder / RECORD).is_file() or not folder.is_dir():
        return open_run(folder)
    inside = region_folders(folder)
    if not inside and planned_regions(folder) is None:
        return open_run(folder)
    runs = [open_run(path) for path in inside]
    try:
        return national_totals(runs)
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None


def _weights(study: Study) -> dict[str, str]:
    """The quantities that are averaged, and what each is weighted by."""
    bands = [band_in_names(band.label) for band in bands_from(study.ages)]
    weights: dict[str, str] = {}
    for suffix in ["", *(f"_{name}" for name in (*study.variants, *bands))]:
        weights |= {f"{name}{suffix}": f"infections{suffix}" for name in ("ihr", "ifr")}
        weights |= {f"{name}{suffix}": f"infections{suffix}" for name in ("rt", "rt_effective")}
        weights[f"hfr{suffix}"] = f"arrivals{suffix}"
        for source in ["", *(f"_{source}" for source in SOURCES)]:
            weights[f"immunity{source}{suffix}"] = _POPULATION
    return weights


def _average(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Over the regions in which a value is defined."""
    defined = ~np.isnan(values)
    return quotient((np.where(defined, values, 0) * weights).sum(0), (defined * weights).sum(0))


def _check_belong_together(runs: Sequence[Run]) -> None:
    if not runs:
        raise InputError("no region has a finished run, so there are no totals")
    problems = [run.problem for run in runs]
    facts = {
        "studies": [problem.study.name for problem in problems],
        "assumptions": [problem.assumptions for problem in problems],
        "periods": [f"{problem.study.origin} to {problem.until}" for problem in problems],
        "age bands": [str(problem.study.ages) for problem in problems],
        "variants": [str(list(problem.study.variants)) for problem in problems],
    }
    for fact, values in facts.items():
        if len(set(values)) > 1:
            found = " and ".join(dict.fromkeys(values))
            raise InputError(f"the runs cannot be added up, as their {fact} differ: {found}")
    regions = [problem.region for problem in problems]
    if twice := [region for region in regions if regions.count(region) > 1]:
        raise InputError(f"the runs cannot be added up, as more than one is of {twice[0]}")
    if missing := [region for region in problems[0].study.regions if region not in regions]:
        raise InputError(f"there are no totals without a finished run of {', '.join(missing)}")
