"""A study's table of vaccine effectiveness, as arrays by variant, class and group."""

import numpy as np

from covjax.models.pathways.inputs import Effectiveness
from covjax.studies.sections import Vaccination, Variant

_OUTCOMES = Effectiveness._fields
# An outcome that a study leaves out is prevented as often as the one before it.
_BY_SERIOUSNESS = ("infection", "disease", "severe", "death")


def effectiveness_arrays(
    variants: list[Variant], vaccination: Vaccination, mrna_share: np.ndarray
) -> Effectiveness:
    by_brand = np.stack([_by_brand(variant, vaccination) for variant in variants], axis=1)
    mixed = by_brand[..., :1] * (1 - mrna_share) + by_brand[..., 1:] * mrna_share
    return Effectiveness(*mixed)


def _by_brand(variant: Variant, vaccination: Vaccination) -> np.ndarray:
    """Axes `outcome vaccine brand`, with mRNA the second brand."""
    classes = list(vaccination.classes)
    table = np.zeros((len(_OUTCOMES), len(classes), 2))
    for row, outcome in enumerate(_OUTCOMES):
        entries = getattr(variant.effectiveness, outcome, None)
        follows = outcome in _BY_SERIOUSNESS[1:]
        if entries is None:
            table[row] = table[row - 1] if follows else 0
            continue
        for name, entry in zip(vaccination.protecting, entries, strict=True):
            index = classes.index(name)
            if entry != "derived":
                table[row, index] = entry
                continue
            like = classes.index(str(vaccination.classes[name].wanes_like))
            derived = _waned(*table[row, [index - 1, like - 1, like], 1])
            table[row, index] = max(derived, table[row - 1, index, 1]) if follows else derived
    return table


def _waned(before: float, other_before: float, other_after: float) -> float:
    """`before`, with its odds of failure raised by the factor by which another class's rose."""
    kept = before * other_after * (1 - other_before)
    lost = (1 - before) * (1 - other_after) * other_before
    return kept / (kept + lost) if kept else 0.0
