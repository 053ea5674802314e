"""A study's table of vaccine effectiveness, as arrays by variant, class and group."""

import numpy as np

from covjax.models.pathways.inputs import Effectiveness
from covjax.studies.pathways.sections import Adjustment, Vaccination, Variant

_OUTCOMES = Effectiveness._fields
# An outcome that a study leaves out is prevented as often as the one before it.
_BY_SERIOUSNESS = ("infection", "disease", "severe", "death")
_MOST_ADJUSTED = 0.99


def effectiveness_arrays(
    variants: dict[str, Variant], vaccination: Vaccination, mrna_share: np.ndarray
) -> Effectiveness:
    tables = [_adjusted(name, variant, vaccination) for name, variant in variants.items()]
    by_brand = np.stack(tables, axis=1)
    mixed = by_brand[..., :1] * (1 - mrna_share) + by_brand[..., 1:] * mrna_share
    return Effectiveness(*mixed)


def _adjusted(name: str, variant: Variant, vaccination: Vaccination) -> np.ndarray:
    """In a changed class, each outcome stays at least as well prevented as a milder one."""
    table, classes = _by_brand(variant, vaccination), list(vaccination.classes)
    for change in vaccination.adjustments:
        if name not in (change.variants or [name]):
            continue
        against = list(change.against or _OUTCOMES)
        if "infection" in against and getattr(variant.effectiveness, "disease", None) is None:
            against.append("disease")
        columns = [classes.index(one) for one in change.classes or vaccination.protecting]
        cells = np.ix_([_OUTCOMES.index(outcome) for outcome in against], columns)
        table[cells] = _changed(table, change, classes)[cells].clip(0, _MOST_ADJUSTED)
        ladder = table[: len(_BY_SERIOUSNESS)]
        ladder[:, columns] = np.maximum.accumulate(ladder[:, columns])
    return table


def _changed(table: np.ndarray, change: Adjustment, classes: list[str]) -> np.ndarray:
    if change.towards is not None:
        return table + (change.share or 0) * (table[:, [classes.index(change.towards)]] - table)
    if change.value is not None:
        return np.full_like(table, change.value)
    return table + (change.add or 0) if change.times is None else table * change.times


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
