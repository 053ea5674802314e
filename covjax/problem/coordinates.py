"""A problem's priors together, and the change to the coordinates in which it is fitted."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from covjax.study.priors import PRIORS, Prior, Regional

ByParameter = Float[Array, "parameter"]


class _Pooling(NamedTuple):
    """Where the regional parameters are, and their means and spreads."""

    own: Int[Array, "regional"]
    mean: Int[Array, "regional"]
    spread: Int[Array, "regional"]
    fixed_spread: Float[Array, "regional"]
    """0 where it is fitted."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class JointPrior:
    """All of a problem's priors, a family at a time, and the change to unconstrained coordinates.

    A coordinate is the logit of a parameter's place in its range, or the logarithm of its distance
    from `lower` if there is no upper bound, or with no bounds its standard score. A `Regional`
    parameter's is its standard score among the regions, so coordinates are independent a priori.
    """

    families: tuple[str, ...] = field(metadata={"static": True})
    arguments: Float[Array, "argument parameter"]
    offset: ByParameter
    log_mass: ByParameter
    bounded: Bool[Array, "parameter"]
    free: Bool[Array, "parameter"]
    base: ByParameter
    width: ByParameter
    pooling: _Pooling | None = None

    @classmethod
    def of(cls, named: Mapping[str, Prior]) -> "JointPrior":
        priors = [p.mean if isinstance(p, Regional) else p for p in named.values()]
        rows = [(*p.arguments, p.offset, math.log(p.mass), p.lower, p.upper) for p in priors]
        first, second, offset, log_mass, lower, upper = np.reshape(rows, (-1, 6)).T
        bounded, free = np.isfinite(upper), np.isinf(lower)
        base, width = np.where(free, first, lower), np.select([bounded, free], [upper, second], 1)
        arrays: Any = (offset, log_mass, bounded, free, base, width - np.where(bounded, lower, 0))
        places: dict[Any, int] = {name: place for place, name in enumerate(named)}
        pooled = [
            (place, places[p.names[0]], places[p.names[1]], 0.0)
            if isinstance(p.spread, Prior)
            else (place, places[p.names[0]], 0, p.spread)
            for place, p in enumerate(named.values())
            if isinstance(p, Regional)
        ]
        pooling = _Pooling(*map(jnp.asarray, zip(*pooled, strict=True))) if pooled else None
        families = tuple(p.family for p in priors)
        return cls(families, jnp.asarray(np.stack([first, second])), *arrays, pooling)  # type: ignore[call-arg]

    def log_densities(self, parameters: ByParameter) -> ByParameter:
        """A regional parameter's is given its mean and spread."""
        densities = self._own_densities(parameters)
        if self.pooling is None:
            return densities
        own, places = self.pooling.own, self._places(jnp, parameters)
        spread = self._spreads(jnp, parameters)
        normal = jax.scipy.stats.norm.logpdf(places[own], places[self.pooling.mean], spread)
        return densities.at[own].set(normal - (self._stretch(places) + jnp.log(self.width))[own])

    def log_terms(self, position: ByParameter) -> ByParameter:
        """Each coordinate's log-density."""
        densities = self._own_densities(self._values(position))
        terms = densities + self._stretch(position) + jnp.log(self.width)
        if self.pooling is None:
            return terms
        own = self.pooling.own
        return terms.at[own].set(jax.scipy.stats.norm.logpdf(position[own]))

    def constrain(
        self, position: Float[Array, "*draw parameter"]
    ) -> Float[Array, "*draw parameter"]:
        if self.pooling is not None:
            position, own = jnp.asarray(position), self.pooling.own
            shifts = self._spreads(jnp, self._values(position)) * position[..., own]
            position = position.at[..., own].set(position[..., self.pooling.mean] + shifts)
        return self._values(position)

    def unconstrain(self, parameters: np.ndarray) -> np.ndarray:
        prior, parameters = jax.device_get(self), np.asarray(parameters)
        position = prior._places(np, parameters)
        if (pooling := prior.pooling) is not None:
            shifts = position[..., pooling.own] - position[..., pooling.mean]
            position[..., pooling.own] = shifts / prior._spreads(np, parameters)
        return position

    def _own_densities(self, parameters: ByParameter) -> ByParameter:
        import numpyro.distributions as dist  # slow to import, and needed only to trace

        families, shifted = np.array(self.families), parameters - self.offset
        members = [np.flatnonzero(families == family) for family in dict.fromkeys(self.families)]
        parts = [
            PRIORS[families[own[0]]].numpyro(dist, *self.arguments[:, own]).log_prob(shifted[own])
            for own in members
        ]
        return jnp.concatenate(parts)[np.argsort(np.concatenate(members))] - self.log_mass

    def _stretch(self, places: ByParameter) -> ByParameter:
        logistic = -jax.nn.softplus(places) - jax.nn.softplus(-places)
        return jnp.where(self.bounded, logistic, jnp.where(self.free, 0, places))

    def _values(self, places: Array) -> Array:
        above = jnp.exp(jnp.where(self.bounded | self.free, 0, places))
        unbounded = jnp.where(self.free, places, above)
        return self.base + self.width * jnp.where(self.bounded, jax.nn.sigmoid(places), unbounded)

    def _places(self, xp: Any, parameters: Any) -> Any:
        place = (parameters - self.base) / self.width
        logit = xp.log(xp.where(self.free, 1, place)) - xp.log1p(-xp.where(self.bounded, place, 0))
        return xp.where(self.free, place, logit)

    def _spreads(self, xp: Any, parameters: Any) -> Any:
        """In the units of each mean's coordinate."""
        assert self.pooling is not None
        own, _, fitted, fixed = self.pooling
        spread = xp.where(fixed > 0, fixed, parameters[..., fitted])
        return spread / xp.where(self.free, self.width, 1)[own]
