"""How many people would test positive."""

import jax.numpy as jnp
import numpy as np

from covjax.models.pathways.equations.inputs import ByGroup
from covjax.models.pathways.equations.layout import Layout
from covjax.models.pathways.equations.rates import Rates
from covjax.models.pathways.equations.state import Testing
from covjax.transitions.moves import Moves


def advance_testing(
    testing: Testing,
    infections: ByGroup,
    onsets: ByGroup,
    rates: Rates,
    layout: Layout,
    moves: Moves,
) -> Testing:
    from_onset = np.array(layout.tests_from_onset, dtype=bool)[:, None]
    converted = moves.binomial(testing.converting, rates.test_conversion)
    reverted = moves.binomial(testing.positive, rates.test_reversion)
    return Testing(
        converting=testing.converting - converted + jnp.where(from_onset, onsets, infections),
        positive=testing.positive - reverted + moves.binomial(converted, rates.test_positive),
    )
