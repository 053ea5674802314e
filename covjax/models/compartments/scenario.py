"""What a scenario can change in a study of compartments."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from pydantic import ConfigDict, Field

from covjax.study.scenario import Period, Scaling, Scenario


class Setting(Period):
    value: float = Field(allow_inf_nan=False)


class CompartmentsScenario(Scenario):
    flows: dict[str, list[Scaling]] = Field(default_factory=dict)
    """What multiplies a flow's rate, its arrivals or its doses, between dates."""
    settings: dict[str, list[Setting]] = Field(default_factory=dict, alias="set")
    """What a parameter, a covariate or a definition is between dates."""
    model_config = ConfigDict(validate_by_name=True)

    def flow_scaling(self, name: str, dates: pd.DatetimeIndex) -> Float[np.ndarray, " day"]:
        return Scenario(transmission=self.flows.get(name, [])).scaling(dates)
