"""Populations by age."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from covjax.data.ages import Band, bands_from, parse_age
from covjax.data.cells import key
from covjax.data.files import People
from covjax.data.table import Reader, Table
from covjax.errors import InputError, unknown


@dataclass(frozen=True)
class Population:
    """A region's people, in the bands of the file that they came from."""

    file: str
    bands: list[Band]
    people: Float[np.ndarray, " band"]

    def membership(self, lows: Sequence[int], whose: str) -> Float[np.ndarray, "age band"]:
        """1 where a band of the file lies in the wider band that starts at each of `lows`."""
        wider = bands_from(lows)
        inside = np.array([[outer.contains(band) for band in self.bands] for outer in wider])
        cut = [band.label for band in self.bands if not any(w.contains(band) for w in wider)]
        if cut:
            raise InputError(
                f"{self.file}: ages {', '.join(cut)} cut across {whose} bands "
                f"({', '.join(band.label for band in wider)})"
            )
        return inside.astype(float)

    def by(self, lows: Sequence[int], whose: str = "the model's") -> Float[np.ndarray, " age"]:
        """The people in each of the bands that start at `lows`."""
        people = self.membership(lows, whose) @ self.people
        if not people.all():
            empty = bands_from(lows)[int(people.argmin())]
            raise InputError(f"{self.file}: nobody is aged {empty.label}, one of {whose} bands")
        return people


def read_population(reader: Reader, people: People, region: str) -> Population:
    """Read `age,population[,region]`, or `age` and a column per region."""
    file, table = people.file, reader.table(people.file, ["age"]).where(people.where)
    if table.has("population"):
        name = people.regions.get(region, region)
        table, column = table.in_region(name, people.region_column), "population"
    elif table.has(region):
        column = region
    else:
        names = [name for name in table.headers.values() if key(name) != "age"]
        raise InputError(f"{file}: no column 'population', and {unknown('region', region, names)}")
    if table.cells.empty:
        raise InputError(f"{file}: there are no rows under the header")
    table.filled("age", column)
    rows = table.bands("age", parse_age).to_frame("band").assign(people=table.counts(column))
    table.problems.check()
    rows = rows.drop_duplicates()
    table.refuse(rows["band"].duplicated(keep=False), "age", "is given different values")
    total = rows["band"].map(lambda band: band.label == "all")
    if not total.all():
        wrong = total & (rows["people"] != rows["people"][~total].sum())
        table.refuse(wrong, column, "is not the sum of the other rows")
        rows = rows[~total]
    table.problems.check()
    rows = rows.loc[rows["band"].map(lambda band: band.low).sort_values().index]
    bands = bands_from([band.low for band in rows["band"]])
    _check_cover(table, dict(rows["band"].items()), bands)
    return Population(file, bands, rows["people"].to_numpy(float))


def read_beds(reader: Reader, file: str, region: str) -> float:
    """The region's care-home beds, from `carehome_beds[,region]`."""
    table = reader.table(file, ["carehome_beds"]).in_region(region)
    table.filled("carehome_beds")
    beds = table.counts("carehome_beds")
    table.problems.check()
    if beds.nunique() != 1:
        raise InputError(f"{file}: it must give one number of beds for {region}")
    return float(beds.iloc[0])


def _check_cover(table: Table, written: dict[int, Band], implied: list[Band]) -> None:
    """Bands must meet end to end from age 0. Single ages are taken as lower ends."""
    faults = [] if implied[0].low == 0 else [f"{table.name}: no row starts at age 0"]
    if any(band.low != band.high for band in written.values()):
        faults += [
            f"{table.name}, row {row}: age {band.label!r} does not end where the next band "
            f"starts, at {meant.high + 1}"
            for (row, band), meant in zip(written.items(), implied, strict=True)
            if meant.high is not None and band.high not in (meant.high, band.low)
        ]
    table.problems.add(faults, len(faults))
    table.problems.check()
