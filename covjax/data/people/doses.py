"""Vaccine doses by day and age, and the share that were mRNA."""

import datetime
from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from covjax.data.people.dose_rows import by_day, dose_table, given_in, vaccine_column
from covjax.data.remarks import Remarks, about, counted, row_numbers, some, tally
from covjax.data.schema import UNKNOWN, Doses
from covjax.data.tables.ages import Band, bands_from, parse_age
from covjax.data.tables.cells import key
from covjax.data.tables.selection import age_labels, region_rows, wanted_rows
from covjax.data.tables.table import DATE, Reader, Table
from covjax.findings import Finding

DOSE_TYPES = {"date": DATE, "age": "int64", "dose": "int64", "count": "float64", "mrna": "float64"}


def read_doses(
    reader: Reader,
    doses: Doses | None,
    region: str,
    ages: Sequence[int],
    people: Float[np.ndarray, " age"],
    until: datetime.date,
    remarks: Remarks,
) -> tuple[pd.DataFrame, Float[np.ndarray, " age"]]:
    """The region's doses by the day given, and the mRNA share of all regions' first doses.

    Rows of no doses are kept: they tell a campaign that has ended from a file that has.
    """
    if doses is None:
        return pd.DataFrame(columns=list(DOSE_TYPES)).astype(DOSE_TYPES), np.zeros(len(ages))
    said: Remarks = []
    table = wanted_rows(dose_table(reader, doses), doses, said)
    here = region_rows(table, doses, region, reader.regions, said)
    labels = age_labels(table, doses, doses.age, parse_age) if doses.age else "all"
    labels = pd.Series(labels, table.cells.index, dtype=object)
    weights = _age_weights(table, doses, labels, ages, people)
    rows = given_in(here, doses, region, labels, until, reader.as_of, said)
    _remark_on_ages(doses, rows, weights, said)

    given = by_day(rows, said).merge(weights, on="age")
    count = given["count"] * given["weight"]
    of_mrna = given["brand"].isin([b for b in given["brand"].unique() if _is_mrna(b, doses.mrna)])
    given = given.assign(count=count, mrna=count * (of_mrna if doses.mrna else np.nan))
    sums = given.groupby(["date", "band", "dose"])[["count", "mrna"]].sum(min_count=1)
    frame = sums.reset_index().set_axis(list(DOSE_TYPES), axis=1).astype(DOSE_TYPES)

    share = np.zeros(len(ages))
    if doses.mrna:
        if len(here.cells) < len(table.cells):
            rows = given_in(
                table, doses, region, labels, until, reader.as_of, [], every_region=True
            )
        share = _mrna_share(table, doses, rows, weights, len(ages), said)
    remarks += about(table.name, said)
    return frame, np.where(np.asarray(ages) < doses.mrna_below_age, 1.0, share)


def daily_doses(
    doses: pd.DataFrame, first: datetime.date, shape: tuple[int, int, int], column: str = "count"
) -> Float[np.ndarray, "day dose age"]:
    """A table of doses as an array that starts on `first`. What lies outside it is left out."""
    day = (doses["date"] - pd.Timestamp(first)).dt.days
    rows = doses.assign(day=day)[day.between(0, shape[0] - 1) & (doses["dose"] <= shape[1])]
    array = np.zeros(shape)
    np.add.at(array, (rows["day"], rows["dose"] - 1, rows["age"]), rows[column].fillna(0))
    return array


def _age_weights(
    table: Table,
    doses: Doses,
    labels: pd.Series,
    ages: Sequence[int],
    people: Float[np.ndarray, " age"],
) -> pd.DataFrame:
    """The share of the doses at each age that goes to each model band."""
    model = bands_from(ages)
    weights, cutting = [], []
    for label in labels.unique():
        if label == UNKNOWN and doses.unknown_ages != "share":
            continue
        band = parse_age("all" if label == UNKNOWN else label)
        if band.low <= ages[-1] <= (band.high or 0):
            band = Band(band.low, None)  # 60-120 is 60+
        touched = [index for index, other in enumerate(model) if other.overlaps(band)]
        if len(touched) > 1 and not all(band.contains(model[index]) for index in touched):
            cutting.append(label)
        weights += [(label, index, people[index] / people[touched].sum()) for index in touched]
    names = ", ".join(band.label for band in model)
    table.refuse(labels.isin(cutting), doses.age or "", f"cuts across the model's bands ({names})")
    types = {"age": object, "band": int, "weight": float}
    return pd.DataFrame(weights, columns=list(types)).astype(types)


def _remark_on_ages(doses: Doses, rows: pd.DataFrame, weights: pd.DataFrame, said: Remarks) -> None:
    rows = rows[rows["count"] > 0]
    unaged = rows[rows["age"] == UNKNOWN]
    if len(unaged) and doses.unknown_ages == "leave_out":
        count = counted(unaged["count"].sum(), "dose")
        said.append(f"left out {count} without an age ({row_numbers(unaged['row'])})")
    wide = rows[rows["age"].isin(weights.loc[weights["weight"] < 1, "age"])]
    tally(said, f"shared {{}} for ages {some(wide['age'])} among bands by population", wide["row"])
    known = rows[rows["age"] != UNKNOWN]
    bands = {label: parse_age(label) for label in known["age"].unique()}
    for label, band in bands.items():
        inside = [name for name, other in bands.items() if name != label and band.overlaps(other)]
        own = known[known["age"] == label]
        if inside and len(both := own.merge(known[known["age"].isin(inside)], on=["date", "dose"])):
            rows_named = row_numbers(both.loc[0, ["row_x", "row_y"]])
            message = f"ages {label} and {both['age_y'][0]} overlap ({rows_named}), and both count."
            advice = "If one includes the other, drop it with leave_out."
            said.append(Finding("ages-overlap", message, advice))
            return


def _mrna_share(
    table: Table, doses: Doses, rows: pd.DataFrame, weights: pd.DataFrame, size: int, said: Remarks
) -> Float[np.ndarray, " age"]:
    first = rows[(rows["dose"] == 1) & (rows["count"] > 0) & rows["age"].isin(weights["age"])]
    first = first.groupby(["age", "brand"], as_index=False)["count"].sum()
    brands = [brand for brand in first["brand"].unique() if _is_mrna(brand, doses.mrna)]
    if others := sorted(set(first["brand"]) - set(brands)):
        said.append(f"counted as not mRNA: {', '.join(brand or 'no brand' for brand in others)}")
    column = vaccine_column(table, doses)
    written = table.text(column).unique() if column else []
    if len(first) and not any(_is_mrna(brand, doses.mrna) for brand in written):
        message = f"no row has a brand in mrna ({some(doses.mrna)}), so no dose counts as mRNA."
        advice = "Check their spelling, and name the column of brands as vaccine."
        said.append(Finding("unused-setting", message, advice))
    return _share(first.merge(weights, on="age"), brands, size)


def _is_mrna(brand: str, names: Sequence[str]) -> bool:
    """A name matches as whole words, so `Pfizer` covers `Pfizer-BioNTech`."""
    return any(f"_{key(name)}_" in f"_{key(brand)}_" for name in names)


def _share(first: pd.DataFrame, brands: list[str], size: int) -> Float[np.ndarray, " age"]:
    """A band with no first doses takes the share over all ages."""
    count = (first["count"] * first["weight"]).to_numpy(float)
    band = first["band"].to_numpy(int)
    every = np.bincount(band, count, size)
    mrna = np.bincount(band, count * first["brand"].isin(brands).to_numpy(), size)
    overall = mrna.sum() / every.sum() if every.any() else 0.0
    return np.divide(mrna, every, out=np.full(size, overall), where=every > 0)
