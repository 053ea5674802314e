"""Telling a value from the stand-in that JAX traces a function with."""

from typing import TypeGuard

import jax

_TRACER = getattr(getattr(jax, "core", None), "Tracer", None)


def is_inside_a_trace() -> bool:
    """Inside a `jit` even a new array is traced, though the arguments may all be constants."""
    return is_traced(jax.lax.iota("int32", 1))


def is_traced(value: object) -> TypeGuard[jax.Array]:
    """Whether this is an argument of `jit`, `vmap` or `grad`, or was computed inside one."""
    if _TRACER is not None:
        return isinstance(value, _TRACER)
    # The same answer, more slowly.
    try:
        if isinstance(value, jax.Array):
            value.devices()
    except jax.errors.ConcretizationTypeError:
        return True
    return False
