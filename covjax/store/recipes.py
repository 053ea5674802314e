"""A problem's recipe as plain files: for a run folder, a checkpoint or a worker."""

import datetime
import json
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from covjax.compiling.configuration import configure_jax
from covjax.data.documents import read_toml
from covjax.data.region import RegionData
from covjax.errors import InputError
from covjax.models.contract import Model
from covjax.models.custom.identity import fingerprint, recognise
from covjax.problem.load import with_warnings
from covjax.problem.problem import Problem
from covjax.problem.recipe import Alongside, Recipe
from covjax.problem.study_files import model_of, read_study, study_text
from covjax.store.outputs import subfolder_name
from covjax.study.scenario_files import checked_scenario

_SCENARIO = "scenario.toml"


def describe_problem(problem: Problem) -> dict[str, Any]:
    """What `open_problem` needs besides the files."""
    recipe, code = problem.recipe, problem.model.code
    return {
        "study": problem.study.name,
        "region": problem.region,
        "assumptions": problem.assumptions,
        "until": problem.until.isoformat(),
        "joint": recipe.joint,
        "last": problem.last.isoformat(),
        "scenario": [key for key in problem.scenario.changes if key not in ("label", "group")],
        "alongside": recipe.alongside and recipe.alongside._asdict(),
        "code": code and fingerprint([part.instance for part in problem.parts]),
    }


def save_problem(problem: Problem, folder: Path) -> None:
    (folder / "study.toml").write_text(study_text(problem.study), encoding="utf-8")
    if problem.scenario.changes:
        table = problem.scenario.model_dump(by_alias=True, exclude_unset=True, exclude_none=True)
        (folder / _SCENARIO).write_text(tomli_w.dumps(table), encoding="utf-8")
    for data in problem.recipe.data:
        data.save(_data_folder(folder, data.region, problem.recipe.joint))


def _data_folder(folder: Path, region: str, joint: bool) -> Path:
    return folder / "data" / subfolder_name(region) if joint else folder / "data"


def open_problem(
    folder: Path, description: Mapping[str, Any], model: Model | None = None
) -> Problem:
    """`model` is a user's own, handed back. Before format 3, a description ended at `joint`."""
    configure_jax()
    study, joint = read_study(folder / "study.toml"), bool(description.get("joint"))
    until = datetime.date.fromisoformat(description["until"])
    places = [_data_folder(folder, name, joint) for name in study.regions[: None if joint else 1]]
    data = tuple(with_warnings(study, RegionData.open(place)) for place in places)
    scenario, alongside = None, description.get("alongside")
    if description.get("scenario") or (folder / _SCENARIO).exists():
        scenario = checked_scenario(study, read_toml(path := folder / _SCENARIO), str(path))
    last = datetime.date.fromisoformat(description.get("last", description["until"]))
    stated = model_of(study, model), study, data, description["assumptions"], until, joint
    problem = Problem(Recipe(*stated, last, scenario, alongside and Alongside(**alongside)))
    if model is not None and description.get("code"):
        doubts = recognise([part.instance for part in problem.parts], description["code"])
        problem.notes += doubts
    return problem


def differences(before: Problem, now: Problem) -> list[str]:
    """In words, those that bear on the draws."""
    was, stands = describe_problem(before), describe_problem(now)
    del was["code"], was["alongside"]
    if changes := [f"{k} ({was[k]}, now {stands[k]})" for k in was if was[k] != stands[k]]:
        return changes
    idle = {"title", "report", "scenarios", "assumptions", "data", "ridges", "check_steps"}
    studies = (problem.study.model_dump(exclude=idle) for problem in (before, now))
    changes = [f"the study's {key}" for key in _changed_keys(*studies)]
    scenarios = (one.scenario.model_dump(exclude={"label", "group"}) for one in (before, now))
    changes += [f"the scenario's {key}" for key in _changed_keys(*scenarios)]
    pairs = zip(before.parts, now.parts, strict=False)
    parts = dict.fromkeys(name for old, new in pairs for name in old.data.differences(new.data))
    if not changes and before.parameter_names != now.parameter_names:
        changes.append("the order of the study's parameters")
    return changes + [f"the data's {name}" for name in parts]


def _changed_keys(before: dict, now: dict) -> Iterator[str]:
    for key in before | now:
        old, new = before.get(key), now.get(key)
        if isinstance(old, dict) and isinstance(new, dict):
            yield from (f"{key}.{inner}" for inner in _changed_keys(old, new))
        elif old != new:
            yield key


def as_text(problem: Problem) -> str:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        save_problem(problem, folder)
        paths = [path for path in folder.rglob("*") if path.is_file()]
        files = {path.relative_to(folder).as_posix(): path.read_bytes().decode() for path in paths}
    return json.dumps({"files": files, "description": describe_problem(problem)})


def from_text(text: str, model: Model | None = None) -> Problem:
    parts = json.loads(text)
    with tempfile.TemporaryDirectory() as folder:
        for name, content in parts["files"].items():
            path = Path(folder, name).resolve()
            if not path.is_relative_to(Path(folder).resolve()):
                raise InputError(f"a stored problem is damaged: it names the file {name!r}")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content.encode())
        return open_problem(Path(folder), parts["description"], model)
