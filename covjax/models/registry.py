"""The models that a study can name."""

import datetime

from covjax.data.region import RegionData
from covjax.models.compartments.model import CompartmentsProblem
from covjax.models.household.model import HouseholdProblem
from covjax.models.pathways.model import PathwaysProblem
from covjax.models.realtime.model import RealtimeProblem
from covjax.problem.problem import Problem
from covjax.study.schema import CENTRAL, Study

MODELS: dict[str, type[Problem]] = {
    "pathways": PathwaysProblem,
    "household": HouseholdProblem,
    "realtime": RealtimeProblem,
    "compartments": CompartmentsProblem,
}
DEFAULT_MODEL = "pathways"


def bind(
    study: Study, data: RegionData, assumptions: str = CENTRAL, until: datetime.date | None = None
) -> Problem:
    return MODELS[study.model](study, data, assumptions, until)
