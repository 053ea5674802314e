"""Reproduction numbers, and the growth rate."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from covjax.models.household.equations.contacts import Spread
from covjax.models.household.equations.infection import STAGES
from covjax.models.household.equations.inputs import ByGroup, Disease, Scalar
from covjax.models.perron import leading

_HALVINGS = 60


def reproduction_number(spread: Spread, disease: Disease, open_to_infection: ByGroup) -> Scalar:
    """The spectral radius of the next-generation matrix over places and ages."""
    home, outside = (m * open_to_infection / spread.recovery_rate for m in spread[:2])
    ill = disease.symptomatic[:, None]
    at_large, silent = ill * (1 - spread.quarantine), disease.asymptomatic_infectivity * (1 - ill)
    direct = (at_large + silent) * outside
    # Those infected at home make first cases one generation later, so they need only one block.
    by_way_of_home = (at_large * home) @ ((ill + silent) * outside) + (silent * home) @ direct
    size = len(direct)
    return leading(jnp.block([[direct, jnp.eye(size)], [by_way_of_home, 0 * direct]]))[0]


def basic_number(spread: Spread, disease: Disease, population: ByGroup) -> Scalar:
    """R without immunity, quarantine, or the limit to how many a household can infect."""
    ill = disease.symptomatic[:, None]
    infectivity = ill + disease.asymptomatic_infectivity * (1 - ill)
    matrix = infectivity * (spread.at_home + spread.outside) * population
    return leading(matrix)[0] / spread.recovery_rate


def growth_rate(
    number: Float[np.ndarray, "*case"], latency_rate: float, recovery_rate: np.ndarray | Array
) -> Float[np.ndarray, "*case"]:
    """The r that solves R = (1 + r / stage rate)³ (1 + r / recovery rate), by bisection."""
    stage_rate, recovery = STAGES * latency_rate, np.asarray(recovery_rate)
    low, high = -np.minimum(stage_rate, recovery), recovery * np.maximum(number, 1)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        above = (1 + middle / stage_rate) ** STAGES * (1 + middle / recovery) > number
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return (low + high) / 2
