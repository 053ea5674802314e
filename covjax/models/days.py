"""What a model with random moves offers. The filter and particle MCMC use only this."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from jaxtyping import Array, Float, PyTree

from covjax.transitions.randomness import Randomness


class Period(NamedTuple):
    """A run of days over which the state keeps its shapes."""

    enter: Callable[[PyTree], PyTree]
    """The first state, from the last of the period before; the first period is handed None."""
    inputs: PyTree
    """Arrays whose first axis is the period's days."""
    advance: Callable[[Array, PyTree, PyTree], tuple[PyTree, Float[Array, "quantity group"]]]
    """From a key, a state and one day's inputs, the next state and the day's counts."""


class Stochastic(Protocol):
    """It is a static argument of compiled programs, so it must be hashable."""

    @property
    def luck(self) -> Callable[[Array, Array], Float[Array, ""]] | None:
        """From a day's key and a weight for each shock, about the weighted sum of the shocks that
        the fast sampler would draw. It is only worth having where it costs far less than a day."""

    def periods(self, layout: Any, inputs: PyTree, randomness: Randomness | None) -> list[Period]:
        """All the days, in order.

        Without `randomness`, a day moves means, and takes standard normal shocks for its key: the
        normal approximation to noise on infections, from which the filter's guide is found.
        """

    def no_shocks(self, layout: Any) -> list[Float[Array, "day ..."]] | None:
        """Zeros in the shape of each period's shocks; None if the model offers no guide."""

    def cpu_batch(self, layout: Any) -> int:
        """How many particles should advance together on a CPU."""
