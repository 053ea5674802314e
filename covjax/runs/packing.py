"""Problems and sampler states as plain files and arrays, for run folders and for workers."""

import datetime
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from covjax.data.region import RegionData
from covjax.studies.files import read_study, study_text
from covjax.studies.loading import configure_jax
from covjax.studies.problem import Problem

Arrays = dict[str, np.ndarray]


def pack(**trees: Any) -> Arrays:
    """Nested named tuples, tuples and lists of arrays, under names such as `chains.position`."""
    arrays: Arrays = {}
    for name, tree in trees.items():
        if isinstance(tree, tuple | list):
            numbered = [f"{type(tree).__name__}{index}" for index in range(len(tree))]
            keys = getattr(tree, "_fields", numbered)
            arrays |= pack(**{f"{name}.{key}": part for key, part in zip(keys, tree, strict=True)})
        elif tree is not None:
            arrays[name] = np.asarray(tree)
    return arrays


def unpack(arrays: Arrays, name: str, kind: Any = None) -> Any:
    """Undo `pack` for one tree. A named tuple's annotations give the kinds of its parts."""
    if name in arrays:
        return arrays[name].item() if kind in (bool, int, float) else arrays[name]
    if hasattr(kind, "_fields"):
        hints = kind.__annotations__
        return kind(*(unpack(arrays, f"{name}.{key}", hints[key]) for key in kind._fields))
    keys = {key.removeprefix(f"{name}.").partition(".")[0] for key in select(arrays, name)}
    if not keys:
        return None
    sequence = list if "list0" in keys else tuple
    return sequence(unpack(arrays, f"{name}.{sequence.__name__}{n}") for n in range(len(keys)))


def select(arrays: Arrays, name: str) -> Arrays:
    """The arrays of one tree, still packed."""
    return {key: array for key, array in arrays.items() if key.startswith(f"{name}.")}


def join(parts: Sequence[Arrays], axis: int) -> Arrays:
    return {key: np.concatenate([part[key] for part in parts], axis) for key in parts[0]}


def write_arrays(arrays: Arrays, file: Path | IO[bytes]) -> None:
    np.savez(file, **arrays)  # type: ignore[arg-type]


def read_arrays(file: Path | IO[bytes]) -> Arrays:
    with np.load(file, allow_pickle=False) as archive:
        return dict(archive)


def describe_problem(problem: Problem) -> dict[str, str]:
    """What `open_problem` needs besides the files."""
    return {
        "study": problem.study.name,
        "region": problem.region,
        "assumptions": problem.assumptions,
        "until": problem.until.isoformat(),
    }


def save_problem(problem: Problem, folder: Path) -> None:
    (folder / "study.toml").write_text(study_text(problem.study), encoding="utf-8")
    problem.data.save(folder / "data")


def open_problem(folder: Path, description: Mapping[str, Any]) -> Problem:
    configure_jax()
    return Problem(
        read_study(folder / "study.toml"),
        RegionData.open(folder / "data"),
        description["assumptions"],
        datetime.date.fromisoformat(description["until"]),
    )
