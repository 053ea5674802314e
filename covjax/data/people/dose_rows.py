"""From the rows of a table of doses to the doses given on each day."""

import datetime

import numpy as np
import pandas as pd

from covjax.data import limits
from covjax.data.remarks import Remarks, counted, row_numbers, tally
from covjax.data.schema import Doses
from covjax.data.series import layouts
from covjax.data.series.timing import WEEK, times_of, vintage_column, within
from covjax.data.series.vintages import latest, published_by
from covjax.data.tables.cells import means_total
from covjax.data.tables.repeats import added, once, without_totals, without_totals_of_parts
from covjax.data.tables.selection import note_unread, part_columns, parts_of, unread_columns
from covjax.data.tables.table import Reader, Table, each
from covjax.errors import InputError
from covjax.findings import Finding

_SERIES = ["age", "dose", "brand"]
_RISING = 28  # rows without a fall that suggest a running total


def dose_table(reader: Reader, doses: Doses) -> Table:
    values = doses.columns or [doses.dose, doses.count]
    ages = [doses.age] if doses.age else []
    table = reader.table(doses.file, values, sheet=doses.sheet, date=doses.date, perhaps=ages)
    try:
        table.require(*ages)
    except InputError as error:
        raise InputError(f"{error} (if the doses are not by age, set age = false)") from None
    return table


def vaccine_column(table: Table, doses: Doses) -> str | None:
    return doses.vaccine or ("vaccine" if table.has("vaccine") else None)


def given_in(
    table: Table,
    doses: Doses,
    region: str,
    ages: pd.Series,
    until: datetime.date,
    as_of: datetime.date | None,
    said: Remarks,
    every_region: bool = False,
) -> pd.DataFrame:
    """Doses by `age`, `dose` and `brand`, in the `days` that end on each `date`."""
    parts = part_columns(doses, region) + [doses.region_column] * every_region
    brands = vaccine_column(table, doses)
    rows = times_of(table, doses, said).join(parts_of(table, parts))
    rows = rows.assign(age=ages, brand=table.text(brands) if brands else "", total=np.nan)
    rows = _by_dose(table, doses, rows)
    table.problems.check()
    rows = within(published_by(rows, as_of, said), None, until, said)
    tally(said, "took {} as no doses", rows.loc[rows["count"].isna(), "row"], "empty count")

    read = [doses.date, doses.year, doses.days_column, doses.age or None, doses.region_column]
    read += [brands, vintage_column(table, doses), *(doses.columns or [doses.dose, doses.count])]
    unread = unread_columns(table, [*read, *parts, *doses.where, *doses.leave_out])
    note_unread(table, unread, said)
    rows = _distinct(table, doses, rows, unread, said)
    rows = latest(rows, ["date", "part", *_SERIES], said).dropna(subset="count")
    rows = without_totals_of_parts(rows, ["date", *_SERIES], parts, said)
    rows = without_totals(rows, ["date", "part", "dose", "brand"], "age", said)
    rows = rows.assign(kind=each(rows["brand"], lambda name: "all" if means_total(name) else name))
    rows = without_totals(rows, ["date", "part", "dose", "age"], "kind", said)
    if parts:
        tally(said, f"added up {{}} over {' and '.join(parts)}", rows["row"])
    rows = _for_periods(table, doses, rows, said)
    table.problems.check()
    return rows


def _by_dose(table: Table, doses: Doses, rows: pd.DataFrame) -> pd.DataFrame:
    if doses.columns:
        counts = (table.counts(name, signed=True) for name in doses.columns)
        parts = [rows.assign(dose=dose, count=count) for dose, count in enumerate(counts, 1)]
        return pd.concat(parts, ignore_index=True)
    table.filled(doses.dose)
    rows = rows.assign(dose=table.counts(doses.dose), count=table.counts(doses.count, signed=True))
    unnumbered = (rows["dose"] == 0) | (rows["dose"] > limits.DOSES)
    table.refuse(unnumbered, doses.dose, f"is not from 1 to {limits.DOSES}")
    return rows


def _distinct(
    table: Table, doses: Doses, rows: pd.DataFrame, unread: list[str], said: Remarks
) -> pd.DataFrame:
    """Rows with a column for each dose are added up, unless `repeated` says otherwise."""
    cell = ["date", "as_of", "part", *_SERIES]
    if doses.repeated is None:
        _warn_of_copies(table, doses, rows[rows["count"] > 0], said)
    if (doses.repeated or ("add" if doses.columns else "once")) == "add":
        _warn_of_unread_totals(table, unread, said)
        return added(rows, cell, said)
    name = "dose {dose:.0f} at ages {age} on {date:%Y-%m-%d}"
    rows = once(table, rows, cell, name, unread, said, "accept" if doses.repeated else "refuse")
    table.problems.check()
    return rows


def _warn_of_copies(table: Table, doses: Doses, rows: pd.DataFrame, said: Remarks) -> None:
    """Nothing in the file says whether identical rows are one report twice, or two people."""
    copies = table.cells.duplicated()
    if (copies := copies[copies.index.isin(rows["row"])]).any():
        places = row_numbers(copies.index[copies])
        done = "added to it" if doses.columns else "left out"
        message = f"{counted(copies.sum(), 'row')} identical to another, and {done} ({places})."
        advice = 'Set repeated = "add" if each is a dose given, or "once" if they are copies.'
        said.append(Finding("repeated-rows", f"found {message}", advice))


def _warn_of_unread_totals(table: Table, unread: list[str], said: Remarks) -> None:
    for name in unread:
        labels = pd.unique(table.cells[[name]].to_numpy().ravel())
        if len(labels) > 1 and (totals := list(filter(means_total, labels))):
            column = table.headers[name]
            message = f"rows whose {column} is {totals[0]!r} are added to the others."
            advice = f'If they are totals, set leave_out = {{ "{column}" = "{totals[0]}" }}.'
            said.append(Finding("total-among-parts", message, advice))


def _for_periods(table: Table, doses: Doses, rows: pd.DataFrame, said: Remarks) -> pd.DataFrame:
    if doses.cumulative:
        rows = layouts.add_up_totals(rows, _SERIES)
    else:
        rows = layouts.add_up(rows, [*_SERIES, "date"])
    if doses.cumulative or doses.since_last:
        rows = layouts.since_last(rows, _SERIES, doses.cumulative)
        # Unlike a count of events, the doses in a first total still protect.
        first = rows["days"].isna() & (rows["count"] > 0)
        tally(said, "took {} as all given on its date", rows.loc[first, "row"], "first total")
        rows["days"] = rows["days"].fillna(WEEK if doses.weeks else 1)
    elif doses.rolling:
        rows = layouts.apart(rows, _SERIES, doses.rolling, said)
    else:
        _warn_of_running_totals(rows, said)
    cause = f"dose {{dose:.0f}} {'falls' if doses.cumulative else 'is negative'}"
    return layouts.without_negatives(table, rows, rows["count"] < 0, cause, doses.negative, said)


def _warn_of_running_totals(rows: pd.DataFrame, said: Remarks) -> None:
    given = rows[rows["count"] > 0]
    steps = given.groupby(_SERIES)["count"].diff()
    series = steps.groupby([given[name] for name in _SERIES])
    rising = (series.transform("size") >= _RISING) & (series.transform("min") > 0)
    if rising.any():
        message = f"the doses rise in every row ({row_numbers(given.loc[rising, 'row'])})."
        advice = "If they are running totals, set cumulative = true."
        said.append(Finding("running-totals", message, advice))


def by_day(rows: pd.DataFrame, said: Remarks) -> pd.DataFrame:
    """Doses over several days, spread evenly over them."""
    days = rows["days"].fillna(1).astype(int)
    if days.sum() > limits.CELLS:
        raise limits.exceeded("the doses", limits.CELLS, "cells once spread over their days")
    tally(said, "spread {} evenly over the days covered", rows.loc[days > 1, "row"])
    daily = rows.assign(count=rows["count"] / days).loc[rows.index.repeat(days)]
    earlier = pd.to_timedelta(daily.groupby(level=0).cumcount(), unit="D")
    return daily.assign(date=daily["date"] - earlier)
