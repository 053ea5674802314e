"""Have a loop's sums over several short axes use vector instructions.

XLA makes such a sum one number at a time. Adding whole rows first leaves it a fraction to do.
This works on a traced program, so that it also reaches the sums that reverse mode adds.
"""

from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Primitive
from jax.interpreters import mlir
from jaxtyping import Array

from covjax.compiling.layout import constrained

_MOST_ROWS = 4


def with_sums_by_rows(equation: JaxprEqn) -> JaxprEqn:
    """The same equation and all inside it, which can then be compiled but not transformed."""
    if equation.primitive is not jax.lax.reduce_sum_p:
        return equation.replace(params={k: _inside(v) for k, v in equation.params.items()})
    axes = equation.params["axes"]
    if not _short_axes(equation.invars[0].aval, axes):
        return equation
    return equation.replace(primitive=_SUM, params={"axes": axes})


def _inside(value: Any) -> Any:
    # In this order, since from JAX 0.12 a `Jaxpr` is also closed, and is its own `jaxpr`.
    if isinstance(value, Jaxpr):
        return value.replace(eqns=[with_sums_by_rows(equation) for equation in value.eqns])
    if isinstance(value, ClosedJaxpr):
        return value.replace(jaxpr=_inside(value.jaxpr))
    return value


def _short_axes(array: Any, axes: tuple[int, ...]) -> list[int]:
    """Those to add by rows, if that leaves another to sum over."""
    summed = [axis for axis in axes if array.shape[axis] > 1]
    short = [axis for axis in summed if axis < array.ndim - 2 and array.shape[axis] <= _MOST_ROWS]
    return short if len(short) < len(summed) else []


def _by_rows(array: Array, *, axes: tuple[int, ...]) -> Array:
    for axis in _short_axes(array, axes):
        array = reduce(jnp.add, jnp.split(array, array.shape[axis], axis))
    return constrained(array).sum(axes, array.dtype)


_SUM = Primitive("covjax_sum_by_rows")
_SUM.def_abstract_eval(
    lambda x, axes: x.update(shape=tuple(n for axis, n in enumerate(x.shape) if axis not in axes))
)
mlir.register_lowering(_SUM, mlir.lower_fun(_by_rows, multiple_results=False))
