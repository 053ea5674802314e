"""Columns that hold the labels of a study's strata, or its age bands."""

from collections.abc import Callable, Collection, Mapping, Sequence

import pandas as pd

from covjax.data.meanings import Meanings
from covjax.data.remarks import Remarks
from covjax.data.tables.ages import band_or_none, parse_age
from covjax.data.tables.cells import key, means_total
from covjax.data.tables.repeats import without_totals
from covjax.data.tables.table import Table, each
from covjax.errors import InputError, unknown

Axes = Mapping[str, list[str]]


def label_finder(axis: str, labels: Sequence[str]) -> Callable[[str], str | None]:
    """From a text to the label that it spells. A band may be written as its lower end."""
    exact, spelled = set(labels), {key(label): label for label in labels}
    if len(spelled) < len(exact):
        spelled = {}  # only case or punctuation tells them apart
    bands = {parse_age(label): label for label in labels} if axis == "age" else {}
    bands |= {parse_age(str(band.low)): label for band, label in bands.items()}

    def find(text: str) -> str | None:
        if bands and (band := band_or_none(text, parse_age)):
            return bands.get(band)
        return text if text in exact else spelled.get(key(text))

    return find


def axes_in(table: Table, axes: Axes, taken: Collection[str] = ()) -> Axes:
    """Those for which the table has a column, unless it is `taken` for something else."""
    others = set(map(key, taken))
    return {name: own for name, own in axes.items() if table.has(name) and key(name) not in others}


def labels_of(table: Table, axes: Axes) -> pd.DataFrame:
    """Each row's label in the column `by AXIS`; "" for an empty cell or a total."""
    found = pd.DataFrame(index=table.cells.index)
    for axis, labels in axes.items():
        written = table.labels(axis)
        own = each(written, label_finder(axis, labels))
        is_total = each(table.text(axis), lambda text: not text or means_total(text)).astype(bool)
        strange = written[own.isna() & ~is_total].drop_duplicates()
        messages = (
            f"{table.name}, row {row}: {unknown(axis, text, labels)}"
            for row, text in strange.items()
        )
        table.problems.add(messages, len(strange))
        found[f"by {axis}"] = own.fillna("")
    table.problems.check()
    return found


def without_totals_of_labels(
    rows: pd.DataFrame, cell: list[str], columns: list[str], said: Remarks
) -> pd.DataFrame:
    for column in columns:
        others = [other for other in columns if other != column]
        rows = without_totals(rows, [*cell, *others], column, said, whole="")
    return rows


def streams_by_label(table: Table, rows: pd.DataFrame, known: Meanings) -> pd.Series:
    """The stream that takes each row, from its `stream` and the columns of `labels_of`."""
    columns = [f"by {name}" for name in known.strata]
    keys = rows.reindex(columns=["stream", *columns], fill_value="")
    labelled = (keys[columns] != "").any(axis=1).to_numpy()
    names = rows["stream"].to_numpy(object, copy=True)
    names[labelled] = list(map(known.takers.get, keys[labelled].itertuples(False, None)))
    for place in (labelled & ~names.astype(bool)).nonzero()[0][:1]:
        stream, *labels = keys.iloc[place]
        cause = (
            "are not those that the stream counts"
            if names[place] is None
            else "would give it the name of another stream; rename a stream or a label"
        )
        raise InputError(
            f"{table.name}, row {rows['row'].iloc[place]}: for {stream}, the labels "
            f"({', '.join(filter(None, labels))}) {cause}"
        )
    return pd.Series(names, rows.index, dtype=object)
