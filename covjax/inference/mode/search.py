"""The mode of a log-density, by rounds of L-BFGS that its own curvature preconditions.

The loop runs on the host, around one compiled gradient: compiling that gradient again inside a
line search would cost more than the whole search saves.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from covjax.inference.mode.climbing import (
    EVALUATIONS_IN_ROUND,
    Gradient,
    Matrix,
    Point,
    Position,
    at,
    climb,
    walk,
)

_MOST_ROUNDS = 15
# Far from the mode, flat directions are not to be trusted with long steps.
_LEAST_CURVATURE = 10.0
# The curvature of a uniform prior, on the logit scale.
_FLATTEST = 0.5
_ENOUGH_GAIN = 1.0
# After a gain like this, the curvature is that of somewhere else, and a stall proves nothing.
_STALE_GAIN = 20.0
_DEEPEST_VALLEY = 40.0
# Another peak counts if it is at most this much lower, and this many standard deviations away.
LOWEST_RIVAL, NEAREST_RIVAL = 6.0, 1.5

_MOST_POLISHES = 3
_TIGHT = 0.02


class Rival(NamedTuple):
    """A peak nearly as high as the highest."""

    coordinate: int
    """That in which the two differ most clearly."""
    highest: Position
    position: Position
    scale: Matrix | None = None
    """Its shape, unless it lies along the highest's own ridge."""


class Mode(NamedTuple):
    position: Position
    log_density: float
    scale: Matrix
    """Columns along which the log-density has a curvature of about 1, or less."""
    settled: bool
    """Whether the last round gained next to nothing."""
    rivals: tuple[Rival, ...] = ()


def improve(gradient: Gradient, start: Position) -> Position:
    """A short climb, for a better place to start from."""
    point = at(gradient, start)
    if not point.finite:
        return start
    return climb(gradient, point, 0.1 * np.eye(len(start)), EVALUATIONS_IN_ROUND // 3)[0].position


def find_mode(
    gradient: Gradient,
    start: Position,
    rugged: Sequence[int] = (),
    guess: Matrix | None = None,
) -> Mode:
    """Climb from a start at which the log-density is finite.

    Along the `rugged` coordinates the density may have several peaks, so those are searched too.
    `guess` is the `scale` of a like density.
    """
    point = at(gradient, start)
    scale, settled = 0.1 * np.eye(len(start)) if guess is None else guess, False
    for _ in range(_MOST_ROUNDS):
        before, rivals = point.value, []
        curvatures, directions = _curvatures(gradient, point, scale)
        scale = directions / np.sqrt(np.maximum(curvatures, _LEAST_CURVATURE))
        point, stalled = climb(gradient, point, scale)
        if not stalled or point.value - before > _STALE_GAIN:
            continue
        before = point.value
        for coordinate in rugged:
            starts = _other_peaks(gradient, point, scale, coordinate)
            peaks = [point, *(climb(gradient, other, scale)[0] for other in starts)]
            point = max(peaks, key=lambda p: p.value)
            apart = NEAREST_RIVAL * np.linalg.norm(scale[coordinate])
            rivals += [
                Rival(coordinate, point.position, other.position)
                for other in peaks
                if other.value > point.value - LOWEST_RIVAL
                and abs(other.position - point.position)[coordinate] > apart
            ]
        if settled := point.value - before < _ENOUGH_GAIN:
            break
    widths = directions / np.sqrt(np.maximum(curvatures, _FLATTEST))
    return Mode(point.position, point.value, widths, bool(settled), tuple(rivals))


def polish(gradient: Gradient, mode: Mode) -> Mode:
    """Finish by Newton's method, with central differences.

    A tenth of a standard deviation off a thin, bent ridge, the curvature along it can be wrong a
    thousandfold, though the log-density is as good as at the mode.
    """
    point, scale = at(gradient, mode.position), mode.scale
    for _ in range(_MOST_POLISHES):
        point = _newton(gradient, point, scale)
        curvatures, directions = _curvatures(gradient, point, scale, central=True)
        before, scale = scale, directions / np.sqrt(np.maximum(curvatures, _FLATTEST))
        if np.linalg.norm(np.linalg.solve(scale, before), 2) < 3:
            break
    point = _newton(gradient, point, scale)
    return mode._replace(position=point.position, log_density=point.value, scale=scale)


def _newton(gradient: Gradient, point: Point, scale: Matrix) -> Point:
    """A few steps, each brought back to the ridge before it is judged."""
    tight = scale[:, np.linalg.norm(scale, axis=0) < _TIGHT]
    for length in (0, 1, 0.3, 1, 0.3, 0.1):
        trial = at(gradient, point.position + length * scale @ (point.slope @ scale))
        for _ in range(2):
            if trial.finite:
                trial = at(gradient, trial.position + tight @ (trial.slope @ tight))
        if trial.finite and trial.value > point.value:
            point = trial
    return point


def _other_peaks(gradient: Gradient, peak: Point, scale: Matrix, coordinate: int) -> list[Point]:
    """Walk the ridge each way along a coordinate, for places where it rises high again."""
    found: list[Point] = []
    width = float(np.linalg.norm(scale[coordinate]))
    for stride in (-width, width):
        last = peak
        for point in walk(gradient, peak, scale, [coordinate], stride, growth=1.2):
            if not point.finite or point.value < peak.value - _DEEPEST_VALLEY:
                break
            if point.value > max(last.value, peak.value - _DEEPEST_VALLEY / 4):
                # Of each rise, only the top.
                found = [*(one for one in found if one is not last), point]
            last = point
    return found


def _curvatures(
    gradient: Gradient, point: Point, scale: Matrix, central: bool = False
) -> tuple[Position, Matrix]:
    """The Hessian's axes and its size along each, by differences along the columns of `scale`."""

    def slopes(step: float) -> Matrix:
        return np.array([gradient(point.position + step * column)[1] for column in scale.T])

    step = 0.01
    fall = (slopes(-step) - slopes(step)) / 2 if central else point.slope - slopes(step)
    change = np.nan_to_num(fall, nan=0, posinf=0, neginf=0) @ scale / step
    inverse = np.linalg.inv(scale)
    values, vectors = np.linalg.eigh(inverse.T @ (change + change.T) @ inverse / 2)
    return np.abs(values), vectors
