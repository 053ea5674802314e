"""Fit a `Shear` to a log-density that has many curved ridges, from its gradient.

Points are drawn through the map so far, at first close to the mode and then ever further out. Each
round moves the coefficients, by Gauss-Newton, to bring the gradients nearer a standard normal's.
Every entry of every gradient is an equation, so a few hundred points fix many more coefficients.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy import linalg

from covjax.inference.mode import Gradient, Matrix, Mode, Position, polish
from covjax.inference.score_matching import Points, is_nearly_normal, unbent_map
from covjax.inference.shear import DEGREE, REACH, Shear
from covjax.inference.shear_terms import Terms, choose_terms, loosest_first
from covjax.inference.straightening import Straightening

ByPoint = Float[np.ndarray, "point"]

_FIRST_RADIUS = 0.125
_MOST_ROUNDS, _MOST_STALLS, _ROUNDS_KEPT = 14, 2, 6
_MOST_EQUATIONS = 60_000
_CLOSE_ENOUGH = 0.3
_STEPS_IN_A_ROUND = 2
# What the linear part is expected to need in one step, and the drop that marks a point as astray.
_TYPICAL_CHANGE, _ASTRAY = 0.15, 30.0
_POINTS_AT_ONCE = 32


class _Probes(NamedTuple):
    """In the shear's order, and in units of each parameter's spread."""

    positions: Points
    gradients: Points
    trust: ByPoint
    radius: ByPoint


@dataclass(frozen=True)
class _Map:
    """whitening @ position − the polynomials = centre + scale @ coordinates."""

    whitening: Matrix
    terms: Terms
    coefficients: Float[np.ndarray, "term"]
    centre: Position
    scale: Matrix

    def misfits(
        self, probes: _Probes, with_slopes: bool = False
    ) -> tuple[Points, Points, Float[np.ndarray, "point coordinate term"]]:
        """Coordinates, their gradients' excess over a normal's, and its slopes in coefficients."""
        (shifted, factors, _), size = self.terms, len(self.centre)
        count, inverse = len(shifted), np.linalg.inv(self.scale)
        by_shifted = (shifted[:, None] * (size + 1) + factors).ravel()
        by_term = (factors * count + np.arange(count)[:, None]).ravel()
        coordinates, gradients = np.empty((2, *probes.positions.shape))
        slopes = np.empty((len(coordinates) * with_slopes, size, count))
        for row, (position, gradient) in enumerate(zip(*probes[:2], strict=True)):
            values = np.append(position.clip(-REACH, REACH), 1)[factors]
            products = values.prod(1)
            partials = np.transpose([np.delete(values, n, 1).prod(1) for n in range(DEGREE)])
            partials *= np.abs(values) < REACH
            weighted = (partials * self.coefficients[:, None]).ravel()
            bending = np.bincount(by_shifted, weighted, size * (size + 1)).reshape(size, -1)
            jacobian = self.whitening - bending[:, :size]
            back = linalg.solve_triangular(jacobian, np.eye(size), lower=True, check_finite=False).T
            shifts = np.bincount(shifted, products * self.coefficients, size)
            coordinates[row] = inverse @ (self.whitening @ position - shifts - self.centre)
            pulled = back @ gradient
            gradients[row] = pulled @ self.scale
            if with_slopes:
                rises = np.bincount(by_term, partials.ravel(), (size + 1) * count)
                slopes[row] = self.scale.T @ back @ rises.reshape(size + 1, count)[:size]
                slopes[row] = slopes[row] * pulled[shifted] - inverse[:, shifted] * products
        return coordinates, gradients + coordinates, slopes


def fit_shear(
    gradient: Gradient, mode: Mode, seed: int, leading: Collection[int] = ()
) -> tuple[Straightening, bool]:
    """The best map that was tried, and whether it leaves the density nearly normal.

    If no round reached the full radius, the map is linear, and its shear has no terms.
    """
    mode, generator = polish(gradient, mode), np.random.default_rng(seed)
    size, spread = len(mode.position), np.linalg.norm(mode.scale, axis=1)
    unbent = unbent_map(mode.position, spread, mode.scale / spread[:, None])
    order = loosest_first(mode.scale, leading)
    ordered = np.asarray(unbent.scale)[order]
    whitening = np.tril(np.linalg.inv(np.linalg.cholesky(ordered @ ordered.T)))
    terms = choose_terms(whitening, spread[order])
    fitted = _Map(whitening, terms, 0 * terms.typical, np.zeros(size), np.eye(size))

    count = int(np.clip(2 * size, 60, 100))
    kept = int(np.clip(_MOST_EQUATIONS // (count * size), 2, _ROUNDS_KEPT))
    best, least, stalls = (unbent._replace(shear=Shear.none(size)), False), np.inf, 0
    radius, rounds = _FIRST_RADIUS, []
    for _ in range(_MOST_ROUNDS):
        tried = _as_straightening(fitted, unbent, order)
        coordinates = radius * generator.normal(size=(count, size))
        positions = np.asarray(tried.position(jnp.asarray(coordinates)))
        values, gradients = map(np.array, zip(*map(gradient, positions), strict=True))
        excess = values + (coordinates**2).sum(1) / 2
        finite = np.isfinite(excess) & np.isfinite(gradients).all(1)
        if finite.mean() < 0.5:
            break
        drops = np.minimum(excess[finite] - np.quantile(excess[finite], 0.9), 0)
        new = _Probes(
            ((positions - mode.position) / spread)[finite][:, order],
            (gradients * spread)[finite][:, order],
            1 / np.hypot(1, drops / _ASTRAY),
            np.full(finite.sum(), radius),
        )
        misfit = np.median(np.linalg.norm(fitted.misfits(new)[1], axis=1)) / np.sqrt(size)
        if radius == 1:
            stalls += misfit > 0.9 * least
            if misfit < least:
                best, least = (tried, is_nearly_normal(excess)), misfit
            if least < _CLOSE_ENOUGH or stalls == _MOST_STALLS:
                break
        rounds.append(new)
        probes = _Probes(*map(np.concatenate, zip(*rounds[-kept:], strict=True)))
        for _ in range(_STEPS_IN_A_ROUND):
            fitted = _improved(fitted, probes)
        radius = min(radius * (2 if misfit < 0.25 else 2**0.5 if misfit < 3 else 1) + 1e-9, 1)
    return jax.device_get(best[0]), best[1]


def _improved(fitted: _Map, probes: _Probes) -> _Map:
    """One step in the coefficients, leaving to the linear part all that it can explain."""
    coordinates, misfits, _ = fitted.misfits(probes)
    # Misfits grow as the square of the radius. Before any step, most of theirs can be explained.
    reach = np.maximum((probes.radius / probes.radius.max()) ** 2, 0.5)
    sizes = np.abs(misfits) / reach[:, None] * (1 if fitted.coefficients.any() else 0.2)
    noise = np.median(sizes, axis=0)
    noise = 1.5 * np.maximum(noise, np.median(noise)) + 0.03
    weights = probes.trust / reach / np.sqrt(0.5 + 0.5 * ((sizes / noise) ** 2).mean(1))
    factors = weights[:, None] / noise

    def regression(coordinates: Points) -> tuple[np.ndarray, np.ndarray]:
        """A root of the linear part's normal equations, and the projection that goes with it."""
        design = weights[:, None] * np.insert(coordinates, 0, 1, axis=1)
        damping = (np.median(noise) / _TYPICAL_CHANGE) ** 2 * np.eye(design.shape[1])
        root = np.linalg.cholesky(design.T @ design + damping)
        return root, linalg.solve_triangular(root, design.T, lower=True)

    projection, typical = regression(coordinates)[1], fitted.terms.typical

    def cost(candidate: _Map, misfits: Points) -> float:
        left = ((factors * misfits) ** 2).sum() - ((projection @ (factors * misfits)) ** 2).sum()
        return left + ((candidate.coefficients / typical) ** 2).sum()

    step = _gauss_newton(fitted, probes, factors, projection)
    for length in (1, 0.4, 0.1):
        trial = replace(fitted, coefficients=fitted.coefficients + length * step)
        found = trial.misfits(probes)
        if cost(trial, found[1]) <= cost(fitted, misfits):
            fitted, (coordinates, misfits, _) = trial, found
            break
    root, projection = regression(coordinates)
    linear = linalg.solve_triangular(root.T, projection @ (weights[:, None] * misfits))
    curvatures, axes = np.linalg.eigh(np.eye(len(noise)) - (linear[1:] + linear[1:].T) / 2)
    change = axes / np.sqrt(curvatures.clip(0.5, 4)) @ axes.T
    scale = fitted.scale @ change
    centre = fitted.centre + scale @ (change @ linear[0]).clip(-0.5, 0.5)
    return replace(fitted, centre=centre, scale=scale)


def _gauss_newton(
    fitted: _Map, probes: _Probes, factors: Points, projection: np.ndarray
) -> Float[np.ndarray, "term"]:
    typical, count = fitted.terms.typical, len(fitted.coefficients)
    if not count:
        return typical
    # The misfits ride along as a last column, so that one product gives both sides.
    normal, explained = np.zeros((count + 1, count + 1)), 0.0
    for first in range(0, len(factors), _POINTS_AT_ONCE):
        rows = slice(first, first + _POINTS_AT_ONCE)
        _, misfits, slopes = fitted.misfits(_Probes(*(part[rows] for part in probes)), True)
        both = np.dstack([slopes * typical, misfits]) * factors[rows, :, None]
        explained += projection[:, rows] @ both.reshape(len(both), -1)
        both = both.reshape(-1, count + 1)
        normal += both.T @ both
    linear = np.reshape(explained, (-1, count + 1))
    normal -= linear.T @ linear
    slope = normal[:-1, -1] + fitted.coefficients / typical
    return -typical * np.linalg.solve(normal[:-1, :-1] + np.eye(count), slope)


def _as_straightening(fitted: _Map, unbent: Straightening, order: np.ndarray) -> Straightening:
    (shifted, factors, _), size, places = fitted.terms, len(order), np.argsort(order)
    _, _, all_factors, coefficients = map(np.array, Shear.none(size))
    diagonal = np.diag(fitted.whitening)
    slots = order[shifted], np.arange(len(shifted)) - np.searchsorted(shifted, shifted)
    all_factors[slots] = np.append(order, size)[factors]
    coefficients[slots] = fitted.coefficients / diagonal[shifted]
    links = np.tril(fitted.whitening / diagonal[:, None], -1)[np.ix_(places, places)]
    colouring = np.linalg.inv(fitted.whitening)[places]
    shear = Shear(order, links, all_factors, coefficients)  # type: ignore[arg-type]
    return unbent._replace(
        centre=colouring @ fitted.centre, scale=colouring @ fitted.scale, shear=shear
    )
