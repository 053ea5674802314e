"""The models that a study can name."""

from covjax.models.compartments.model import COMPARTMENTS
from covjax.models.custom.model import CUSTOM
from covjax.models.household.model import HOUSEHOLD
from covjax.models.pathways.model import PATHWAYS
from covjax.models.realtime.model import REALTIME

MODELS = {model.name: model for model in (PATHWAYS, HOUSEHOLD, REALTIME, COMPARTMENTS, CUSTOM)}
DEFAULT_MODEL = PATHWAYS.name
