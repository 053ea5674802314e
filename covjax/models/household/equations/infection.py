"""The equations of infection, and a day of them by the classical Runge-Kutta method."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from covjax.models.arrays import at_row, once, shifted
from covjax.models.household.equations.contacts import Spread
from covjax.models.household.equations.inputs import ByGroup, Disease, Scalar

STAGES = 3

# The kinds of infectious people. The symptomatic are: first cases, those infected at home by a
# symptomatic and by an asymptomatic one, and first and later cases in quarantine. The asymptomatic
# are: first cases, later ones, and those in quarantine.
SYMPTOMATIC = np.arange(8)[:, None] < 5
_FIRST, _FIRST_QUARANTINED, _FIRST_ASYMPTOMATIC = 0, 3, 5
_AT_LARGE = np.array([1, 1, 1, 0, 0, 1, 1, 0])[:, None]


def _routes(*kinds: tuple[int, int]) -> np.ndarray:
    routes = np.zeros((8, 4, 1))
    routes[tuple(zip(*kinds, strict=True))] = 1
    return routes


# Pairs of a kind, and the place that it comes from.
_ASYMPTOMATIC_ROUTES = ((5, 0), (6, 1), (6, 2), (7, 3))
_WITHOUT_QUARANTINE = _routes((0, 0), (1, 1), (2, 2), (4, 3), *_ASYMPTOMATIC_ROUTES)
_WITH_QUARANTINE = _routes((3, 0), (1, 1), (4, 2), (4, 3), *_ASYMPTOMATIC_ROUTES)


class People(NamedTuple):
    susceptible: Float[Array, "dose group"]
    exposed: Float[Array, "stage place group"]
    infectious: Float[Array, "kind group"]


def seeded(population: ByGroup, shape: ByGroup) -> People:
    first_cases = at_row(_FIRST, 8, 1) + at_row(_FIRST_ASYMPTOMATIC, 8, 1)
    exposed = np.ones((STAGES, 1, 1)) * at_row(0, 4, 1) * shape / STAGES
    return People(at_row(0, 3, 1) * population, exposed, first_cases * shape)


def advance_day(
    people: People,
    spread: Spread,
    disease: Disease,
    susceptibility: Float[Array, "dose 1"],
    length: Scalar,
    steps: int,
) -> People:
    """Integrate for `length` days, which is 1, or 0 before a region's epidemic starts."""
    infectivity = jnp.where(SYMPTOMATIC, 1, disease.asymptomatic_infectivity)
    routes = _WITHOUT_QUARANTINE + spread.quarantine * (_WITH_QUARANTINE - _WITHOUT_QUARANTINE)
    routes = once(
        routes * jnp.where(SYMPTOMATIC, disease.symptomatic, 1 - disease.symptomatic)[:, None]
    )
    matrices = jnp.stack([spread.outside, *[spread.at_home] * 3])
    # Only first cases infect at home, and the quarantined infect nobody outside.
    at_home = [at_row(kind, 8, 1) for kind in (_FIRST, _FIRST_ASYMPTOMATIC, _FIRST_QUARANTINED)]
    sources = once(np.stack([_AT_LARGE, *at_home]) * infectivity)

    def slopes(now: People) -> People:
        shedding = once((sources * now.infectious).sum(1))
        force = once((shedding[:, :, None] * matrices).sum(1))
        open_to_infection = susceptibility * now.susceptible
        moving = STAGES * disease.latency_rate * now.exposed
        infected = at_row(0, STAGES, 2) * force * open_to_infection.sum(0)
        return People(
            susceptible=-open_to_infection * force.sum(0),
            exposed=infected + shifted(moving, 1, axis=0) - moving,
            infectious=(routes * moving[-1]).sum(1) - spread.recovery_rate * now.infectious,
        )

    step = length / steps

    def stage(
        carry: tuple[People, People, People], weights: Array
    ) -> tuple[tuple[People, People, People], None]:
        """One of the method's four evaluations. The fourth completes a step."""
        start, trial, end = carry
        slope, (share, reach, is_last) = slopes(trial), weights
        end = jax.tree.map(lambda x, dx: x + step * share * dx, end, slope)
        start = jax.tree.map(lambda x, y: jnp.where(is_last > 0, y, x), start, end)
        trial = jax.tree.map(lambda x, dx: x + step * reach * dx, start, slope)
        return (start, trial, end), None

    tableau = np.array([[1 / 6, 0.5, 0], [1 / 3, 0.5, 0], [1 / 3, 1, 0], [1 / 6, 0, 1]])
    stages = jnp.asarray(np.tile(tableau, (steps, 1)))
    return jax.lax.scan(stage, (people, people, people), stages)[0][0]
