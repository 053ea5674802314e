"""A stored particle fit keeps only keys, so a release must draw from them in the same order."""

import jax
import jax.numpy as jnp
import numpy as np

from covjax.models.pathways.equations.hospital import _branch
from covjax.models.pathways.equations.state import Patients
from covjax.transitions.moves import random_moves


def test_patients_branch_as_one_stack_of_the_confirmed_and_the_unconfirmed():
    confirmed, unconfirmed = jnp.arange(100.0, 106), jnp.arange(40.0, 46)
    key, chances = jax.random.key(0), [0.3, 0.4]
    found = _branch(Patients(confirmed + unconfirmed, unconfirmed), chances, random_moves(key))
    stacked = random_moves(key).branch(jnp.stack([confirmed, unconfirmed]), chances)
    np.testing.assert_array_equal(found, [(part.sum(0), part[1]) for part in stacked])
