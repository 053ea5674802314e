"""From doses given to the real-time model's rates of vaccination and efficacies."""

import datetime

import numpy as np
import pandas as pd

from covjax.data.people.doses import daily_doses
from covjax.data.region import RegionData
from covjax.models.realtime.equations.inputs import Vaccination
from covjax.models.realtime.schema import RealtimeStudy


def make_vaccination(
    study: RealtimeStudy,
    data: RegionData,
    dates: pd.DatetimeIndex,
    until: datetime.date,
    notes: list[str],
) -> Vaccination:
    """Doses beyond those who can have them are left out, and reported in `notes`."""
    section, days, groups = study.vaccination, len(dates), len(study.ages)
    lag = datetime.timedelta(0 if section is None else section.lag)
    if section is None or section.eras[0].start + lag > dates[-1].date():
        return Vaccination(*np.zeros((3, days, 1, groups)))

    table = data.doses[data.doses["date"] >= pd.Timestamp(section.eras[0].start)]
    first, shape = dates[0].date() - lag, (days, study.dose_count, groups)
    given, rates = daily_doses(table, first, shape), np.zeros((days, study.dose_count + 1, groups))
    people, surplus = np.vstack([data.population, np.zeros(shape[1:])]), 0.0
    for day, doses in enumerate(given):
        taken = np.minimum(doses, people[:-1])
        share = np.divide(taken, people[:-1], out=np.zeros_like(taken), where=taken > 0)
        # Two half-day steps at this rate move that share.
        rates[day, :-1] = np.minimum(2 * (1 - np.sqrt(1 - share)), 1)
        people[:-1] -= taken
        people[1:] += taken
        surplus += (doses - taken).sum()
    if surplus >= 1:
        notes.append(f"left out {surplus:,.0f} doses that outnumber those who could have them")

    branded = table[table["mrna"].notna()]
    known, mrna = (daily_doses(branded, first, shape, name).cumsum(0) for name in ("count", "mrna"))
    share = np.divide(mrna, known, out=np.full(shape, 0.5), where=known > 0)
    if (unknown := given[known == 0].sum()) >= 1:
        notes.append(f"{unknown:,.0f} doses have no known brand, and half are taken to be mRNA")
    starts = [study.day(era.start) for era in section.eras]
    known_days = np.minimum(np.arange(days) + 1, study.day(until))
    era = np.maximum(np.searchsorted(starts, known_days, "right") - 1, 0)

    def efficacy(outcome: str) -> np.ndarray:
        by_brand = np.array([getattr(one, outcome) for one in section.eras])[era]
        mixed = by_brand[..., :1] * (1 - share) + by_brand[..., 1:] * share
        return np.pad(mixed, ((0, 0), (1, 0), (0, 0)))

    return Vaccination(rates, efficacy("infection"), efficacy(study.severity.event))  # type: ignore[arg-type]
