"""Contact surveys in socialmixr's `.rda` form, such as POLYMOD."""

import warnings
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from covjax.data.people.matrices import Matrix
from covjax.data.tables.ages import bands_from
from covjax.data.tables.cells import key
from covjax.data.tables.table import Reader
from covjax.data.tables.unpacking import unpack
from covjax.errors import InputError, unknown

LOCATIONS = ("home", "work", "school", "transport", "leisure", "other")


def survey_matrix(
    reader: Reader, file: str, country: str, lows: Sequence[int], location: str | None = None
) -> Matrix:
    """Mean contacts in each band (columns) per participant in each band (rows)."""
    participants, contacts = _survey(reader.content(file), file)
    chosen = participants[participants["country"].map(key) == key(country)]
    if chosen.empty:
        raise InputError(f"{file}: {unknown('country', country, participants['country'].unique())}")
    unaged = contacts.index[contacts["age"].isna()]
    age = chosen["age"].dropna().drop(unaged, errors="ignore")
    if len(age) < len(chosen):
        reader.remarks.append(
            f"{file}: left out {len(chosen) - len(age):,} of {len(chosen):,} participants in "
            f"{country}, who lack their own age or a contact's"
        )
    here = contacts if location is None else contacts[contacts["location"] == location]
    met = here.loc[here.index.isin(age.index), "age"]
    edges = [*lows, np.inf]
    asked = np.histogram(age, edges)[0]
    if not asked.all():
        raise InputError(
            f"{file}: no participant in {country} is aged "
            f"{bands_from(lows)[int(asked.argmin())].label}; lower top_age or widen the bands"
        )
    return np.histogram2d(age.loc[met.index], met, [edges, edges])[0] / asked[:, None]


@lru_cache(maxsize=1)
def _survey(content: bytes, file: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Participants' countries and ages, and their contacts' ages and locations, by participant."""
    import rdata  # slow to import, and only surveys need it

    content = unpack(content, file)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about R classes that Python has no match for
            parsed = rdata.parser.parse_data(content, extension=".rda")
            (survey,) = rdata.conversion.convert(parsed).values()
        people = survey["participants"].set_index("part_id")
        met = survey["contacts"].set_index("part_id")
        ages = _ages(met, "cnt_age")
        countries = people["country"].astype(str)
        participants = _ages(people, "part_age").to_frame("age").assign(country=countries)
    except Exception as error:  # rdata has no error type of its own
        raise InputError(f"{file}: not a survey in socialmixr's .rda form ({error!r})") from None
    # A contact in several places belongs to the first of them.
    flags = met.reindex(columns=[f"cnt_{name}" for name in LOCATIONS[:-1]]).astype(float) == 1
    location = np.select(list(flags.to_numpy().T), LOCATIONS[:-1], LOCATIONS[-1])
    return participants, ages.to_frame("age").assign(location=location)


def _ages(rows: pd.DataFrame, name: str) -> pd.Series:
    """The exact age, under either of socialmixr's names, or else the middle of its range."""
    exact = rows[name if name in rows else f"{name}_exact"].astype(float)
    low, high = rows.reindex(columns=[f"{name}_est_min", f"{name}_est_max"]).astype(float).T.values
    return exact.where(exact.notna(), (low + high) // 2)
