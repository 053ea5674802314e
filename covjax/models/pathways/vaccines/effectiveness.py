"""A study's table of vaccine effectiveness, as arrays by variant, class and group."""

from collections.abc import Iterator

import numpy as np

from covjax.findings import listed
from covjax.models.pathways.equations.inputs import Effectiveness
from covjax.models.pathways.sections import Adjustment, Vaccination, Variant

_OUTCOMES = Effectiveness._fields
# An outcome that a study leaves out is prevented as often as the one before it.
_BY_SERIOUSNESS = ("infection", "disease", "severe", "death")
_MOST_ADJUSTED = 0.99


def effectiveness_arrays(
    variants: dict[str, Variant], vaccination: Vaccination, mrna_share: np.ndarray
) -> Effectiveness:
    tables = [_adjusted(name, variant, vaccination)[0] for name, variant in variants.items()]
    by_brand = np.stack(tables, axis=1)
    mixed = by_brand[..., :1] * (1 - mrna_share) + by_brand[..., 1:] * mrna_share
    return Effectiveness(*mixed)


def overruled(variants: dict[str, Variant], vaccination: Vaccination) -> Iterator[str]:
    """A note of where an adjustment does not give the value that it asks for."""
    if names := [name for name, one in variants.items() if _adjusted(name, one, vaccination)[1]]:
        yield (
            f"effectiveness against {listed(names)}: adjusted values are kept between 0 and "
            f"{_MOST_ADJUSTED}, and no lower than those against a milder outcome"
        )


def _adjusted(name: str, variant: Variant, vaccination: Vaccination) -> tuple[np.ndarray, bool]:
    """In a changed class, each outcome stays at least as well prevented as a milder one.

    With the table comes whether that, or the limits, changed what was asked for.
    """
    table, classes, limited = _by_brand(variant, vaccination), list(vaccination.classes), False
    for change in vaccination.adjustments:
        if name not in (change.variants or [name]):
            continue
        against = list(change.against or _OUTCOMES)
        if "infection" in against and getattr(variant.effectiveness, "disease", None) is None:
            against.append("disease")
        columns = [classes.index(one) for one in change.classes or vaccination.protecting]
        cells = np.ix_([_OUTCOMES.index(outcome) for outcome in against], columns)
        asked = _changed(table, change, classes)[cells]
        table[cells] = asked.clip(0, _MOST_ADJUSTED)
        ladder = table[: len(_BY_SERIOUSNESS)]
        ladder[:, columns] = np.maximum.accumulate(ladder[:, columns])
        limited |= not np.allclose(table[cells], asked)
    return table, limited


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
