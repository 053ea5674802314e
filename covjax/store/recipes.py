"""A problem as plain files: in a run folder, in a checkpoint, and on its way to a worker."""

import datetime
import json
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from covjax.compiling.configuration import configure_jax
from covjax.data.region import RegionData
from covjax.errors import InputError
from covjax.models.registry import bind
from covjax.problem.joint import JointProblem, parts_of
from covjax.problem.load import with_warnings
from covjax.problem.problem import Problem
from covjax.problem.study_files import read_study, study_text
from covjax.store.outputs import subfolder_name


def describe_problem(problem: Problem) -> dict[str, Any]:
    """What `open_problem` needs besides the files."""
    return {
        "study": problem.study.name,
        "region": problem.region,
        "assumptions": problem.assumptions,
        "until": problem.until.isoformat(),
        "joint": isinstance(problem, JointProblem),
    }


def save_problem(problem: Problem, folder: Path) -> None:
    (folder / "study.toml").write_text(study_text(problem.study), encoding="utf-8")
    if isinstance(problem, JointProblem):
        for part in problem.parts:
            part.data.save(folder / "data" / subfolder_name(part.region))
    else:
        problem.data.save(folder / "data")


def open_problem(folder: Path, description: Mapping[str, Any]) -> Problem:
    configure_jax()
    study, data = read_study(folder / "study.toml"), folder / "data"
    chosen = description["assumptions"], datetime.date.fromisoformat(description["until"])
    if not description.get("joint"):
        return bind(study, with_warnings(study, RegionData.open(data)), *chosen)
    folders = [data / subfolder_name(name) for name in study.regions]
    regions = [with_warnings(study, RegionData.open(folder)) for folder in folders]
    return JointProblem(study, regions, *chosen)


def differences(before: Problem, now: Problem) -> list[str]:
    """In words, those that bear on the draws."""
    was, stands = describe_problem(before), describe_problem(now)
    if changes := [f"{k} ({was[k]}, now {stands[k]})" for k in was if was[k] != stands[k]]:
        return changes
    idle = {"title", "report", "scenarios", "assumptions", "data", "ridges"}
    studies = (problem.study.model_dump(exclude=idle) for problem in (before, now))
    changes = [f"the study's {key}" for key in _changed_keys(*studies)]
    pairs = zip(parts_of(before), parts_of(now), strict=False)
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


def from_text(text: str) -> Problem:
    parts = json.loads(text)
    with tempfile.TemporaryDirectory() as folder:
        for name, content in parts["files"].items():
            path = Path(folder, name).resolve()
            if not path.is_relative_to(Path(folder).resolve()):
                raise InputError(f"a stored problem is damaged: it names the file {name!r}")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content.encode())
        return open_problem(Path(folder), parts["description"])
