"""A source's age bands: which are read, and their sums in wider ones."""

from itertools import combinations

import pandas as pd

from covjax.data.remarks import Remarks, row_numbers, some, tally
from covjax.data.schema import UNKNOWN, Source
from covjax.data.series.layouts import add_up
from covjax.data.tables.ages import parse_band
from covjax.data.tables.table import Table
from covjax.errors import InputError
from covjax.findings import Finding


def chosen_bands(source: Source, rows: pd.DataFrame, said: Remarks) -> pd.DataFrame:
    """The rows of known age that are in `bands`, and that `pool` has a place for."""
    unaged = rows["age"] == UNKNOWN
    if count := rows.loc[unaged, "count"].sum():
        places = row_numbers(rows.loc[unaged & (rows["count"] > 0), "row"])
        said.append(f"left out {count:,.0f} of unknown age ({places})")
    rows = rows[~unaged]
    bands = [
        band
        for band in rows["age"].unique()
        if (source.bands == ["all"] or band in source.bands)
        and (not source.pool or any(parse_band(band).overlaps(parse_band(w)) for w in source.pool))
    ]
    others = rows[~rows["age"].isin(bands)]
    tally(said, f"left out {{}} for ages {some(others['age'])}", others["row"])
    return rows.drop(others.index)


def pools_of(source: Source, ages: pd.Series) -> dict[str, str]:
    """The band of `pool` that holds each of these."""
    pools = {}
    for band in ages.unique():
        holders = [wide for wide in source.pool if parse_band(wide).contains(parse_band(band))]
        if len(holders) != 1:
            raise InputError(f"{source.file}: the band {band} must lie in one of the bands in pool")
        pools[band] = holders[0]
    return pools


def pooled(table: Table, source: Source, rows: pd.DataFrame, said: Remarks) -> pd.DataFrame:
    """Sums over the wider bands, on the dates that have all their parts."""
    pools = pools_of(source, rows["age"] if source.age else pd.Series(source.bands))
    members = pd.Series(pools, dtype=object)
    if source.age:
        for wide in source.pool:
            _check_cover(table, wide, list(members.index[members == wide]), said)
    sums = add_up(rows.assign(age=rows["age"].map(pools)), ["age", "date"])
    whole = sums["parts"] == sums["age"].map(members.value_counts())
    whole &= ~(sums["shortest"] < sums["days"])
    said.append(f"added up ages into {some(source.pool, 8)}")
    tally(said, "left out {} with a band missing", sums.loc[~whole, "row"], "sum")
    return sums[whole]


def _check_cover(table: Table, wide: str, labels: list[str], said: Remarks) -> None:
    bands, whole = sorted(map(parse_band, labels), key=lambda band: band.low), parse_band(wide)
    for one, other in combinations(bands, 2):
        if one.overlaps(other):
            raise InputError(
                f"{table.name}: ages {one.label} and {other.label} overlap, and cannot be added "
                "up; drop one with leave_out"
            )
    starts = [whole.low, *(band.high + 1 for band in bands if band.high is not None)]
    ended = not bands or bands[-1].high == whole.high or (bands[-1].high or 0) >= 99 > whole.low
    gaps = [start for start, band in zip(starts, bands, strict=False) if band.low != start]
    if gaps or not ended:
        age = gaps[0] if gaps else starts[-1]
        message = f"the band {wide} is the sum of {some(labels)}, which lack age {age}."
        advice = 'If those ages had none, list them in bands and set absent = "zero".'
        said.append(Finding("partial-sums", message, advice))
