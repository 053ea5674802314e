"""Which of a model's moves are drawn at random, and how."""

from typing import Literal, NamedTuple, get_args

from covjax.arguments import one_of
from covjax.transitions.moves import Sampler

NoiseKind = Literal["all", "infections"]


class Randomness(NamedTuple):
    noise: NoiseKind
    binomial: Sampler


def randomness(noise: NoiseKind, binomial: Sampler) -> Randomness:
    """The user's choice of noise and sampler, checked."""
    return Randomness(
        one_of("noise", noise, get_args(NoiseKind)),
        one_of("binomial sampler", binomial, get_args(Sampler)),
    )
