"""A cheap density as the judge of particle MCMC's proposals, where it is a fair one."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from covjax.inference.particles.proposals import Points, Reference, log_density

_FEWEST_POINTS, _LEAST_LIKENESS = 8, 0.25
# So the proposals keep the t's tails, and go even where the expectation model fails.
_MOST_TILT = 5.0


class Screen(NamedTuple):
    of_nuts: Reference
    likeness: float
    """How much of the expectation posterior's departure from its t the stochastic one shares."""
    usual_excess: float

    def tilt(self, excess: float) -> np.ndarray:
        """The logarithm of what multiplies the proposals' t."""
        above = self.likeness * (excess - self.usual_excess)
        return np.clip(np.nan_to_num(above, nan=-_MOST_TILT), -_MOST_TILT, _MOST_TILT)


def fitted_screen(
    of_nuts: Reference,
    reference: Reference,
    points: Points,
    estimates: Float[np.ndarray, " point"],
    excesses: Float[np.ndarray, " point"],
) -> Screen | None:
    """By regressing the filter's estimates of the posterior, over the t, on the excesses."""
    weights = estimates - [log_density(reference, point) for point in points]
    finite = np.isfinite(weights + excesses)
    if finite.sum() < _FEWEST_POINTS:
        return None
    covariance = np.cov(excesses[finite], weights[finite])
    # Excesses too even to regress on are shared, unless the weights show otherwise.
    doubt = covariance[1, 1] / finite.sum()
    likeness = min((covariance[0, 1] + doubt) / (covariance[0, 0] + doubt), 1.0)
    usual = float(np.median(excesses[finite]))
    return Screen(of_nuts, float(likeness), usual) if likeness > _LEAST_LIKENESS else None
