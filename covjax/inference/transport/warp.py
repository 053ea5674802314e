"""A smooth, increasing change of each parameter's own scale: two softened Box-Cox transforms.

An effect may add on a parameter's scale, on its logarithm's, or between. Near a bound it levels
off, while the unconstrained parameter has a long tail. One transform serves each side.
These take NumPy's arrays or JAX's.
"""

from typing import Any

from jaxtyping import Array, Float

Powers = Float[Array, "side parameter"]

# A Box-Cox transform ends at a wall. This is how sharply ours turns there, to go on straight.
_SHARPNESS = 4.0
_LEAST_POWER = 1e-4


def warp(powers: Any, values: Any) -> tuple[Any, Any, Any]:
    """The warped values, their slopes, and the slopes of those slopes' logarithms."""
    xp, slopes, curving = values.__array_namespace__(), 1.0, 0.0
    for power in _not_zero(xp, powers):
        grown = xp.logaddexp(0.0, _SHARPNESS) * xp.exp(xp.clip(power * values, -300, 300))
        share = -xp.expm1(-grown)
        values = (grown + xp.log(share) - _SHARPNESS) / (power * _SHARPNESS)
        curving = curving + slopes * power * (1 - grown * xp.exp(-grown) / share)
        slopes = slopes * grown / (share * _SHARPNESS)
    return values, slopes, curving


def unwarp(powers: Any, values: Any) -> tuple[Any, Any]:
    """The inverse of `warp`, and the logarithms of its slopes."""
    xp, log_slopes = values.__array_namespace__(), 0.0
    for power in _not_zero(xp, powers)[::-1]:
        raised = _SHARPNESS * (1 + power * values)
        # Far past the turn, the logarithm of a softplus is its argument.
        near = xp.maximum(raised, -40)
        log_grown = xp.log(xp.logaddexp(0.0, near)) + (raised - near)
        values = (log_grown - xp.log(xp.logaddexp(0.0, _SHARPNESS))) / power
        log_slopes = log_slopes + xp.log(_SHARPNESS) - xp.logaddexp(0.0, -raised) - log_grown
    return values, log_slopes


def _not_zero(xp: Any, powers: Any) -> Any:
    return xp.where(xp.abs(powers) < _LEAST_POWER, _LEAST_POWER, powers)
