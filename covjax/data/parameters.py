"""Parameter files: a `name,value` row for each."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from covjax.arguments import as_table
from covjax.data.output import write_csv
from covjax.data.tables.table import Reader


def read_parameters(path: Path | str | pd.DataFrame | pd.Series) -> dict[str, float]:
    """Read a table with the columns `name` and `value`."""
    if isinstance(path, pd.Series):
        path = path.rename("value").rename_axis("name")
    table = Reader().table(as_table("path", path), ["name", "value"])
    table.filled("name", "value")
    rows = pd.DataFrame({"name": table.text("name"), "value": table.numbers("value")})
    rows = rows.dropna().drop_duplicates()
    table.refuse(rows["name"].duplicated(keep=False), "name", "is given different values")
    table.problems.check()
    return {name: float(value) for name, value in rows.itertuples(index=False)}


def write_parameters(values: Mapping[str, float], path: Path | str) -> None:
    """Write values so that `read_parameters` gives exactly them."""
    numbers = [float(value) for value in values.values()]
    write_csv(pd.DataFrame({"name": list(values), "value": numbers}), path)
