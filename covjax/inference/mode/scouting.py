"""Look for other peaks of a log-density, by climbing from places far from the one that is known."""

from collections.abc import Iterable

import numpy as np

from covjax.inference.mode.climbing import Gradient, Position
from covjax.inference.mode.search import (
    LOWEST_RIVAL,
    NEAREST_RIVAL,
    Mode,
    Rival,
    find_mode,
    improve,
)

# After a short climb, a scout this far below the highest peak is given up.
_HOPELESS = 30.0


def scout(gradient: Gradient, mode: Mode, starts: Iterable[Position]) -> Mode:
    """The highest peak, with those that hold a like share of the mass as its rivals."""
    peaks = [mode]

    def is_new(position: Position) -> bool:
        known = [*peaks, *(mode._replace(position=rival.position) for rival in mode.rivals)]
        return all(_distances(peak, position).max() > NEAREST_RIVAL for peak in known)

    for start in starts:
        position = improve(gradient, start)
        value, slope = gradient(position)
        promising = value > max(peak.log_density for peak in peaks) - _HOPELESS
        if promising and np.isfinite(slope).all() and is_new(position):
            peak = find_mode(gradient, position)
            if peak.settled and is_new(peak.position):
                peaks.append(peak)
    best = max(peaks, key=lambda peak: peak.log_density)
    rivals = [
        Rival(
            int(_distances(best, peak.position).argmax()), best.position, peak.position, peak.scale
        )
        for peak in peaks
        if peak is not best and _log_mass(peak) > _log_mass(best) - LOWEST_RIVAL
    ]
    return best._replace(rivals=(*best.rivals, *rivals))


def _distances(peak: Mode, position: Position) -> Position:
    """Along each coordinate, in the peak's standard deviations."""
    return np.abs(position - peak.position) / np.linalg.norm(peak.scale, axis=1)


def _log_mass(peak: Mode) -> float:
    return peak.log_density + float(np.linalg.slogdet(peak.scale)[1])
