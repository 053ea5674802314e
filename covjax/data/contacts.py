"""Contact rates between ages, from a survey or from a published matrix."""

import warnings
from collections.abc import Sequence
from functools import lru_cache
from itertools import zip_longest

import numpy as np
import pandas as pd
from jaxtyping import Float

from covjax.data import limits
from covjax.data.ages import bands_from, parse_age
from covjax.data.cells import key, parse_number
from covjax.data.files import Contacts
from covjax.data.population import Population
from covjax.data.sheets import Row, Sheet
from covjax.data.table import Reader
from covjax.errors import InputError, unknown

Matrix = Float[np.ndarray, "age age"]
LOCATIONS = ("home", "work", "school", "transport", "leisure", "other")


def read_contacts(
    reader: Reader, contacts: Contacts | None, population: Population, ages: Sequence[int]
) -> Matrix:
    """The symmetric daily rate at which one person of each band meets one of each other.

    Without a file, everyone has one contact a day, with anyone.
    """
    people = population.by(ages)
    if contacts is None:
        return np.full((len(ages), len(ages)), 1 / people.sum())
    if contacts.country is not None:
        lows = [age for age in ages if contacts.top_age is None or age <= contacts.top_age]
        per_person = survey_matrix(reader, contacts.file, contacts.country, lows)
        band = np.minimum(np.arange(len(ages)), len(lows) - 1)
        return per_pair_of(per_person, population.by(lows))[np.ix_(band, band)]
    lows, values = read_matrix(reader, contacts, ages)
    whose = f"{contacts.file}'s"
    per_pair = values if contacts.per_pair else per_pair_of(values, population.by(lows, whose))
    # A model band meets others as the mean, over its people, of the matrix bands that hold them.
    in_model = population.membership(ages, "the model's") * population.people
    shares = in_model @ population.membership(lows, whose).T / people[:, None]
    mixed = shares @ per_pair @ shares.T
    return (mixed + mixed.T) / 2


def per_pair_of(per_person: Matrix, people: Float[np.ndarray, " age"]) -> Matrix:
    meetings = people[:, None] * per_person
    return (meetings + meetings.T) / (2 * np.outer(people, people))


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

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about R classes that Python has no match for
            parsed = rdata.parser.parse_data(content, extension=".rda")
            (survey,) = rdata.conversion.convert(parsed).values()
        people = survey["participants"].set_index("part_id")
        met = survey["contacts"].set_index("part_id")
        estimate = (met["cnt_age_est_min"] + met["cnt_age_est_max"]).astype(float) // 2
        exact = met["cnt_age_exact"].astype(float)
        participants = pd.DataFrame(
            {"country": people["country"].astype(str), "age": people["part_age"].astype(float)}
        )
    except Exception as error:  # rdata has no error type of its own
        raise InputError(f"{file}: not a survey in socialmixr's .rda form ({error!r})") from None
    # A contact in several places belongs to the first of them.
    flags = met.reindex(columns=[f"cnt_{name}" for name in LOCATIONS[:-1]]).astype(float) == 1
    location = np.select(list(flags.to_numpy().T), LOCATIONS[:-1], LOCATIONS[-1])
    ages = exact.where(exact.notna(), estimate.to_numpy())
    return participants, ages.to_frame("age").assign(location=location)


def read_matrix(
    reader: Reader, contacts: Contacts, ages: Sequence[int]
) -> tuple[list[int], Matrix]:
    """The lower ends of a matrix's bands, and its values in the order of those."""
    sheet, *others = reader.sheets(contacts.file)
    if others:
        raise InputError(f"{contacts.file}: it has several sheets; save the one to read on its own")
    header, labels, body = _square(sheet)
    size = len(body)
    names = tuple(f"column {number}" for number in range(1, size + 1))
    table = reader.build(sheet, names, body)
    table.filled(*names)
    columns = [table.numbers(name) for name in names]
    for name, column in zip(names, columns, strict=True):
        table.refuse(column < 0, name, "is negative")
    table.problems.check()
    values = np.column_stack(columns)
    if not values.any():
        raise InputError(f"{sheet.name}: every contact rate is 0")
    across, down = _lower_ends(header), _lower_ends(labels)
    lows = sorted(across or down or contacts.ages or ages)
    if across and down and sorted(down) != lows:
        raise InputError(f"{sheet.name}: the rows and the columns have different age bands")
    if contacts.ages and contacts.ages != lows:
        raise InputError(f"{sheet.name}: its bands start at {lows}, not at {contacts.ages}")
    if len(lows) != size:
        raise InputError(
            f"{sheet.name}: the matrix has {size} bands, not {len(lows)}; list their lower ends "
            "as ages under [data.contacts] in the study"
        )
    rows, columns_order = (np.argsort(order or lows) for order in (down or across, across or down))
    return lows, values[np.ix_(rows, columns_order)]


def _square(sheet: Sheet) -> tuple[Row, Row, dict[int, Row]]:
    """Split a sheet into column labels, row labels and the square of values."""
    rows = {}
    for number, cells in sheet.rows.items():
        last = max(position for position, cell in enumerate(cells) if cell)
        rows[number] = cells[: last + 1]
    width = max(map(len, rows.values()))
    if width > limits.BANDS + 1:
        raise InputError(f"{sheet.name}: over the limit of {limits.BANDS} bands")
    if width > 2:
        rows = {number: cells for number, cells in rows.items() if len(cells) > 1}  # titles
    while all(not cells[0] for cells in rows.values()):
        rows, width = {number: cells[1:] for number, cells in rows.items()}, width - 1
    first = next(iter(rows.values()))
    if (named := _by_header(first, dict(list(rows.items())[1:]))) is not None:
        return named
    headed = not _is_number(first[-1]) or not first[0] or not _is_number(first[0])
    if not _is_number(first[0]) and _is_number(first[-1]) and len(rows) == width - 1:
        headed = False  # row labels alone
    headed = headed or len(first) < width or len(rows) == width + 1
    size = len(rows) - headed
    if not size or width - size not in (0, 1):
        raise InputError(f"{sheet.name}: {size} rows of {width} cells are not a square matrix")
    body = dict(list(rows.items())[headed:])
    labels = tuple(cells[0] for cells in body.values()) if width > size else ()
    values = {number: cells[width - size :] for number, cells in body.items()}
    return first[-size:] if headed else (), labels, values


def _by_header(header: Row, body: dict[int, Row]) -> tuple[Row, Row, dict[int, Row]] | None:
    """If the header names the bands, the rows' labels may be in any column, among other ones."""
    bands = [place for place, cell in enumerate(header) if _is_band(cell)]
    if len(bands) != len(body) or not bands or any(len(row) > len(header) for row in body.values()):
        return None
    columns = list(zip_longest(header, *body.values(), fillvalue=""))
    labels = [column[1:] for place, column in enumerate(columns) if place not in bands]
    labels = [cells for cells in labels if all(map(_is_band, cells))]
    if len(labels) != 1:
        return None
    rows = zip(*(columns[place] for place in bands), strict=True)
    return next(rows), labels[0], dict(zip(body, rows, strict=True))


def _is_band(text: str) -> bool:
    try:
        parse_age(text)
    except InputError:
        return False
    return not _is_number(text)


def _is_number(text: str) -> bool:
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def _lower_ends(labels: Row) -> list[int]:
    """Where the labelled bands start; nothing if the labels are only names or numbering."""
    try:
        bands = [parse_age(label) for label in labels]
    except InputError:
        return []
    lows = [band.low for band in bands]
    numbering = all(band.low == band.high for band in bands) and lows == list(range(len(lows)))
    return lows if 0 in lows and len(set(lows)) == len(lows) and not numbering else []
