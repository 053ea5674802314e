"""How `loops.py` makes kernels. It is imported only once it has passed its trial."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jax.experimental.scheduling_groups import xla_metadata_call
from jax.extend.core import DropVar, Jaxpr, JaxprEqn, Var, jaxprs_in_params
from jax.interpreters.partial_eval import dce_jaxpr
from jaxtyping import Array, PyTree

from covjax.compiling.sums import with_sums_by_rows

# XLA hands larger operations to a thread pool or a library, which one kernel cannot call.
_LARGEST_ARRAY = 2000
_MOST_ROWS = 4


def with_kernels(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    @custom_vmap
    def fast(*arguments: PyTree) -> PyTree:
        closed, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        jaxpr = closed.jaxpr
        jaxpr, _ = dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars), instantiate=True)
        results = _evaluate(jaxpr, [*closed.consts, *jax.tree.leaves(arguments)])
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    @fast.def_vmap
    def batched(size: int, is_batched: PyTree, *arguments: PyTree) -> tuple[PyTree, PyTree]:
        axes = jax.tree.map(lambda flag: 0 if flag else None, tuple(is_batched))
        result = jax.vmap(function, axes, axis_size=size)(*arguments)
        return result, jax.tree.map(lambda _: True, result)

    differentiable = jax.custom_jvp(lambda *arguments: fast(*arguments))
    differentiable.defjvp(partial(jax.jvp, function))
    return differentiable


def _evaluate(jaxpr: Jaxpr, arguments: list[Array]) -> list[Array]:
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], arguments, strict=True))
    for equation in jaxpr.eqns:
        inputs = list(dict.fromkeys(x for x in equation.invars if isinstance(x, Var)))
        outputs = [x for x in equation.outvars if not isinstance(x, DropVar)]
        if is_kernel := equation.primitive.name == "scan" and _is_small(equation):
            equation = with_sums_by_rows(equation)
        alone = Jaxpr(
            [], inputs, outputs, [equation], equation.effects, jaxpr.debug_info.with_unknown_names()
        )
        apply = partial(jax.core.eval_jaxpr, alone, [])
        if is_kernel:
            apply = partial(_in_one_kernel, apply)
        values.update(zip(outputs, apply(*(values[x] for x in inputs)), strict=True))
    return [values[x] if isinstance(x, Var) else jnp.asarray(x.val) for x in jaxpr.outvars]


def _is_small(loop: JaxprEqn) -> bool:
    """Whether every array made inside is small, and none comes from a matrix product."""

    def is_small(inner: JaxprEqn) -> bool:
        # An inner loop fills its results a row at a time.
        most = _LARGEST_ARRAY * (_MOST_ROWS if inner.primitive.name == "scan" else 1)
        return all(x.aval.size <= most for x in inner.outvars)  # type: ignore[attr-defined]

    return all(
        inner.primitive.name != "dot_general" and is_small(inner) and _is_small(inner)
        for body in jaxprs_in_params(loop.params)
        for inner in body.eqns
    )


def _in_one_kernel(loop: Callable[..., list[Array]], *operands: Array) -> Any:
    def kernel(*filled: Array) -> tuple[list[Array], Array]:
        given = iter(filled)
        results = loop(*(next(given) if x.size else jnp.zeros(x.shape, x.dtype) for x in operands))
        # XLA aborts the process if a kernel has an operand that it never reads, so read them all.
        return results, sum((x.ravel()[0] for x in filled), jnp.zeros(()))

    call = xla_metadata_call(kernel, xla_cpu_small_call="true", inlineable="false")
    operands = tuple(map(jnp.asarray, operands))
    # Without the first barrier, a constant operand is copied into the kernel and goes unread.
    barrier = jax.lax.optimization_barrier
    return barrier(call(*barrier([x for x in operands if x.size])))[0]
