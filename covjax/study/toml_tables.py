"""TOML tables: reading them, merging them, and saying what is wrong in them."""

import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from covjax.data.section import Section
from covjax.errors import InputError, unknown

_WHOLE = ("uptake", "relaxation")
Table = dict[str, Any]
Schema = TypeVar("Schema", bound=BaseModel)


def merge(base: Table, changes: Table, within: str = "") -> Table:
    """Tables merge key by key, and `false` removes one. Lists, priors and `_WHOLE` are replaced."""
    merged = dict(base)
    for key, change in changes.items():
        is_table = isinstance(merged.get(key), dict)
        if is_table and change is False:
            del merged[key]
        elif is_table and isinstance(change, dict) and within != "parameters" and key not in _WHOLE:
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


def validate(schema: type[Schema], table: Table, place: str) -> Schema:
    try:
        return schema.model_validate(table)
    except ValidationError as error:
        raise InputError(_explain(error, place, schema)) from None


def _explain(error: ValidationError, place: str, schema: type[BaseModel]) -> str:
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

    # A curve may be one of several tables, so follow them all.
    tables = [schema]
    for key in keys[:-1]:
        fields = [f for t in tables for name, f in t.model_fields.items() if key in (name, f.alias)]
        tables = [table for field in fields for table in sections_in(field.annotation)] or tables
    names = [field.alias or name for table in tables for name, field in table.model_fields.items()]
    return [name for name in dict.fromkeys(names) if name != keys[-1]]
