"""Values that are known only to be beyond a limit: `<5`, and a bare share of 0 or 1."""

import math

import numpy as np
import pandas as pd

from covjax.study.streams import Stream

HIGHEST_COUNT = 100
"""The highest limit, where its chance is a sum over the counts below."""
_HALF_A_PERCENT = 0.005


def is_censored(rows: pd.DataFrame) -> np.ndarray:
    return rows["censored"].eq(True).to_numpy() if "censored" in rows else np.zeros(len(rows), bool)


def terms_needed(stream: Stream, rows: pd.DataFrame) -> int:
    """How many probabilities make up that of its widest censored row; 0 if it has none."""
    censored = is_censored(rows)
    if stream.family.is_bare_share:
        censored = censored | rows["count"].isin([0, stream.per or 1]).to_numpy()
    if not censored.any():
        return 0
    return 1 if stream.family.log_below else math.ceil(rows["count"][censored].max())


def resolution(stream: Stream, rows: pd.DataFrame) -> float:
    """A share nearer than this to 0 or 1 is taken to be written so, as rounding would have it."""
    shares = rows["count"].to_numpy(float) / (stream.per or 1)
    gaps = np.minimum(shares, 1 - shares)
    return float((gaps[gaps > 0] / 2).min(initial=_HALF_A_PERCENT))
