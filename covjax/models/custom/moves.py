"""What a user's step is handed."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from covjax.transitions import moves

_MOST_SHAPE = 1e12


class Now(NamedTuple):
    t: Float[Array, ""]
    """In days from the origin, at the step's start."""
    dt: float
    population: Float[Array, " age"]
    """That of day 0."""
    contacts: Float[Array, "age age"]
    """For a pair of people in these bands, their contacts in a day."""


class Moves:
    """Each gives its mean in the deterministic model, and a draw in the stochastic one."""

    def __init__(self, drawing: moves.Moves) -> None:
        self._drawing = drawing

    def binomial(self, n: ArrayLike, p: ArrayLike) -> Array:
        """Those of `n` people who move, each with probability `p`."""
        return self._drawing.binomial(*_alike(n, p))

    def multinomial(self, n: ArrayLike, probabilities: Sequence[ArrayLike]) -> list[Array]:
        """Those who take each way. The probabilities add up to 1 or less, and the rest stay."""
        n, *chances = _alike(n, *probabilities)
        left, conditional = jnp.ones_like(n), []
        for p in chances:
            conditional.append(p / jnp.where(left > 0, left, 1))
            left -= p
        return self._drawing.branch(n, conditional)[:-1]

    def poisson(self, mean: ArrayLike) -> Array:
        return self._drawing.poisson(*_alike(mean))

    def gamma(self, mean: ArrayLike, sd: ArrayLike) -> Array:
        mean, sd = _alike(mean, sd)
        return mean * self._drawing.gamma(
            jnp.fmin(jnp.where(mean > 0, mean / sd, 1) ** 2, _MOST_SHAPE)
        )

    def normal(self, mean: ArrayLike, sd: ArrayLike) -> Array:
        mean, sd = _alike(mean, sd)
        return mean + sd * self._drawing.normal(mean)


def _alike(*arrays: ArrayLike) -> list[Array]:
    return list(jnp.broadcast_arrays(*(jnp.asarray(array, float) for array in arrays)))
