"""Draws of daily values, in a form that compresses to a few bits each.

A value is kept as its logarithm, rounded so that it is right to 0.07%. Draws resemble each other
and move smoothly, so the differences between draws and days are small whole numbers.
"""

import numpy as np
from jaxtyping import Float, Int16

_PER_DOUBLING = 512
_MISSING, _ZERO, _LARGEST = -32768, -32767, 32767


def pack(values: Float[np.ndarray, "draw day"]) -> Int16[np.ndarray, "*sign draw day"]:
    """If any value is negative, the parts above and below 0 are kept one after the other."""
    return np.stack([_pack(values), _pack(-values)]) if (values < 0).any() else _pack(values)


def _pack(values: Float[np.ndarray, "draw day"]) -> Int16[np.ndarray, "draw day"]:
    with np.errstate(divide="ignore"):
        steps = np.rint(_PER_DOUBLING * np.log2(np.maximum(values, 0)))
    codes = np.where(np.isnan(values), _MISSING, steps.clip(_ZERO, _LARGEST)).astype(np.int16)
    # These differences may wrap round; the sums that undo them wrap back.
    for axis in (0, 1):
        codes = np.diff(codes, axis=axis, prepend=np.int16(0))
    return codes


def unpack(differences: Int16[np.ndarray, "*sign draw day"]) -> Float[np.ndarray, "draw day"]:
    if differences.ndim == 3:
        return unpack(differences[0]) - unpack(differences[1])
    codes = differences.cumsum(0, dtype=np.int16).cumsum(1, dtype=np.int16)
    values = np.exp2(codes / _PER_DOUBLING)
    return np.select([codes == _MISSING, codes == _ZERO], [np.nan, 0], values)
