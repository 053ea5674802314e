"""What a scenario can change in a study of compartments."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from pydantic import Field

from covjax.study.scenario import Scaling, Scenario


class CompartmentsScenario(Scenario):
    flows: dict[str, list[Scaling]] = Field(default_factory=dict)
    """What multiplies a flow's rate, its arrivals or its doses, between dates."""

    def flow_scaling(self, name: str, dates: pd.DatetimeIndex) -> Float[np.ndarray, " day"]:
        return Scenario(transmission=self.flows.get(name, [])).scaling(dates)
