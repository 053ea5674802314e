"""Rows that would count the same people twice: repeats, and totals among their parts."""

from typing import Literal

import pandas as pd

from covjax.data.remarks import Remarks, counted, row_numbers, some, tally
from covjax.data.schema import UNKNOWN
from covjax.data.tables.table import Table
from covjax.findings import Finding

Doubt = Literal["refuse", "warn", "accept"]

_VALUES = ("count", "total", "log_sd", "days", "censored")
_ENOUGH = 50  # below this, one label may equal the sum of the others by chance


def once(
    table: Table,
    rows: pd.DataFrame,
    cell: list[str],
    name: str,
    unread: list[str],
    said: Remarks,
    doubt: Doubt = "refuse",
) -> pd.DataFrame:
    """A row for each `cell`. A repeat counts once, and two values for one cell are refused.

    `name` is a cell in words, as a format. Equal rows that differ in an `unread` column may be
    parts of a sum: `doubt` says what to do then.
    """
    twins = rows[rows.duplicated(cell, keep=False)]
    if twins.empty:
        return rows
    twins = twins.assign(cell=twins.groupby(cell, dropna=False).ngroup())
    twins = twins.sort_values(["cell", "count"], kind="stable")  # so an empty count comes last
    known = twins[twins["count"].notna()]
    distinct = known.drop_duplicates(["cell", *(value for value in _VALUES if value in rows)])
    clash = distinct[distinct.duplicated("cell", keep=False)]
    if len(clash):
        columns = _differing(table, clash, unread)
        hint = f". The rows differ in {some(columns)}: {_advice(columns)}" if columns else ""
        messages = (
            f"{table.name}, row {row['row']}: {name.format_map(row)} has different values; "
            f"here {row['count']:.10g}{hint * (place == 0)}"
            for place, (_, row) in enumerate(clash.iterrows())
        )
        table.problems.add(messages, len(clash))
    alike = known[~known["cell"].isin(clash["cell"]) & (known["count"] != 0)]
    alike = alike[alike.duplicated("cell", keep=False)]
    if doubt != "accept" and (columns := _differing(table, alike, unread)):
        found = f"{row_numbers(alike['row'])} repeat a count, but differ in {some(columns)}"
        if doubt == "refuse":
            table.problems.messages.append(f"{table.name}: {found}; {_advice(columns)}")
        else:
            advice = f"If they are parts of it, {_advice(columns)}."
            said.append(Finding("repeated-rows", f"{found}. Each count is taken once.", advice))
    extra = twins[twins.duplicated("cell")]
    tally(said, "left out {}", extra["row"].unique(), "repeated row")
    return rows.drop(extra.index)


def added(rows: pd.DataFrame, cell: list[str], said: Remarks) -> pd.DataFrame:
    """A row for each `cell`, with the sum of its rows."""
    extra = rows.duplicated(cell)
    tally(said, "added {} to another like it", rows.loc[extra, "row"])
    values = [name for name in ("count", "total") if name in rows]
    sums = rows.groupby(cell, dropna=False)[values].transform("sum", min_count=1)
    return rows.assign(**sums)[~extra]


def _differing(table: Table, twins: pd.DataFrame, unread: list[str]) -> list[str]:
    """The unread columns in which rows of one cell differ, labels before numbers."""
    texts = table.cells.loc[twins["row"], ~table.cells.columns.duplicated()][unread]
    if texts.empty:
        return []
    varies = (texts.groupby(twins["cell"].to_numpy()).nunique() > 1).any()
    names = list(varies.index[varies])
    labels = [name for name in names if not texts[name].str.fullmatch(r"[\d.,\- ]*").all()]
    return [table.headers[name] for name in labels or names]


def _advice(columns: list[str]) -> str:
    names = ", ".join(f'"{column}"' for column in columns[:4])
    return (
        f"in the study, add them up with sum_over = [{names}], choose among them with where, or "
        "name a column as age or region_column"
    )


def without_totals(
    rows: pd.DataFrame, cell: list[str], column: str, said: Remarks, whole: str = "all"
) -> pd.DataFrame:
    """Leave out a row labelled `whole` in `column`, where others of its `cell` are its parts."""
    is_total = rows[column] == whole
    if not is_total.any() or is_total.all():
        return rows
    groups = [rows[name] for name in cell]
    is_part = ~is_total & (rows[column] != UNKNOWN)
    beside = is_total & is_part.groupby(groups, dropna=False).transform("any")
    parts = rows["count"].where(~is_total).groupby(groups, dropna=False).transform("sum")
    exact = beside & rows["count"].notna()
    if "censored" in rows:
        exact &= ~rows["censored"].groupby(groups, dropna=False).transform("any")
    total, in_parts = rows.loc[exact, "count"].sum(), parts[exact].sum()
    sums = "" if total == in_parts else f" and come to {in_parts:,.0f} of {total:,.0f}"
    tally(said, f"left out {{}} of totals, whose parts are there{sums}", rows.loc[beside, "row"])
    if abs(total - in_parts) > 0.05 * total:
        message = (
            f"the totals left out come to {total:,.0f}, but their parts to {in_parts:,.0f} "
            f"({row_numbers(rows.loc[beside, 'row'])})."
        )
        advice = "If the parts overlap, drop some with leave_out. To read the totals, use where."
        said.append(Finding("totals-differ", message, advice))
    return rows[~beside]


def without_totals_of_parts(
    rows: pd.DataFrame, cell: list[str], columns: list[str], said: Remarks
) -> pd.DataFrame:
    """The same in each column that is summed over. Warn of a total by another name."""
    names = [f"part {number}" for number in range(len(columns))]
    for name, column in zip(names, columns, strict=True):
        rows = without_totals(
            rows, [*cell, *(other for other in names if other != name)], name, said
        )
        sums = rows.groupby(name)["count"].sum()
        if len(sums) < 3 or sums.max() < _ENOUGH or abs(sums.sum() / sums.max() - 2) > 0.02:
            continue
        signed = rows["count"].where(rows[name] == sums.idxmax(), -rows["count"])
        if signed.groupby([rows[one] for one in cell]).sum().abs().sum() <= 0.02 * sums.max():
            own = rows.loc[rows[name] == sums.idxmax(), "row"]
            message = (
                f"in {counted(own.nunique(), 'row')} ({row_numbers(own)}), {column} "
                f"{sums.idxmax()!r} is the sum of the others, so all are counted twice."
            )
            advice = f'If it is their total, set leave_out = {{ "{column}" = "{sums.idxmax()}" }}.'
            said.append(Finding("total-among-parts", message, advice))
    return rows
