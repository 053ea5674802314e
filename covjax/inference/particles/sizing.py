"""How many particles a chain needs, from the noise of the filter's estimate."""

import math

from scipy.special import ndtr

PARTICLES = 192
FEWEST_PARTICLES, _MOST_PARTICLES = 32, 1_024
# An sd near 1 is best on average (Doucet et al. 2015), but the verdict goes by the worst parameter,
# which a few long stops decide; and a step has other costs than its particles.
_GOOD_SD, _FAIR_SD = 0.55, 0.65
STICKY_SD, TOO_NOISY_TO_WEIGH = 4.0, 1.5


def particles_for(sd: float, particles: int) -> int:
    """How many to use, given the sd with so many. It takes no timing, which would change draws."""
    if sd <= _FAIR_SD:
        return particles
    if particles * (sd / STICKY_SD) ** 2 > _MOST_PARTICLES:
        # No number that we would use can help. A few particles that all fail prove little, though.
        return max(particles, PARTICLES) if math.isinf(sd) else particles
    return min(particles * 2 ** math.ceil(2 * math.log2(sd / _GOOD_SD)), _MOST_PARTICLES)


def best_acceptance(sd: float) -> float:
    """The share of perfect proposals that a chain accepts, with normal errors of this size."""
    return float(2 * ndtr(-sd / math.sqrt(2)))
