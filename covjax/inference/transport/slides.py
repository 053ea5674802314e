"""Slide points along a ridge, so that one normal coordinate covers all the peaks that lie on it.

The rest of the map is fitted as if there were one peak, and gives a parameter a normal score.
A slide moves it to the same quantile of its profile, and the others with it along the ridge.
The valleys between peaks then take up next to no room, and a sampler steps across them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.special import ndtri

from covjax.inference.mode.climbing import Gradient, Position, at, walk
from covjax.inference.mode.search import Mode
from covjax.inference.transport.shear import Vector

BySlide = Float[Array, "slide"]
Table = Float[Array, "slide knot"]

_DEGREE, _EVEN_POINTS, _POINTS, _PARTS = 4, 56, 96, 4
_DEPTH, _OFF_THE_RIDGE = 14.0, 40.0
"""Below the top, in log-density: where a profile ends or is level, and where a climb is lost."""
_STEEPEST = 0.3
"""Of the profile's length, for each unit of score."""


class Slides(NamedTuple):
    sliding: Int[Array, "slide"]
    """Each one's parameter."""
    knots: Table
    scores: Table
    """The normal scores of the profile's mass below the knots."""
    profiles: Table
    ridges: Float[Array, "slide power parameter"]
    """Polynomials in the place, which runs from -1 to 1 over the knots."""

    def places(self, scores: BySlide) -> tuple[BySlide, BySlide]:
        """With the logarithms of their slopes.

        The values are exact. The derivatives are a smooth curve's, and are tamed in the valleys:
        they only steer Hamiltonian steps, which stay exact.
        """
        fixed = jax.lax.stop_gradient(scores)
        places, paces = _interpolated(self.scores, self.knots, fixed)
        rises = _interpolated(self.knots, self.profiles, places)[1]
        tamed = jnp.minimum(paces, _STEEPEST * (self.knots[:, -1] - self.knots[:, 0]))
        change = scores - fixed
        return places + tamed * change, jnp.log(paces) - (fixed + rises * tamed) * change

    def scores_of(self, position: Vector) -> BySlide:
        return _interpolated(self.knots, self.scores, position[self.sliding])[0]

    def moved(self, position: Vector, places: BySlide) -> Vector:
        shift = self._on_the_ridges(places) - self._on_the_ridges(position[self.sliding])
        return (position + shift).at[self.sliding].set(places)

    def _on_the_ridges(self, places: BySlide) -> Vector:
        first, last = self.knots[:, 0], self.knots[:, -1]
        along = jnp.clip(2 * (places - first) / (last - first) - 1, -1, 1)[:, None]
        return jnp.stack([self.ridges[:, n] * along**n for n in range(_DEGREE + 1)]).sum((0, 1))


def _interpolated(inputs: Table, outputs: Table, values: BySlide) -> tuple[BySlide, BySlide]:
    """Linearly, and beyond the ends too. With the slopes."""
    cells = (values[:, None] > inputs[:, 1:-1]).sum(1)[:, None] + np.arange(2)
    (x0, x1), (y0, y1) = (jnp.take_along_axis(table, cells, 1).T for table in (inputs, outputs))
    slopes = (y1 - y0) / (x1 - x0)
    return y0 + slopes * (values - x0), slopes


def with_one_peak(
    gradient: Gradient, slides: Slides | None, top: Position, spread: Position
) -> Gradient:
    """What the rest of the map is fitted to: the same ridge, with a normal for its profile."""
    if slides is None:
        return gradient
    sliding = np.isin(np.arange(len(top)), slides.sliding)
    places = jnp.asarray(top[sliding])

    def smooth(position: Position) -> tuple[float, Position]:
        moved, transpose = jax.vjp(lambda x: slides.moved(x, places), jnp.asarray(position))
        value, slope = gradient(np.asarray(moved))
        scores = sliding * (position - top) / spread
        return value - scores @ scores / 2, np.asarray(transpose(slope)[0]) - scores / spread

    return smooth


def fitted_slides(gradient: Gradient, mode: Mode) -> Slides | None:
    """One for each parameter along whose ridge the search found another peak."""
    sliding = sorted({rival.coordinate for rival in mode.rivals if rival.scale is None})
    rows = [_slide(gradient, mode, [own, *(n for n in sliding if n != own)]) for own in sliding]
    return Slides._make(map(np.array, zip(*rows, strict=True))) if rows else None


def _slide(gradient: Gradient, mode: Mode, held: Sequence[int]) -> tuple:
    ends, ridge = _ridge(gradient, mode, held)

    def height(along: float) -> float:
        position = np.polynomial.polynomial.polyval(along, ridge)
        position[held[0]] = np.interp(along, (-1, 1), ends)
        return float(np.fmax(gradient(position)[0] - mode.log_density, -_DEPTH))

    along = np.linspace(-1, 1, _EVEN_POINTS)
    heights = np.array([height(place) for place in along])
    while len(along) < _POINTS:
        # Halve the cell that changes most, where that matters. A sheer cliff would take them all.
        mass = np.exp(np.maximum(heights[1:], heights[:-1])) * np.diff(along)
        cell = (np.abs(np.diff(heights)) * mass**0.25).argmax() + 1
        middle = along[cell - 1 : cell + 1].mean()
        along, heights = np.insert(along, cell, middle), np.insert(heights, cell, height(middle))

    finer = np.arange((_POINTS - 1) * _PARTS + 1) / _PARTS
    along, heights = (np.interp(finer, np.arange(_POINTS), x) for x in (along, heights))
    heights = np.maximum(heights - heights.max(), -_DEPTH)
    masses = np.exp((heights[1:] + heights[:-1]) / 2) * np.diff(along)
    masses = np.pad(masses, 1, constant_values=0.1 * np.exp(-_DEPTH))
    scores = ndtri(masses.cumsum()[:-1] / masses.sum())
    # However the profile turned out, the map must be one-to-one.
    scores += 1e-9 * np.arange(len(scores))
    return held[0], np.interp(along, (-1, 1), ends), scores, heights, ridge


def _ridge(gradient: Gradient, mode: Mode, held: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """From below the first peak to beyond the last: its ends, and its polynomial."""
    own, top = held[0], at(gradient, mode.position)
    apart = np.array([r.position[own] - top.position[own] for r in mode.rivals if r.scale is None])
    stride = max(np.linalg.norm(mode.scale[own]), np.abs(apart).max() / 4)
    points, ends = [top.position], []
    for way in (-1, 1):
        for point in walk(gradient, top, mode.scale, held, way * stride):
            depth = top.value - point.value if point.finite else np.inf
            points += [point.position] * bool(depth < _OFF_THE_RIDGE)
            is_past = (way * (point.position[own] - top.position[own]) > way * apart).all()
            if not point.finite or (depth > _DEPTH and is_past):
                break
        ends.append(point.position[own])
    along, degree = np.interp(np.array(points)[:, own], ends, (-1, 1)), len(points) - 1
    ridge = np.polynomial.polynomial.polyfit(along, points, min(degree, _DEGREE))
    return np.array(ends), np.pad(ridge, ((0, _DEGREE + 1 - len(ridge)), (0, 0)))
