"""A change of variables that shifts each parameter by a polynomial in those looser than it.

It keeps volumes, and is one-to-one whatever its coefficients. Values are in units of their spread.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

Vector = Float[Array, "parameter"]

DEGREE = 4
MOST_TERMS = 256
"""In one polynomial. All are padded to it, so that fits share their compiled programs."""
REACH = 4.5
"""Beyond this many standard deviations, a polynomial stays level."""


class Shear(NamedTuple):
    order: Int[Array, "parameter"]
    """From the loosest to the most tightly bound."""
    links: Float[Array, "parameter earlier"]
    """How a shift passes on: each parameter moves against those before it by these multiples."""
    factors: Int[Array, "parameter term degree"]
    """The parameters whose product a term is. One past the last stands for the number 1."""
    coefficients: Float[Array, "parameter term"]

    @classmethod
    def none(cls, size: int) -> "Shear":
        factors = jnp.full((size, MOST_TERMS, DEGREE), size, int)
        return cls(jnp.arange(size), jnp.zeros((size, size)), factors, jnp.zeros(factors.shape[:2]))

    def apply(self, straight: Vector) -> Vector:
        def shift_one(shifts: Vector, row: Shear) -> tuple[Vector, None]:
            own = _polynomial(row.factors, row.coefficients, straight + shifts)
            return shifts.at[row.order].set(own - row.links @ shifts), None

        rows = Shear(self.order, *(jnp.asarray(part)[self.order] for part in self[1:]))
        return straight + jax.lax.scan(shift_one, jnp.zeros_like(straight), rows)[0]

    def undo(self, sheared: Vector) -> Vector:
        own = _polynomial(self.factors, self.coefficients, sheared)
        return sheared - jnp.linalg.solve(jnp.eye(len(own)) + self.links, own)


def _polynomial(factors: Array, coefficients: Array, values: Vector) -> Array:
    chosen = jnp.append(jnp.clip(values, -REACH, REACH), 1)[factors]
    for degree in range(DEGREE):
        coefficients = coefficients * chosen[..., degree]
    return coefficients.sum(-1)
