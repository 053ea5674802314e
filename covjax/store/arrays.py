"""Typed records as named arrays, and those as a file."""

import io
from pathlib import Path
from typing import Any, get_args

import numpy as np

from covjax.data.output import replacing

Arrays = dict[str, np.ndarray]


def pack(**trees: Any) -> Arrays:
    """Nested named tuples, tuples and lists of arrays, under names such as `chain.position`."""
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
    """Undo `pack` for one tree; None if it is not there. Annotations give the kinds of parts."""
    if name in arrays:
        return arrays[name].item() if kind in (bool, int, float) else arrays[name]
    if not (own := select(arrays, name)):
        return None
    inner = next((one for one in (kind, *get_args(kind)) if hasattr(one, "_fields")), None)
    keys = {key.partition(".")[0] for key in own}
    for sequence in (tuple, list):
        if f"{sequence.__name__}0" in keys:
            return sequence(unpack(own, f"{sequence.__name__}{n}", inner) for n in range(len(keys)))
    assert inner is not None
    return inner(**{key: unpack(own, key, inner.__annotations__[key]) for key in keys})


def select(arrays: Arrays, name: str) -> Arrays:
    """The parts of one tree, still packed, and without its name."""
    start = f"{name}."
    return {key[len(start) :]: array for key, array in arrays.items() if key.startswith(start)}


def write_arrays(arrays: Arrays, path: Path) -> None:
    content = io.BytesIO()
    np.savez(content, **arrays)  # type: ignore[arg-type]
    with replacing(path) as temporary:
        temporary.write_bytes(content.getvalue())


def read_arrays(path: Path) -> Arrays:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        return dict(archive)
