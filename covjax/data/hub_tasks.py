"""A forecast hub's `tasks.json`, in the hubverse's format, and its table of locations."""

import datetime
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from covjax.data.documents import read_json
from covjax.data.remarks import some
from covjax.data.tables.cells import key
from covjax.data.tables.table import Reader
from covjax.errors import InputError, unknown


class Allowed(NamedTuple):
    required: list[Any]
    optional: list[Any]

    @property
    def all(self) -> list[Any]:
        return [*self.required, *self.optional]


class Task(NamedTuple):
    """One target whose weeks ahead are forecast as quantiles."""

    target: str
    columns: dict[str, Allowed]
    """The task IDs."""
    keys: dict[str, str]
    """The values that name the target."""
    round_column: str
    levels: Allowed
    least: float
    most: float


def read_task(path: Path, reference_date: datetime.date, target: str | None, share: bool) -> Task:
    """Without a `target`, the only one that is of counts, or of a `share`."""
    config = read_json(path)
    try:
        tasks = list(_tasks(config))
    except (KeyError, TypeError, AttributeError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: not a hub's tasks.json: it lacks or misstates {error}") from None
    if not tasks:
        raise InputError(f"{path}: it has no target that is forecast by quantiles, week by week")
    day = reference_date.isoformat()
    if not (listed := [task for task in tasks if day in task.columns[task.round_column].all]):
        days = sorted({str(one) for task in tasks for one in task.columns[task.round_column].all})
        near = [*[one for one in days if one < day][-1:], *[one for one in days if one > day][:1]]
        raise InputError(f"{path}: it lists no round on {day}; the nearest: {' and '.join(near)}")
    names = [task.target for task in listed]
    if target is not None and target not in names:
        raise InputError(f"{path}: {unknown('weekly quantile target', target, names)}")
    suited = [one for one in listed if (one.most <= 1) == share and target in (None, one.target)]
    if len(suited) != 1:
        kind = "a proportion" if share else "counts"
        advice = f"choose one of {some([one.target for one in suited], 8)} with --target"
        cause = advice if suited else f"none of {some([target] if target else names, 8)} is one"
        raise InputError(f"{path}: the forecast needs a target of {kind}: {cause}")
    return suited[0]


def location_codes(regions: Sequence[str], codes: Sequence[str], table: Path | None) -> list[str]:
    """A region is a code itself, or stands in the same row of the table as its `location`."""
    found = {key(code): {code} for code in codes}
    if table is not None:
        rows = Reader(names=[*regions, *codes]).table(table, ["location"])
        # A spreadsheet drops the 0 of 06.
        listed = rows.keys("location").str.lstrip("0").map({key(c).lstrip("0"): c for c in codes})
        known = set(found)
        for column in rows.headers.values():
            for name, code in zip(rows.keys(column), listed, strict=True):
                if isinstance(code, str) and name not in known and not name.isdigit():
                    found.setdefault(name, set()).add(code)
    if lacking := [region for region in regions if len(found.get(key(region), ())) != 1]:
        place = f"{table} has no single row for it" if table else "give a table with --locations"
        raise InputError(f"the hub has no location code for {some(lacking, 8)}: {place}")
    chosen = [min(found[key(region)]) for region in regions]
    if twice := [
        name for name, code in zip(regions, chosen, strict=True) if chosen.count(code) > 1
    ]:
        raise InputError(f"the regions {some(twice)} would have one location code")
    return chosen


def _tasks(config: dict[str, Any]) -> Iterator[Task]:
    for one_round in config["rounds"]:
        for task in one_round["model_tasks"]:
            columns = {name: _allowed(ids) for name, ids in task["task_ids"].items()}
            quantile = task["output_type"].get("quantile")
            dated = one_round["round_id"] if one_round["round_id_from_variable"] else None
            for about in task["target_metadata"]:
                if quantile and dated and about["is_step_ahead"] and about["time_unit"] == "week":
                    ends = (
                        quantile["value"].get("minimum", 0),
                        quantile["value"].get("maximum", float("inf")),
                    )
                    levels, keys = _allowed(quantile["output_type_id"]), about["target_keys"] or {}
                    yield Task(
                        about["target_id"],
                        {dated: columns[dated]} | columns,
                        keys,
                        dated,
                        levels,
                        *map(float, ends),
                    )


def _allowed(ids: dict[str, Any]) -> Allowed:
    return Allowed(list(ids.get("required") or ()), list(ids.get("optional") or ()))
