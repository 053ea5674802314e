"""Finding, reading and writing study files."""

import datetime
from pathlib import Path

import tomli_w

from covjax.data import limits
from covjax.data.documents import read_toml
from covjax.errors import InputError, unknown
from covjax.models.registry import DEFAULT_MODEL, MODELS
from covjax.study.scenario_files import read_scenarios
from covjax.study.schema import CENTRAL, FORMAT_VERSION, Study
from covjax.study.sections import Window
from covjax.study.toml_tables import Table, merge, validate

BUILT_IN = Path(__file__).parents[1] / "study" / "builtin"
_STAND_INS: Table = {"regions": ["one", "another"], "end": datetime.date(2030, 1, 1)}


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def find_study(study: str | Path, beside: Path = Path()) -> Path:
    """The file that a built-in name or a path stands for."""
    if isinstance(study, str) and study in built_in_names():
        return BUILT_IN / f"{study}.toml"
    path = beside / study
    if path.is_dir():
        path /= "study.toml"
    if path.is_file():
        return path
    if path.suffix or len(Path(study).parts) > 1:
        raise InputError(f"{path}: no such study file")
    raise InputError(unknown("study", str(study), built_in_names()))


def read_study(path: Path, assumptions: str = CENTRAL, found: Table | None = None) -> Study:
    """A validated study, with what it extends and the chosen assumption set merged in.

    `found` has what it leaves to its data: `regions`, or an `end`. Without, those are stand-ins.
    """
    table, found = _read_table(path, ()), _STAND_INS | (found or {})
    sets = table.get("assumptions", {})
    central = _validate(_completed(table, found, str(path)), str(path))
    if assumptions == CENTRAL:
        return central
    if assumptions not in sets:
        raise InputError(f"{path}: {unknown('assumption set', assumptions, [CENTRAL, *sets])}")
    place = f"{path}, assumptions.{assumptions}"
    return _validate(_completed(merge(table, sets[assumptions]), found, place), place)


def left_to_the_data(path: Path) -> set[str]:
    """Those of `regions` and `end` that the study does not state."""
    return set(_STAND_INS) - set(_read_table(path, ()))


def _completed(table: Table, found: Table, place: str) -> Table:
    table = {"regions": found["regions"]} | table
    if "window" not in table or "origin" in table:
        return table
    window, end = (
        validate(Window, table["window"], f"{place}: window"),
        table.get("end", found["end"]),
    )
    if type(end) is not datetime.date or end.toordinal() <= window.days:
        raise InputError(f"{place}: end: {end} is not a date that a window can end on")
    return table | {"end": end, "origin": end - datetime.timedelta(window.days)}


def study_text(study: Study) -> str:
    """The study as a file that extends nothing and leaves nothing to a default."""
    table = study.model_dump(by_alias=True, exclude_none=True, exclude={"assumptions"})
    return tomli_w.dumps(table)


def _read_table(path: Path, extended_by: tuple[Path, ...]) -> Table:
    if path.resolve() in extended_by:
        raise InputError(f"{path}: the study extends itself")
    limits.check(path, len(extended_by), limits.EXTENDS, "extends in a chain")
    table = read_toml(path)
    version = table.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version {version} is newer than this covjax reads "
            f"({FORMAT_VERSION}); upgrade covjax"
        )
    parent = table.pop("extends", None)
    if parent is None:
        return table
    try:
        parent_path = find_study(str(parent), path.parent)
    except InputError as error:
        raise InputError(f"{path}: extends: {error}") from None
    base, replaced = (
        _read_table(parent_path, (*extended_by, path.resolve())),
        table.pop("replace", []),
    )
    for key in replaced if isinstance(replaced, list) else [replaced]:
        if base.pop(str(key), None) is None:
            raise InputError(f"{path}: replace: {unknown('table', str(key), base)}")
    return merge(base, table)


def _validate(table: Table, place: str) -> Study:
    model = str(table.get("model", DEFAULT_MODEL))
    if model not in MODELS:
        raise InputError(f"{place}: model: {unknown('model', model, MODELS)}")
    study = validate(MODELS[model].STUDY, table, place)
    read_scenarios(study, place=place)
    return study
