"""The compartments, and how they change shape between segments."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from covjax.models.arrays import at_row
from covjax.models.pathways.equations.layout import Layout, Segment
from covjax.models.pathways.equations.rates import ByCell, ByHistory

RECOVERING_WARDS = ("general", "icu", "stepdown 1", "stepdown 2")
# The first three lead to the last three, in order, and those end in death.
DYING_WARDS = ("general 1", "icu 1", "icu before stepdown", "general 2", "icu 2", "stepdown")


class Patients(NamedTuple):
    """People in hospital, and those among them whose infection is not yet confirmed."""

    everyone: Array
    unconfirmed: Array


class Hospital(NamedTuple):
    before_icu: Patients
    """Axes `history variant vaccine group`."""
    recovering: Patients
    """Axes `ward variant vaccine group`."""
    dying: Patients
    """Axes `ward variant vaccine group`."""
    dying_in_community: Float[Array, "stage variant vaccine group"]


class Testing(NamedTuple):
    """Bookkeeping beside the people, not a place where they are."""

    converting: Float[Array, "test group"]
    positive: Float[Array, "test group"]


class State(NamedTuple):
    susceptible: Float[Array, "vaccine group"]
    exposed: ByHistory
    late_exposed: ByHistory
    asymptomatic: ByCell
    presymptomatic: ByHistory
    symptomatic: ByHistory
    late_symptomatic: ByHistory
    recovered: ByCell
    historic: Float[Array, "vaccine group"]
    """Recovered from a variant that is no longer active."""
    hospital: Hospital
    testing: Testing
    doses_owed: Float[Array, "dose group"]
    infections_so_far: Float[Array, "variant"]


def empty_state(layout: Layout, segment: Segment, *, drawn: bool, detailed: bool) -> State:
    """Nobody anywhere, in the shapes of a segment.

    No rate on the paths to death depends on variant or vaccine, so those axes have length 1 unless
    the run is `detailed`. The same goes for unconfirmed patients who will recover, unless their
    moves are `drawn`: a draw must then know whom it takes from each cell.
    """
    cell = (layout.width, segment.classes, layout.groups)
    pooled = cell if detailed else (1, 1, layout.groups)
    by_history = jnp.zeros((layout.width, *cell))
    dying = jnp.zeros((len(DYING_WARDS), *pooled))
    tests = jnp.zeros((len(layout.tests_from_onset), layout.groups))
    return State(
        susceptible=jnp.zeros(cell[1:]),
        exposed=by_history,
        late_exposed=by_history,
        asymptomatic=jnp.zeros(cell),
        presymptomatic=by_history,
        symptomatic=by_history,
        late_symptomatic=by_history,
        recovered=jnp.zeros(cell),
        historic=jnp.zeros(cell[1:]),
        hospital=Hospital(
            before_icu=Patients(by_history, by_history),
            recovering=Patients(
                jnp.zeros((len(RECOVERING_WARDS), *cell)),
                jnp.zeros((len(RECOVERING_WARDS), *(cell if drawn else pooled))),
            ),
            dying=Patients(dying, dying),
            dying_in_community=jnp.zeros((2, *pooled)),
        ),
        testing=Testing(tests, tests),
        doses_owed=jnp.zeros((len(layout.doses), layout.groups)),
        infections_so_far=jnp.zeros(layout.width),
    )


def grow(state: State, empty: State) -> State:
    """Carry a state into the larger shapes of `empty`."""

    def pad(array: Array, target: Array) -> Array:
        return jnp.pad(array, [(0, n - m) for m, n in zip(array.shape, target.shape, strict=True)])

    return jax.tree.map(pad, state, empty)


def rotate(state: State) -> State:
    """Make room for a variant: the new one becomes the old one, and the old one is history."""

    def as_old(counts: Array) -> Array:
        # Whoever is still ill counts as a case of the remaining variant from here on.
        if counts.ndim < 3 or counts.shape[-3] == 1:
            return counts
        return (counts + jnp.flip(counts, -3)) * at_row(0, 2, 2)

    return jax.tree.map(as_old, state)._replace(
        recovered=at_row(0, 2, 2) * state.recovered[1],
        historic=state.historic + state.recovered[0],
        infections_so_far=at_row(0, 2, 0) * state.infections_so_far[1],
    )
