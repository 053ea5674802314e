"""Contact rates between the model's bands, from a survey or from a published matrix."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from covjax.data.people.matrices import Matrix, read_matrix, read_pairs
from covjax.data.people.population import Population
from covjax.data.people.surveys import survey_matrix
from covjax.data.remarks import Remarks, about
from covjax.data.schema import Contacts
from covjax.data.tables.table import Reader
from covjax.findings import Finding

_NOTABLE = 0.1
_FAR_MORE = 2.5


def read_contacts(
    reader: Reader,
    contacts: Contacts | None,
    region: str,
    population: Population,
    ages: Sequence[int],
    remarks: Remarks,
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
    said: Remarks = []
    if contacts.count is None:
        lows, values = read_matrix(reader, contacts, ages)
    else:
        lows, values = read_pairs(reader, contacts, region, said)
    values, whose = values.T if contacts.transpose else values, f"{contacts.file}'s"
    sizes = np.ones(len(lows)) if contacts.per_pair else population.by(lows, whose)
    _remark_on_reciprocity(values, sizes, contacts.transpose, said)
    remarks += about(contacts.file, said)
    per_pair = values if contacts.per_pair else per_pair_of(values, sizes)
    # A model band meets others as the mean, over its people, of the matrix bands that hold them.
    in_model = population.membership(ages, "the model's") * population.people
    shares = in_model @ population.membership(lows, whose).T / people[:, None]
    mixed = shares @ per_pair @ shares.T
    return (mixed + mixed.T) / 2


def per_pair_of(per_person: Matrix, people: Float[np.ndarray, " age"]) -> Matrix:
    meetings = people[:, None] * per_person
    return (meetings + meetings.T) / (2 * np.outer(people, people))


def _remark_on_reciprocity(
    values: Matrix, people: Float[np.ndarray, " age"], transposed: bool, said: Remarks
) -> None:
    """Two bands should report the same number of meetings with each other."""
    given, turned = (_disagreement(people[:, None] * one) for one in (values, values.T))
    if given > _NOTABLE and given > _FAR_MORE * turned:
        message = (
            f"its rows and columns look swapped: two bands' counts of their meetings differ by "
            f"{given:.0%} as it is read, and by {turned:.0%} the other way round."
        )
        advice = (
            "A row is a participant's band, and a column a contact's. If not, set transpose = "
            f"{'false' if transposed else 'true'} under [data.contacts]."
        )
        said.append(Finding("contacts-transposed", message, advice))
    elif given > _NOTABLE:
        said.append(f"averaged two bands' counts of their meetings, which differ by {given:.0%}")


def _disagreement(meetings: Matrix) -> float:
    between = meetings.sum() - np.trace(meetings)
    return float(np.abs(meetings - meetings.T).sum() / between) if between > 0 else 0.0
