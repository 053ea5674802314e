"""How a problem shows in a notebook."""

import html
from collections.abc import Mapping

import pandas as pd

from covjax.study.priors import Prior


def problem_html(heading: str, observations: pd.DataFrame, priors: Mapping[str, Prior]) -> str:
    streams = observations.groupby("stream")["date"].agg(["size", "min", "max"])
    table = pd.DataFrame(
        [(one.family, *one.quantile([0.5, 0.025, 0.975])) for one in priors.values()],
        list(priors),
        ["prior", "median", "lower", "upper"],
    )
    return (
        f"<p><b>{html.escape(heading)}</b></p>"
        + streams.set_axis(["observations", "first", "last"], axis=1).to_html()
        + f"<details><summary>Priors</summary>{table.to_html(float_format='%.3g')}</details>"
    )
