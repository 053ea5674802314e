"""From a daily supply of doses to the groups that get them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from covjax.numerics import nearest_whole


class Schedule(NamedTuple):
    doses: Float[np.ndarray, "day dose group"]
    unused: Float[np.ndarray, "day"]
    """Supply for which nobody was waiting. It is not kept for later."""


def schedule_doses(
    supply: Float[np.ndarray, "day"],
    interval: int | None,
    willing: Float[np.ndarray, "tier group"],
) -> Schedule:
    """Give first doses and, unless `interval` is None, second ones at least that many days later.

    Second doses that are due come first. Each dose goes down the tiers in order, and a tier that
    is served in part is served in proportion, in whole people.
    """
    first, second = np.zeros((2, len(supply)))
    for day, doses in enumerate(supply):
        if interval is not None and day >= interval:
            second[day] = min(first[: day - interval + 1].sum() - second[:day].sum(), doses)
        first[day] = min(doses - second[day], willing.sum() - first[:day].sum())
    daily = np.stack([first, second][: 1 if interval is None else 2], axis=1)

    sizes = willing.sum(1)
    reached = daily.cumsum(0)[..., None] - (sizes.cumsum() - sizes)
    served = np.clip(reached / np.maximum(sizes, 1), 0, 1)
    so_far = nearest_whole(served[..., None] * willing).sum(2)
    return Schedule(np.diff(so_far, axis=0, prepend=0), supply - daily.sum(1))
