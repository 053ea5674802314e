"""Sharing a supply of doses among people, whatever their history of infection."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from covjax.numerics import nearest_whole

STEP_DAYS = 2
_ALL_BUT_DONE = 100


class Allocation(NamedTuple):
    """A row for each step until the campaign ends."""

    first: Float[np.ndarray, "step group"]
    """The share of those still waiting who get a first dose."""
    second: Float[np.ndarray, "step"]
    """The share of those who are due who get a second."""
    given: Float[np.ndarray, "step dose group"]


def allocate(
    supply: Float[np.ndarray, "step"],
    willing: Float[np.ndarray, "group"],
    priority: Bool[np.ndarray, "tier group"],
    interval: int,
    conserving: bool,
) -> Allocation:
    """Second doses first, then first doses down the tiers. What is left over is kept.

    Unless `conserving`, a tier is charged for those whom it leaves waiting rather than for those
    whom it serves, as in the authors' program: extra doses then appear as each tier finishes.
    """
    waiting, stock = willing * priority.any(0), 0.0
    due = np.zeros((len(supply) + interval + 1, len(willing)))
    rows = []
    for step, arriving in enumerate(supply):
        stock, owed, second = stock + arriving, due[step].sum(), 0.0
        if owed > 0:
            second = min(stock / owed, 1)
            due[step + 1] += nearest_whole((1 - second) * owed) * due[step] / owed
            stock = max(stock - owed, 0)
        first = np.zeros(len(willing))
        for tier in priority:
            if (size := waiting[tier].sum()) > 0 and stock > 0:
                first[tier] = share = min(stock / size, 1)
                stock = max(stock - size * (share if conserving else 1 - share), 0)
        rows.append((first, second, [first * waiting, second * due[step]]))
        due[step + interval] += first * waiting
        waiting = (1 - first) * waiting
        if waiting.sum() + due[step + 1 :].sum() < _ALL_BUT_DONE:
            break
    return Allocation(*map(np.array, zip(*rows, strict=True)))
