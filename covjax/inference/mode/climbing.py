"""Going uphill by L-BFGS, and along a ridge by repeated short climbs."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np
import optax
from jaxtyping import Float

Position = Float[np.ndarray, "parameter"]
Matrix = Float[np.ndarray, "parameter parameter"]
Gradient = Callable[[Position], tuple[float, Position]]
"""A log-density and its gradient, in unconstrained coordinates."""

EVALUATIONS_IN_ROUND = 150
_MOST_TRIALS = _MOST_STRIDES = 20
_LONGEST_STEP = 1.0
_STALLED_GAIN = 0.1
# A line search for less than this spends all its trials on rounding errors.
_LEAST_RISE = 1e-9
_EVALUATIONS_IN_STRIDE = 6

_LBFGS = optax.scale_by_lbfgs(memory_size=60)
_next_direction = jax.jit(_LBFGS.update)


class Point(NamedTuple):
    position: Position
    value: float
    slope: Position

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.value) and np.isfinite(self.slope).all())


def at(gradient: Gradient, position: Position) -> Point:
    return Point(position, *gradient(position))


def walk(
    gradient: Gradient,
    start: Point,
    scale: Matrix,
    held: Sequence[int],
    stride: float,
    growth: float = 1.0,
) -> Iterator[Point]:
    """The highest points as the first of `held` moves by strides, while the others stay put."""
    inverse = np.linalg.pinv(rows := scale[list(held)])
    step, across, last = stride * scale @ inverse[:, 0], scale - scale @ inverse @ rows, start
    for _ in range(_MOST_STRIDES):
        if (point := at(gradient, last.position + step)).finite:
            point = climb(gradient, point, across, _EVALUATIONS_IN_STRIDE)[0]
        yield point
        # The ridge bends, so go on as it last went.
        step, last = growth * (point.position - last.position), point


def climb(
    gradient: Gradient,
    point: Point,
    scale: Matrix,
    evaluations: int = EVALUATIONS_IN_ROUND,
) -> tuple[Point, bool]:
    """One round of L-BFGS in the coordinates that `scale` defines, and whether it stalled."""
    inverse = np.linalg.pinv(scale, rcond=1e-10)
    state = _LBFGS.init(np.zeros(len(scale)))
    values, spent = [point.value], 0
    while spent < evaluations:
        descent, state = _next_direction(-point.slope @ scale, state, inverse @ point.position)
        direction = -scale @ np.asarray(descent)
        if not point.slope @ direction > _LEAST_RISE:
            return point, True
        better, trials = _line_search(gradient, point, direction)
        spent += trials
        if better is None:
            return point, True
        point = better
        values.append(point.value)
        if len(values) > 8 and values[-1] - values[-9] < _STALLED_GAIN:
            return point, True
    return point, False


def _line_search(gradient: Gradient, point: Point, direction: Position) -> tuple[Point | None, int]:
    """A step that meets the weak Wolfe conditions, which kinks allow, and the trials it took."""
    rise = point.slope @ direction
    longest = _LONGEST_STEP / np.abs(direction).max()
    low, high, length, best = 0.0, np.inf, min(1.0, longest), None
    for trials in range(1, _MOST_TRIALS + 1):
        trial = at(gradient, point.position + length * direction)
        if not trial.finite or trial.value < point.value + 1e-4 * length * rise:
            high = length
        elif trial.slope @ direction > 0.9 * rise and length < longest:
            low, best = length, trial
        else:
            return trial, trials
        length = min(4 * length, longest) if np.isinf(high) else low + (high - low) / 3
    return best, _MOST_TRIALS
