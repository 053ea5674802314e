"""A region's data, screened with what the study knows of them."""

import datetime
from itertools import combinations

from covjax.data.checks.values import screen_against_population, screen_doses, screen_observations
from covjax.data.region import RegionData
from covjax.data.remarks import Remarks, counted, some
from covjax.data.tables.cells import key
from covjax.findings import Finding
from covjax.study.schema import Study


def screen(study: Study, data: RegionData) -> Remarks:
    censored = data.observations["censored"]
    rows, flows = data.observations[~censored], study.event_streams
    revised = [name for name, stream in study.streams.items() if stream.completeness]
    by_weekday = [name for name, stream in study.streams.items() if stream.weekdays]
    remarks = screen_observations(rows, flows, revised, by_weekday)
    remarks += screen_against_population(rows, study.once_only, study.ages, data.population)
    if len(below := data.observations[censored]):
        remarks.append(
            f"{some(below['stream'])}: took {counted(len(below), 'value')} written with < as "
            f"censored, and so left out of the checks and sums of the data (the first: "
            f"{below['place'].iloc[0]})"
        )
    return remarks + screen_doses(data.doses, study.ages, data.population)


def what_is_unread(study: Study, data: RegionData, until: datetime.date) -> Remarks:
    """What the study describes, and the files do not or cannot give."""
    remarks: Remarks = []
    seen = set(data.observations["stream"])
    # Swabs are fitted either as they are or smoothed.
    pairs = [{name, stream.smooths} for name, stream in study.streams.items() if stream.smooths]
    seen.update(*(pair for pair in pairs if pair & seen))
    if lacking := [name for name in study.streams if name not in seen]:
        message = (
            f"there are no observations{f' of {some(lacking, 8)}' * bool(seen)} up to {until}."
        )
        advice = "Check the file's columns and dates. To drop a stream, delete it from the study."
        remarks.append(Finding("no-observations", message, advice))
    if study.dose_count and not data.doses["count"].any():
        if study.data.doses is None:
            found, advice = "[data] names no doses", "Give them as doses under [data]."
        else:
            found = f"{study.data.doses.file} has no doses for {data.region} up to {until}"
            advice = "Check its dates, unless the period is meant to end before vaccination."
        message = f"the study has a vaccine, but {found}, so nobody is vaccinated."
        remarks.append(Finding("no-doses", message, advice))
    for kind, names in (("regions", study.regions), ("streams", study.streams)):
        for one, other in combinations(dict.fromkeys(names), 2):
            if key(one) == key(other):
                message = f"the {kind} {one!r} and {other!r} would read the same rows."
                advice = "Names must differ by more than case and punctuation."
                remarks.append(Finding("names-collide", message, advice))
    if study.data.warwick and study.data.contacts:
        message = "data.contacts is not read: the files under data.warwick have the contacts."
        remarks.append(Finding("unused-setting", message, "Delete it."))
    return remarks
