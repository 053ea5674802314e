"""A change of variables in which a curved posterior is close to a standard normal.

Data often fix a combination of parameters, such as an epidemic's size on some date, far better
than the parameters themselves. The posterior is then a thin, bent ridge, which no metric suits.
From unconstrained parameters, in units of their spread, the map

1. bends each parameter's own axis, since effects may add on its scale, its logarithm's, or between;
2. rescales and shifts the most tightly bound parameter by polynomials in those that bind it;
3. removes the remaining correlation.

Where there are many ridges, a `Shear` takes the place of the first two steps.
It is one-to-one whatever its coefficients, so a sampler stays exact however well they were fitted.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from covjax.inference.shear import Shear

Vector = Float[Array, "parameter"]

BINDERS = 2
# In standard deviations: how far from the centre an axis stops bending, and a polynomial rising.
_BEND_REACH = 6.0
_POLYNOMIAL_REACH = 5.0
# A parameter is bound once its spread is this many times what is left of it, given those before.
_BOUND, _WIDEST = 4.0, 3.0


def _powers(lowest: int, highest: int) -> np.ndarray:
    products = (
        factors
        for degree in range(lowest, highest + 1)
        for factors in combinations_with_replacement(range(BINDERS), degree)
    )
    return np.array([np.bincount(factors, minlength=BINDERS) for factors in products])


_STRETCH_POWERS, _SHIFT_POWERS = _powers(1, 2), _powers(2, 4)


class Bend(NamedTuple):
    """The coefficients of the first two steps. All zero is the identity."""

    axes: Vector
    stretch: Float[Array, "term"]
    shift: Float[Array, "term"]

    @classmethod
    def none(cls, size: int) -> "Bend":
        return cls(jnp.zeros(size), jnp.zeros(len(_STRETCH_POWERS)), jnp.zeros(len(_SHIFT_POWERS)))


class Straightening(NamedTuple):
    origin: Vector
    spread: Vector
    ridge: Int[Array, "member"]
    """The bound parameter, and then those that bind it."""
    bend: Bend
    centre: Vector
    scale: Float[Array, "parameter coordinate"]
    shear: Shear | None = None

    def position(
        self, coordinates: Float[Array, "*draw coordinate"]
    ) -> Float[Array, "*draw parameter"]:
        """Unconstrained parameters, from coordinates that are nearly standard normal."""
        return _positions(self, coordinates)

    def coordinates(self, position: Vector) -> Vector:
        """The inverse of `position`."""
        return jnp.linalg.solve(self.scale, self.straight(position) - self.centre)

    @property
    def linear_scale(self) -> Float[Array, "parameter coordinate"]:
        """The map without its bends."""
        return self.spread[:, None] * self.scale

    @property
    def widths(self) -> Float[Array, "coordinate"]:
        """How far a sampler should step along each coordinate.

        Far along a ridge, a shear can miss it by ten times its width. So the coordinates of
        tightly bound parameters have long tails, which steps of the usual size are slow to cross.
        """
        if self.shear is None:
            return jnp.ones_like(self.centre)
        order = self.shear.order
        tightness = 1 / jnp.abs(jnp.diag(jnp.asarray(self.scale)[order]))
        sheared = jnp.asarray(self.shear.coefficients)[order].any(1)
        return jnp.where(sheared, jnp.clip(tightness / _BOUND, 1, _WIDEST), 1)

    def log_jacobian(self, coordinates: Vector) -> Float[Array, ""]:
        """The log-determinant of `position`, less a constant."""
        return self.unbend(self.centre + self.scale @ coordinates)[1]

    def log_jacobians(self, coordinates: Float[np.ndarray, "draw coordinate"]) -> np.ndarray:
        return np.asarray(_log_jacobians(self, coordinates))

    def pull_back(self, coordinates: Vector, value: Array, slope: Vector) -> tuple[Array, Vector]:
        """A log-density and its gradient at `position(coordinates)`, as those over coordinates."""
        (_, log_jacobian), transpose = jax.vjp(
            lambda at: self.unbend(self.centre + self.scale @ at), coordinates
        )
        return value + log_jacobian, transpose((slope, jnp.ones(())))[0]

    def straight(self, position: Vector) -> Vector:
        """The first two steps."""
        standard = (position - self.origin) / self.spread
        if self.shear is not None:
            return self.shear.undo(standard)
        slope = jnp.tanh(self.bend.axes * _BEND_REACH)
        bent = standard + slope * (jnp.hypot(standard, _BEND_REACH) - _BEND_REACH)
        stretch, shift = self._ridge_terms(bent)
        return bent * jnp.exp(stretch) + shift

    def unbend(self, straight: Vector) -> tuple[Vector, Float[Array, ""]]:
        """The inverse of `straight`, and its log-determinant less a constant."""
        if self.shear is not None:
            standard, log_jacobian = self.shear.apply(straight)
            return self.origin + self.spread * standard, log_jacobian
        stretch, shift = self._ridge_terms(straight)
        slope = jnp.tanh(self.bend.axes * _BEND_REACH)
        raised, narrowing = (
            (straight - shift) * jnp.exp(-stretch) + slope * _BEND_REACH,
            1 - slope**2,
        )
        root = jnp.sqrt(raised**2 + narrowing * _BEND_REACH**2)
        standard = (raised - slope * root) / narrowing
        derivative = (1 - slope * raised / root) / narrowing
        return self.origin + self.spread * standard, (jnp.log(derivative) - stretch).sum()

    def _ridge_terms(self, values: Vector) -> tuple[Vector, Vector]:
        """The logarithm of each parameter's stretch, and its shift: 0 for all but the bound one."""
        binders = jnp.clip(values[self.ridge[1:]], -_POLYNOMIAL_REACH, _POLYNOMIAL_REACH)
        binders = jnp.pad(binders, (0, BINDERS - len(binders)))
        # Thirds keep the coefficients of all degrees at one size.
        ladder = jnp.stack([(binders / 3) ** power for power in range(_SHIFT_POWERS.max() + 1)])

        def polynomial(coefficients: Array, powers: np.ndarray) -> Array:
            return coefficients @ ladder[powers, np.arange(BINDERS)].prod(1)

        is_bound = jnp.arange(len(values)) == self.ridge[0]
        return (
            is_bound * 3 * polynomial(self.bend.stretch, _STRETCH_POWERS),
            is_bound * 9 * polynomial(self.bend.shift, _SHIFT_POWERS),
        )


@jax.jit
def _positions(straightening: Straightening, coordinates: Array) -> Array:
    unbend = jnp.vectorize(lambda x: straightening.unbend(x)[0], signature="(n)->(n)")
    return unbend(straightening.centre + coordinates @ straightening.scale.T)


_log_jacobians = jax.jit(jax.vmap(Straightening.log_jacobian, (None, 0)))
