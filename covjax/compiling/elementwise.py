"""Keep a long elementwise computation in one flat loop of its own."""

from collections.abc import Callable, Sequence
from functools import cache

import jax
import jax.numpy as jnp
from jaxtyping import Array

from covjax.compiling import trials


def own_kernel(elementwise: Callable[..., Array]) -> Callable[..., Array]:
    """Run a function over arrays of one size, flattened. The result has the last one's shape.

    Left alone, XLA copies the function into each of its consumers, and fuses it with slices and
    short axes that stop it from vectorising: for the sampler that costs ten times the time.
    """

    def chosen(*arrays: Array) -> Array:
        if trials.works(trials.ELEMENTWISE):
            return flattened(elementwise)(*arrays)
        return elementwise(*(array.ravel() for array in arrays)).reshape(arrays[-1].shape)

    return chosen


def own_loop(elementwise: Callable[..., Array]) -> Callable[..., Array]:
    """Inside an `own_kernel`, where arrays are already flat: a loop apart from the rest."""
    apart = cache(lambda: _unfused(elementwise))
    return lambda *arrays: (apart() if trials.works(trials.ELEMENTWISE) else elementwise)(*arrays)


@cache
def flattened(elementwise: Callable[..., Array]) -> Callable[..., Array]:
    """`own_kernel` without its trial."""
    from jax.custom_batching import custom_vmap

    loop = _unfused(elementwise)
    # Flattening has a call of its own, or the arguments would be computed by flat index.
    flat_loop = _unfused(lambda *arrays: loop(*(array.ravel() for array in arrays)))

    @custom_vmap
    def kernel(*arrays: Array) -> Array:
        return flat_loop(*arrays).reshape(arrays[-1].shape)

    @kernel.def_vmap
    def batched(size: int, is_batched: Sequence[bool], *arrays: Array) -> tuple[Array, bool]:
        full = (
            array if has_axis else jnp.broadcast_to(array, (size, *array.shape))
            for array, has_axis in zip(arrays, is_batched, strict=True)
        )
        return kernel(*full), True

    return kernel


def _unfused(function: Callable[..., Array]) -> Callable[..., Array]:
    """A call that XLA does not inline, so nothing fuses across it."""
    from jax.experimental.xla_metadata import set_xla_metadata

    compiled = jax.jit(function)
    return lambda *arrays: set_xla_metadata(compiled(*arrays), inlineable="false")
