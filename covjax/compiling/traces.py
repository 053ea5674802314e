"""Keep traced programs between processes.

JAX's cache spares compiling, but finds a program only by tracing it again, which for a small study
takes longer than the fit. Here it is found by its source code and the shapes of its arguments.
"""

import dataclasses
import hashlib
import inspect
import json
import os
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import reduce
from pathlib import Path
from typing import Any

import jax
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from covjax.compiling import trials
from covjax.compiling.cache import folder_in_use
from covjax.compiling.sources import LIBRARIES, fingerprint

_SETTINGS = ("jax_enable_x64", "jax_default_prng_impl", "jax_threefry_partitionable")
_DIGEST_LENGTH = hashlib.sha256().digest_size


class _Nameless(Exception):
    """Something has no description that another process could match."""


def remembered(function: Callable[..., PyTree], given: dict[str, Any], static: dict) -> PyTree:
    """Call a function with these named arguments, inside a `jit` that nothing will transform."""

    def call(given: dict[str, Any]) -> PyTree:
        bound = inspect.signature(function).bind(**given, **static)
        return function(*bound.args, **bound.kwargs)

    leaves, structure = jax.tree.flatten(given)
    try:
        path = _place(code := fingerprint(), function, structure, leaves, static)
    except _Nameless:
        return call(given)
    if (found := _read(path)) is None:
        results: list[PyTreeDef] = []

        def flat(*leaves: jax.Array) -> list[jax.Array]:
            values, result = jax.tree.flatten(call(jax.tree.unflatten(structure, leaves)))
            results.append(result)
            return values

        found = exported(flat, *leaves), results[0]
        if fingerprint() == code:  # Tracing can import more modules.
            # Read back, so that this process compiles the very program that later ones ask for.
            found = _write(path, *found) or found
    return jax.tree.unflatten(found[1], found[0].call(*leaves))


def exported(function: Callable[..., PyTree], *arguments: PyTree) -> jax.export.Exported:
    # The checks guard other versions of JAX, which never read these.
    names = ("LayoutConstraint", "Sharding")
    allowed = [jax.export.DisabledSafetyCheck.custom_call(name) for name in names]
    return jax.export.export(jax.jit(function), disabled_checks=allowed)(*arguments)


def _place(
    code: str | None, function: Callable, structure: PyTreeDef, leaves: list, static: dict
) -> Path:
    folder, is_on = folder_in_use(), jax.config.values.get("jax_enable_compilation_cache")
    if not (code and is_on and folder) or "://" in folder:
        raise _Nameless
    settings = [jax.config.values.get(name) for name in _SETTINGS]
    ways = [os.environ.get("COVJAX_PLAIN_LOOPS"), *map(trials.works, trials.INTERFACES)]
    shapes = [repr(jax.typeof(leaf)) for leaf in leaves]
    text = repr([code, settings, ways, shapes, _described((function, structure, static))])
    # JAX takes any name that ends in "-cache" for one of its own.
    return Path(folder, f"{function.__name__}-{_digest(text.encode()).hex()}-trace")


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()


def _described(value: Any) -> Any:
    if value is None or isinstance(value, str | bytes | int | float):
        return value
    if isinstance(value, PyTreeDef):
        return _described((value.node_data(), value.children()))
    if isinstance(value, dict):
        return _described(list(value.items()))
    if isinstance(value, tuple | list):
        return _name(type(value)), [_described(part) for part in value]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        parts = [getattr(value, field.name) for field in dataclasses.fields(value)]
        return _name(type(value)), _described(parts)
    return _name(value)


def _name(value: Any) -> str:
    """That of a class or function that is defined once, in code that `fingerprint` covers."""
    module = str(getattr(value, "__module__", None))
    # The likes of `jnp.multiply` have only a short name.
    name = f"{module}:{getattr(value, '__qualname__', getattr(value, '__name__', None))}"
    if module.partition(".")[0] in ("builtins", "covjax", *LIBRARIES):
        # A user's wrapper, or a method with its object, can bear a name that means something else.
        with suppress(KeyError, AttributeError):
            if value is (found := _named(name)) or value is found.__wrapped__:
                return name
    raise _Nameless


def _named(name: str) -> Any:
    module, _, path = name.partition(":")
    is_none = name == "builtins:NoneType"
    return type(None) if is_none else reduce(getattr, path.split("."), sys.modules[module])


def _outline(structure: PyTreeDef) -> Any:
    """A tree of tuples, lists and named tuples, as JSON."""
    if (node := structure.node_data()) is None:
        return None
    if not issubclass(node[0], tuple | list | type(None)):
        raise _Nameless
    return [_name(node[0]), [_outline(child) for child in structure.children()]]


def _example(outline: Any) -> PyTree:
    if outline is None:
        return 0
    kind, parts = _named(outline[0]), map(_example, outline[1])
    if kind is type(None):
        return None
    return kind(parts) if kind in (tuple, list) else kind._make(parts)


def _write(path: Path, program: jax.export.Exported, result: PyTreeDef) -> Any:
    with suppress(OSError, _Nameless):
        content = json.dumps(_outline(result)).encode() + b"\n" + program.serialize()
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f"{uuid.uuid4().hex}{path.name}")
        partial.write_bytes(_digest(content) + content)
        partial.replace(path)
    return _read(path)


def _read(path: Path) -> tuple[jax.export.Exported, PyTreeDef] | None:
    with suppress(OSError, KeyError):
        stored = path.read_bytes()
        if stored[:_DIGEST_LENGTH] == _digest(content := stored[_DIGEST_LENGTH:]):
            outline, _, program = content.partition(b"\n")
            result = jax.tree.structure(_example(json.loads(outline)))
            return jax.export.deserialize(bytearray(program)), result
    return None
