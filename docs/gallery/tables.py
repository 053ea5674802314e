"""The gallery's dated tables, from the papers' own, which count in weeks, rows or years.

python tables.py PUBLISHED OUT
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd

MEASLES_DAYS = pd.date_range("1949-12-30", "1963-12-27")
MEASLES_YEARS = 1950 + (MEASLES_DAYS - pd.Timestamp("1950-01-01")).days / 365.25


def after(origin: str, days: pd.Series) -> pd.Series:
    return pd.Timestamp(origin) + pd.to_timedelta(days, "D")


def consett(source: Path, out: Path) -> None:
    rows = pd.read_csv(source / "consett-sir" / "cases.csv").query("week <= 42")
    dated = rows.assign(date=after("1948-01-02", 7 * rows.pop("week")), days=7)
    dated.to_csv(out / "cases.csv", index=False)


def ebola(source: Path, out: Path) -> None:
    rows = pd.read_csv(source / "ebola-althaus-2014" / "cumulative.csv")
    rows = rows.replace({"SierraLeone": "Sierra Leone"})
    rows.rename(columns={"country": "region"}).to_csv(out / "totals.csv", index=False)


def switzerland(source: Path, out: Path) -> None:
    """The paper numbers its rows, and takes row i for the day that ends at t = i + 1."""
    rows = pd.read_csv(source / "swiss-covid-stan" / "cases.csv")[:-1]
    cases = pd.DataFrame({"t": rows["index"] + 1, "stream": "cases", "count": rows["cases"]})
    survey = pd.DataFrame([{"t": 97, "stream": "survey", "count": 83, "total": 775, "days": 4}])
    both = pd.concat([cases.assign(days=1), survey], ignore_index=True)
    dated = both.assign(date=after("2020-01-30", both["t"])).drop(columns="t")
    dated.convert_dtypes().to_csv(out / "observations.csv", index=False, date_format="%Y-%m-%d")


def tristan(source: Path, out: Path) -> None:
    rows = pd.read_csv(source / "tristan-da-cunha" / "cases.csv")
    rows[["date", "cases"]].to_csv(out / "cases.csv", index=False)


def measles(source: Path, out: Path) -> None:
    folder, cases, demography = source / "he2010-measles", {}, {}
    for town in ("London", "Consett", "Halesworth"):
        cases[town] = pd.read_csv(folder / f"cases_{town.lower()}.csv", index_col="date")["cases"]
        own = pd.read_csv(folder / f"covariates_{town.lower()}.csv", index_col="time")
        demography[town] = own["pop"], own["birthrate"]
    _write_towns(out, "region", pd.DataFrame(cases), demography)


def twenty_towns(source: Path, out: Path) -> None:
    folder = source / "measles-20-towns-coupled"
    cases = pd.read_csv(folder / "cases.csv", index_col="date").drop(columns="time")
    yearly = pd.read_csv(folder / "demography.csv", index_col="year").groupby("town")
    demography = {town: (own["pop"], own["births"].set_axis(own.index + 4)) for town, own in yearly}
    _write_towns(out, "town", cases, demography)
    shutil.copyfile(folder / "gravity.csv", out / "gravity.csv")


def _write_towns(out: Path, column: str, cases: pd.DataFrame, demography: dict) -> None:
    """`demography` has each town's people and births, by times in years."""
    long = cases.melt(var_name=column, value_name="cases", ignore_index=False).dropna()
    long.astype({"cases": int}).assign(days=7).to_csv(out / "cases.csv")
    daily = pd.concat(
        pd.DataFrame({"date": MEASLES_DAYS, column: town}).assign(
            people=np.interp(MEASLES_YEARS, people.index, people),
            births=np.interp(MEASLES_YEARS, births.index, births),
        )
        for town, (people, births) in demography.items()
    )
    daily.to_csv(out / "demography.csv", index=False)
    first = daily.groupby(column)["people"].first().round().astype(int)
    first.rename("population").to_frame().assign(age="0+").to_csv(out / "population.csv")


def write_all(source: Path, parent: Path) -> None:
    """A folder for each study, which has the study and its tables."""
    for write in (consett, ebola, switzerland, tristan, measles, twenty_towns):
        name = write.__name__.replace("_", "-")
        (parent / name).mkdir(parents=True, exist_ok=True)
        write(source, parent / name)
        shutil.copyfile(Path(__file__).with_name(f"{name}.toml"), parent / name / "study.toml")


if __name__ == "__main__":
    write_all(Path(sys.argv[1]), Path(sys.argv[2]))
