"""Reproduction numbers, from the derivatives of the step where nobody is infectious.

With T the step's moves among the infected and F its infections, the next-generation matrix is
F (I − T)⁻¹ (Allen and van den Driessche 2008). It leaves out ageing and doses while infected, so
T has a block for each age, and the matrix can be written with a row for each force and age.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from covjax.models.arrays import ratio
from covjax.models.compartments.equations.layout import Layout
from covjax.models.compartments.equations.rates import Inputs, People, Rates, naive_people
from covjax.models.compartments.equations.rows import add_up
from covjax.models.compartments.equations.step import Noise, infectious_people, leave
from covjax.models.compartments.equations.wiring import NOWHERE, wire

_SQUARINGS = 14


def reproduction_number(people: People, rates: Rates, inputs: Inputs, layout: Layout) -> Array:
    """With one step's rates. It is not finite if an infection can last for ever."""
    if not len(wire(layout).infected):
        return jnp.zeros(())
    size = len(layout.forces) * layout.ages
    return _radius(_generations(people, rates, inputs, layout).reshape(size, size))


def unit_r0(rates: Rates, inputs: Inputs, layout: Layout) -> Float[Array, " force"]:
    """Each force's R0 with one step's rates, if its transmission were 1 and it acted alone."""
    rates = rates._replace(transmission=jnp.ones_like(rates.transmission))
    generations = _generations(naive_people(inputs, layout), rates, inputs, layout)
    return jax.vmap(_radius)(jnp.einsum("fifj->fij", generations))


def _generations(
    people: People, rates: Rates, inputs: Inputs, layout: Layout
) -> Float[Array, "force age force age"]:
    """The force, summed over steps, that comes from those whom one step's unit force infects."""
    wiring, no_force = wire(layout), jnp.zeros_like(rates.transmission)
    infected, entries = wiring.infected, wiring.infections
    # Where a flow has stages, nobody is infected until the last.
    entered = np.where(entries.branch == NOWHERE, NOWHERE, entries.target)

    def progress(people: People) -> tuple[People, Array]:
        unmoved, (_, moved) = leave(people, no_force, rates, layout, Noise())
        after = unmoved + add_up(moved, wiring.others.target, wiring.slots)
        return after[infected], infectious_people(people, rates, layout)

    def infections(force: Array) -> People:
        moved = leave(people, force, rates, layout, Noise())[1][0]
        return add_up(moved, entered, wiring.slots)[infected]

    def slopes(function: Callable[[Array], PyTree], at: Array, rows: np.ndarray) -> PyTree:
        # Ages do not mix in these functions, so one tangent serves them all.
        tangents = jnp.broadcast_to(np.eye(len(at))[rows, :, None], (len(rows), *at.shape))
        return jax.vmap(lambda tangent: jax.jvp(function, (at,), (tangent,))[1])(tangents)

    moves, infectiousness = slopes(progress, people, infected)
    new = slopes(infections, no_force, np.arange(len(no_force)))
    steps_spent = jnp.linalg.solve(np.eye(len(infected)) - moves.T, new.T)
    infectious = jnp.einsum("sfj,jsg->fgj", infectiousness, steps_spent)
    return jnp.einsum("fi,ij,fgj->figj", rates.transmission, inputs.contacts, infectious)


def _radius(matrix: Float[Array, "size size"]) -> Array:
    """The spectral radius, from the growth between two high powers.

    Unlike the power method this is right for a host and a vector, whose generations alternate.
    """

    def square(carry: tuple[Array, Array], weight: Array) -> tuple[tuple[Array, Array], None]:
        power, log_norm = carry
        power = (power[:, :, None] * power).sum(1) if len(power) < 12 else power @ power
        growth = power.sum()
        log_growth = jnp.log(jnp.where(growth > 0, growth, 1))
        return (ratio(power, growth), log_norm + weight * log_growth), None

    weights = jnp.asarray(0.5 ** np.minimum(np.arange(1, _SQUARINGS + 1), _SQUARINGS - 1))
    total = matrix.sum()
    (power, log_norm), _ = jax.lax.scan(square, (ratio(matrix, total), jnp.zeros(())), weights)
    return total * jnp.exp(log_norm) * (power.sum() > 0)
