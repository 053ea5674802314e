"""A source's cells, as numbers: a row for each row of the file and each band."""

import numpy as np
import pandas as pd

from covjax.data.remarks import Remarks, tally
from covjax.data.schema import Source
from covjax.data.tables.ages import Band, parse_age, parse_band
from covjax.data.tables.selection import age_labels
from covjax.data.tables.table import Table


def value_columns(source: Source) -> list[str]:
    patterns = filter(None, (source.count, source.add, source.subtract, *tested(source)))
    return [name.replace("{band}", band) for name in patterns for band in source.bands]


def tested(source: Source) -> list[str]:
    return list(filter(None, (source.total, source.negatives)))


def has_count(table: Table, source: Source) -> pd.Series:
    filled = [table.text(source.count.replace("{band}", band)) != "" for band in source.bands]
    return pd.concat(filled, axis=1).any(axis=1) | (source.empty == "zero")


def ages_of(table: Table, source: Source) -> pd.Series:
    """The bands in the column of ages. A lone age is one year only where bands are pooled."""

    def parse(text: str) -> Band:
        return parse_age(text) if source.pool else parse_band(text)

    return age_labels(table, source, source.age or "", parse)


def cells_of(
    table: Table,
    source: Source,
    shared: pd.DataFrame,
    fractional: bool,
    summed: bool,
    said: Remarks,
) -> pd.DataFrame:
    """`shared`, which has a row for each of the table's, with an `age`, `count` and `total`.

    With `summed`, rows are to be added up over parts.
    """
    sums = {
        "sum_over or regions": summed,
        **{name: getattr(source, name) for name in ("cumulative", "pool", "add", "subtract")},
        "negatives": source.negatives,
        'repeated = "add"': source.repeated == "add",
        'unknown_ages = "share"': source.unknown_ages == "share",
    }
    kind = fractional, next((name for name, used in sums.items() if used), None)
    if source.age:
        parts = [shared.assign(age=ages_of(table, source), **_values(table, source, "all", *kind))]
    else:
        parts = [
            shared.assign(age=band, **_values(table, source, band, *kind)) for band in source.bands
        ]
    rows = pd.concat(parts, ignore_index=True)
    if source.empty == "zero":
        tally(said, "took {} as 0", rows.loc[rows["empty"], "row"], "empty count")
    else:
        tally(said, "left out {}", rows.loc[rows["empty"], "row"], "empty count")
    return rows.drop(columns="empty")


def _values(
    table: Table, source: Source, band: str, fractional: bool, adder: str | None
) -> dict[str, pd.Series]:
    empty = pd.Series(False, table.cells.index)

    censored = empty.copy()

    def column(pattern: str) -> pd.Series:
        name, is_total = pattern.replace("{band}", band), pattern == source.total
        read = table.observed(name, fractional and not is_total)
        values, below = read["count"], read["censored"] & read["count"].notna()
        if adder or is_total:
            use = "be the number tested" if is_total else f"be added or subtracted, as {adder} asks"
            table.refuse(below, name, f"is censored, so it cannot {use}")
        censored.loc[below] = True
        empty.loc[values.isna()] = True
        # An empty running total has not fallen to 0; it is filled in as an absent one is.
        return values.fillna(0) if source.empty == "zero" and not source.cumulative else values

    count = column(source.count)
    if source.add:
        count = count + column(source.add)
    if source.subtract:
        count = count - column(source.subtract)
    total = count * np.nan
    for pattern in tested(source):
        total = column(pattern) + (count if source.negatives else 0)
        count = count.where(total.notna())
    return {"count": count, "total": total, "empty": empty, "censored": censored}
