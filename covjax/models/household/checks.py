"""What in a study of the household model is out of order, cannot act, or is rounded."""

from collections.abc import Iterator
from itertools import pairwise

from covjax.findings import Finding, listed, no_effect
from covjax.models.context import Instance
from covjax.models.household.binding import ROOM_FOR_LAG
from covjax.models.household.equations.allocation import STEP_DAYS
from covjax.models.household.scenario import Campaign
from covjax.models.household.schema import HouseholdStudy


def faults(model: Instance[HouseholdStudy]) -> Iterator[Finding]:
    for earlier, later in pairwise(phase.start for phase in model.study.restrictions.phases):
        if later <= earlier:
            message = f"restrictions.phases: {later} follows {earlier}."
            yield Finding("out-of-range", message, "Their dates must rise.")


def cautions(model: Instance[HouseholdStudy]) -> Iterator[Finding]:
    study, scenario = model.study, model.scenario
    terms = study.schools.regions.get(model.region, study.schools)
    for number, closed in enumerate(terms.closed, 1):
        if closed.end is not None and closed.end < terms.open:
            yield no_effect(f"schools.closed[{number}]", f"schools open only on {terms.open}")
    keys = [key for key in scenario.changes if key in Campaign.model_fields]
    if keys and not scenario.vaccination:
        yield no_effect(listed(keys), "the scenario has `vaccination = false`", "Remove one.")
    if (lag := int(model.data.arrays["lag"])) > ROOM_FOR_LAG:
        message = f"data.warwick: the region's lag of {lag} days is capped at {ROOM_FOR_LAG}."
        yield Finding("cap-reached", message)


def notes(model: Instance[HouseholdStudy]) -> Iterator[str]:
    campaign = model.scenario.campaign_from(model.study.campaign)
    used = STEP_DAYS * int(model.binding.details.arrays.interval)
    if used != campaign.interval:
        yield f"interval: doses are given every {STEP_DAYS} days, so {campaign.interval} is {used}"
    weeks = -(-(campaign.end - campaign.start).days // 7)
    if len(campaign.weekly_supply) > weeks:
        yield f"weekly_supply: the campaign ends after {weeks} weeks, and the rest is not used"
