"""Which of the doses reach people who are still susceptible."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from covjax.models.household.equations.inputs import ByGroup, Campaign

ByDose = Float[Array, "dose group"]
_MOVES = np.array([[-1, 0], [1, -1], [0, 1]])[..., None]


class Ledger(NamedTuple):
    waiting: ByGroup
    """Susceptible people who want a first dose."""
    due: Float[Array, "step group"]
    """Those due a second. The last row takes whatever falls outside the run."""
    infected: ByDose
    """Since the last step."""


def empty_ledger(campaign: Campaign) -> Ledger:
    steps, groups = campaign.first.shape
    return Ledger(jnp.zeros(groups), jnp.zeros((steps + 1, groups)), jnp.zeros((3, groups)))


def vaccinate(
    susceptible: ByDose, ledger: Ledger, campaign: Campaign, step: Int[Array, ""], whole: bool
) -> tuple[ByDose, Ledger, Float[Array, "2 group"]]:
    """Begin a step of the campaign, unless it is −1. Also returns those moved to each dose."""

    def people(count: Array) -> Array:
        return jnp.floor(count + 0.5) if whole else count

    begins, outside = step >= 0, len(ledger.due) - 1
    lost = campaign.uptake * ledger.infected.sum(0) - ledger.infected[1:].sum(0)
    waiting = jnp.maximum(ledger.waiting - jnp.maximum(lost, 0), 0)
    waiting = jnp.where(step == 0, campaign.uptake * susceptible[0], waiting)

    first, second = begins * campaign.first[step], campaign.second[step]
    owed = begins * jnp.minimum(ledger.due[step], susceptible[1])
    moved = people(jnp.stack([first * waiting, second * owed]))
    due = ledger.due
    for later, count in ((1, people((1 - second) * owed)), (campaign.interval, moved[0])):
        row = jnp.minimum(step + later, outside)
        due = due + (jnp.arange(len(due)) == row)[:, None] * count
    waiting = jnp.where(begins, (1 - first) * waiting, ledger.waiting)
    after = Ledger(waiting, due, jnp.where(begins, 0, ledger.infected))
    return susceptible + (_MOVES * moved).sum(1), after, moved
