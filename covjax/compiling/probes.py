"""A program that tries the interfaces named in its arguments, each against plain JAX."""

import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from covjax.compiling import elementwise, layout, sparse, traces, trials

_COUNTS = np.linspace(1, 2, 12).reshape(3, 4)
_PASSED: set[str] = set()


def _agree(tried: Callable[..., Any], plain: Callable[..., Any]) -> None:
    found = jax.jit(tried)(_COUNTS)
    jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-12), found, jax.jit(plain)(_COUNTS))


def _epidemic(counts: Array, hint: Callable[[Array], Array] = lambda array: array) -> Array:
    """Nested loops, with the constant and the empty operands on which XLA has aborted."""

    def step(state: Array, rate: Array) -> tuple[Array, Array]:
        force = hint(-jnp.expm1(-rate * state.sum(0)))
        return state - state * force + jnp.pad((state * force)[:-1], ((1, 0), (0, 0))), force

    def day(state: Array, today: Any) -> tuple[Array, Array]:
        state, forces = jax.lax.scan(step, state, today[0] * np.array([0.1, 0.2]))
        return state, (forces[:, None] * state).sum() + today[1].sum()

    return jax.lax.scan(day, counts, (np.arange(3.0), np.zeros((3, 0))))[1].sum()


def _try_layout() -> None:
    def both(hint: Callable[[Array], Array], counts: Array) -> Any:
        return jax.vmap(jax.value_and_grad(lambda row: hint(jnp.outer(row, row)).sum()))(counts)

    _agree(partial(both, layout.constrained), partial(both, lambda array: array))


def _try_elementwise() -> None:
    def batched(function: Callable[..., Array], counts: Array) -> Array:
        return jax.vmap(function, (None, 0))(counts[0], counts)

    _agree(partial(batched, elementwise.flattened(jnp.hypot)), partial(batched, jnp.hypot))


def _try_loops() -> None:
    from covjax.compiling.kernels import with_kernels

    hinted = partial(_epidemic, hint=layout.constrained) if trials.LAYOUT in _PASSED else _epidemic
    _agree(with_kernels(jax.value_and_grad(hinted)), jax.value_and_grad(_epidemic))
    jax.eval_shape(jax.vmap(jax.grad(with_kernels(_epidemic))), _COUNTS[None])
    jax.eval_shape(jax.vmap(with_kernels(_epidemic)), _COUNTS[None])


def _try_sparse() -> None:
    """In a loop that is one kernel, if loops can be; with short sums, and transposed, long ones."""

    def run(product: Callable[..., Array], counts: Array) -> Array:
        weights = np.eye(10, 3) + np.eye(1, 3)

        def step(state: Array, _: None) -> tuple[Array, None]:
            return jnp.sin(product(weights.T, product(weights, state))), None

        return jax.lax.scan(step, counts / 100, length=3)[0].sum()

    tried = jax.value_and_grad(partial(run, sparse.sparse_product()))
    jax.eval_shape(jax.vmap(tried), _COUNTS[None])
    if trials.LOOPS in _PASSED:
        from covjax.compiling.kernels import with_kernels

        tried = with_kernels(tried)
    _agree(tried, jax.value_and_grad(partial(run, jnp.matmul)))


def _try_traces() -> None:
    def drawn(key: Array, counts: Array) -> list[Array]:
        return [layout.constrained(counts) * jax.random.uniform(key)]

    def read_back(counts: Array) -> list[Array]:
        stored = traces.exported(drawn, key, counts).serialize()
        return jax.export.deserialize(stored).call(key, counts)

    key = jax.random.key(0)
    _agree(read_back, partial(drawn, key))


def _try_option(name: str) -> None:
    negate = jax.jit(jax.lax.neg, compiler_options={name: trials.OPTIONS[name]})
    np.testing.assert_array_equal(negate(_COUNTS), -_COUNTS)


_PROBES: dict[str, Callable[[], None]] = {
    **{name: partial(_try_option, name) for name in trials.OPTIONS},
    trials.LAYOUT: _try_layout,
    trials.ELEMENTWISE: _try_elementwise,
    trials.LOOPS: _try_loops,
    trials.SPARSE: _try_sparse,
    trials.TRACES: _try_traces,
}


def main(names: list[str]) -> None:
    with suppress(ImportError):
        import resource

        # An abort is an answer, and should leave no core file in the user's folder.
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    jax.devices()  # If JAX cannot start, no interface is to blame.
    for name in names:
        print("trying", name, flush=True)
        try:
            _PROBES[name]()
        except Exception:
            traceback.print_exc()
        else:
            _PASSED.add(name)
            print("passed", name, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or list(trials.INTERFACES))
