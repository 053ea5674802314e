"""Finding, reading, merging and writing study files."""

import tomllib
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel, ValidationError

from covjax.data.section import Section
from covjax.errors import InputError, unknown
from covjax.studies.schema import FORMAT_VERSION, Study

BUILT_IN = Path(__file__).parent / "builtin"
CENTRAL = "central"
Table = dict[str, Any]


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


def read_study(path: Path, assumptions: str = CENTRAL) -> Study:
    """A validated study, with what it extends and the chosen assumption set merged in."""
    table = _read_table(path, ())
    sets = table.get("assumptions", {})
    if assumptions != CENTRAL:
        _validate(table, str(path))
        if assumptions not in sets:
            raise InputError(f"{path}: {unknown('assumption set', assumptions, [CENTRAL, *sets])}")
        return _validate(merge(table, sets[assumptions]), f"{path}, assumptions.{assumptions}")
    return _validate(table, str(path))


def study_text(study: Study) -> str:
    """The study as a file that extends nothing and leaves nothing to a default."""
    table = study.model_dump(by_alias=True, exclude_none=True, exclude={"assumptions"})
    return tomli_w.dumps(table)


def merge(base: Table, changes: Table, within: str = "") -> Table:
    """Tables merge key by key, and `false` removes one. All else, a prior too, is replaced."""
    merged = dict(base)
    for key, change in changes.items():
        is_table = isinstance(merged.get(key), dict)
        if is_table and change is False:
            del merged[key]
        elif is_table and isinstance(change, dict) and within != "parameters":
            merged[key] = merge(merged[key], change, key)
        else:
            merged[key] = change
    return merged


def read_toml(path: Path) -> Table:
    try:
        raw = path.read_bytes()
        utf16 = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
        return tomllib.loads(raw.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def _read_table(path: Path, extended_by: tuple[Path, ...]) -> Table:
    if path.resolve() in extended_by:
        raise InputError(f"{path}: the study extends itself")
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
    return merge(_read_table(parent_path, (*extended_by, path.resolve())), table)


def _validate(table: Table, place: str) -> Study:
    try:
        return Study.model_validate(table)
    except ValidationError as error:
        raise InputError(explain(error, place, Study)) from None


def explain(error: ValidationError, place: str, schema: type[BaseModel]) -> str:
    """Each of a file's faults on a line, with its key."""
    lines = []
    for fault in error.errors():
        # Tags in brackets, and pydantic's own names for a union's members, are not keys.
        keys = [key for key in fault["loc"] if not str(key).startswith(("(", "function-"))]
        where = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in keys)
        if fault["type"] == "extra_forbidden":
            cause = unknown("key", str(keys[-1]), _keys_beside(schema, keys))
        elif fault["type"] == "missing":
            cause = "is missing"
        elif fault["type"] == "value_error":
            cause = fault["msg"].removeprefix("Value error, ")
        else:
            cause = f"{fault['msg'][0].lower()}{fault['msg'][1:]}, not {fault['input']!r:.60}"
        lines.append(": ".join(filter(None, [place, where.lstrip("."), cause])))
    return "\n".join(dict.fromkeys(lines))


def _keys_beside(schema: type[BaseModel], keys: list[Any]) -> list[str]:
    """The keys of the table that holds the last of `keys`."""

    def sections_in(annotation: Any) -> list[type[BaseModel]]:
        if isinstance(annotation, type) and issubclass(annotation, Section):
            return [annotation]
        return [
            found for part in getattr(annotation, "__args__", ()) for found in sections_in(part)
        ]

    for key in keys[:-1]:
        field = schema.model_fields.get(key)
        schema = next(iter(sections_in(field.annotation)), schema) if field else schema
    return [field.alias or name for name, field in schema.model_fields.items()]
