"""Signs that a fit misses its data, or is held back by its priors.

Each check has a share of the chance that a sound fit is warned of, and spreads it over all the
streams, stretches of time or parameters that it looks at. A miss must also be large enough to
matter, since enough data show up any model.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy import stats

from covjax.findings import Finding
from covjax.problem.observed.censoring import is_censored
from covjax.problem.problem import Problem
from covjax.results.estimates import Estimates
from covjax.results.predictive import observed_values
from covjax.study.priors import Prior
from covjax.study.streams import Stream
from covjax.study.values import as_term

FALSE_ALARMS = 0.01
"""The most, for each of the five checks."""

_OUTSIDE, _MANY_OUTSIDE = 0.05, 0.2
_NEARLY_ALL, _LARGE_GAP = 0.8, 0.1
_CORRELATED, _FEWEST_POINTS, _ENOUGH_COUNTS = 0.4, 8, 10
# The median distance from a bound over the 90th centile: 0.41 if the likelihood peaks at the
# bound, falling to 0.30 as it peaks further beyond. So few sound fits have that shape that the
# posterior may be this many times further from the bound for the same rate of false alarms.
_PILED_UP, _PILE_ALLOWANCE = 0.37, 4

_ADVICE = {
    "outside-bands": "Check the population, and that stream's units, dates and ages. Then give the "
    "model more freedom there: more points on a curve, a fitted share by age, or more dispersion.",
    "one-sided": "The model cannot follow the data there. Add points to the transmission or "
    "severity curve near those dates, or check for a change in reporting.",
    "noise-hides-signal": "Add points to the curves so that the model can follow the data, and "
    "check that stream for zeros that mean no report, and for counts of several days.",
    "at-bound": "The bound sets this estimate, and the data do not. Widen it if such values are "
    "possible; if not, check the data's units and the values that are fixed.",
    "far-from-prior": "Check the prior's units, the population and the values that are fixed. If "
    "they are right, widen the prior.",
}


def find_misfits(
    problem: Problem,
    draws: Float[np.ndarray, "draw parameter"],
    estimates: Estimates,
    regions: int = 1,
) -> list[Finding]:
    """The warnings of one region's fit. `regions` is how many were fitted together."""
    level = FALSE_ALARMS / regions
    values = dict(zip(problem.parameter_names, np.asarray(draws).T, strict=True))
    found = [
        *_missed_streams(problem, estimates.predictive, values, level),
        *_strained_priors(problem, values, level),
    ]
    order = list(_ADVICE)
    found.sort(key=lambda pair: order.index(pair[0]))
    misfits = [Finding(code, message, _ADVICE[code]) for code, message in found]
    return misfits + problem.caps_reached(np.asarray(draws))


class _Stretch(NamedTuple):
    rows: pd.DataFrame
    hits: int
    surprise: float
    """Above 0 if there are too many hits for chance."""

    def __str__(self) -> str:
        first, last = (self.rows["date"].iloc[end].date() for end in (0, -1))
        ages = self.rows["age"].unique()
        aged = f" for ages {ages[0]}" if len(ages) == 1 and ages[0] != "all" else ""
        return f"{self.hits:,} of {len(self.rows):,} points{aged} from {first} to {last}"


def _missed_streams(
    problem: Problem, predictive: pd.DataFrame, values: dict[str, np.ndarray], level: float
) -> Iterator[tuple[str, str]]:
    # A censored value stands as near the median as it can be.
    rows, cell = problem.data.observations, ["date", "stream", "age"]
    limits = observed_values(rows[is_censored(rows)].set_index(cell)).rename("limit")
    predictive = (
        predictive.join(limits, on=cell) if len(limits) else predictive.assign(limit=np.nan)
    )
    nearest = np.minimum(predictive["limit"], predictive["median"])
    predictive = predictive.assign(observed=predictive["observed"].fillna(nearest))
    predictive = predictive.dropna(subset=["observed", "median"])
    streams = predictive.sort_values("date", kind="stable").groupby("stream", sort=False)
    for name, stream in problem.study.streams.items():
        if name not in streams.groups:
            continue
        rows = streams.get_group(name)
        series = [part for _, part in rows.groupby("age", sort=False)]
        # Sums over ages are among the series, but are not observations of their own.
        own = rows[rows["age"].isin(stream.bands or ())]
        share = level / streams.ngroups
        called = f"{stream.label} ({name})" if stream.label else name
        # Neighbouring points of a smoothed curve share their errors.
        independent = stream.smooths is None
        if outside := _outside(own, series, share):
            yield "outside-bands", f"{called}: {outside}."
        elif independent and (run := _one_sided(series, share)):
            yield "one-sided", f"{called}: {run}."
        noise = _swamping_noise(problem, name, values)
        if not noise and independent and not outside and problem.study.parameters_in(stream.noise):
            noise = _patterned_noise(series, stream, share)
        if noise:
            yield "noise-hides-signal", f"{called}: {noise}."


def _outside(own: pd.DataFrame, series: list[pd.DataFrame], level: float) -> str | None:
    def missed(rows: pd.DataFrame) -> np.ndarray:
        # Saved limits have six figures, and a share can equal its limit.
        observed = rows["observed"].to_numpy(float)
        lower, upper = rows["lower"].to_numpy(), rows["upper"].to_numpy()
        return (observed < lower - 1e-5 * abs(lower)) | (observed > upper + 1e-5 * abs(upper))

    views = [own, *series] if len(series) > 1 else series
    stretches = [
        _worst_stretch(rows, missed(rows), _OUTSIDE, _MANY_OUTSIDE, level / len(views))
        for rows in views
    ]
    worst = max(stretches, key=lambda stretch: stretch.surprise)
    if worst.surprise <= 0:
        return None
    whole = f" ({missed(own).sum():,} of {len(own):,} in all)" * (len(worst.rows) != len(own))
    return f"{worst} lie outside the fit's 95% bands{whole}, where 1 in 20 should"


def _one_sided(series: list[pd.DataFrame], level: float) -> str | None:
    found = []
    for rows in series:
        for side, sign in (("above", 1), ("below", -1)):
            gaps = sign * (rows["observed"] - rows["median"]) - 1e-5 * rows["median"].abs()
            hits = gaps.to_numpy() > 0
            stretch = _worst_stretch(rows, hits, 0.5, _NEARLY_ALL, level / (2 * len(series)))
            observed, fitted = stretch.rows[["observed", "median"]].sum()
            if stretch.surprise > 0 and sign * (observed - fitted) > _LARGE_GAP * abs(fitted):
                size = f", and come to {observed / fitted:.2g} times as much" if fitted else ""
                size *= bool(min(observed, fitted) >= 0)
                found.append((stretch.surprise, f"{stretch} lie {side} the fit's median{size}"))
    return max(found)[1] if found else None


def _worst_stretch(
    rows: pd.DataFrame, hits: Bool[np.ndarray, "row"], chance: float, least: float, level: float
) -> _Stretch:
    """The consecutive rows, `least` or more of them hits, that are least likely by chance.

    The level is split evenly among lengths, and then among the places where each can start.
    """
    so_far, count = np.append(0, hits.cumsum()), len(hits)
    shortest = min(np.ceil(np.log(level) / np.log(chance)), count)
    steps = 1 + int(np.log(count / shortest) / np.log(1.3))
    lengths = np.unique(np.geomspace(count, shortest, steps).round().astype(int))
    worst = _Stretch(rows, 0, -np.inf)
    for length in lengths:
        sums = so_far[length:] - so_far[:-length]
        start, most = int(sums.argmax()), int(sums.max())
        allowed = np.log(level / len(lengths) / len(sums))
        tail = np.logaddexp.reduce(stats.binom.logpmf(np.arange(most, length + 1), length, chance))
        if most >= least * length and allowed - tail > worst.surprise:
            worst = _Stretch(rows.iloc[start : start + length], most, allowed - tail)
    return worst


def _swamping_noise(problem: Problem, stream: str, values: dict[str, np.ndarray]) -> str | None:
    for one in problem.series:
        limit, term = one.settings.family.swamping, one.settings.dispersion
        if one.stream != stream or limit is None or term is None:
            continue
        coefficient, name, divides = as_term(term) or (1, None, False)
        if name in values:
            dispersion = coefficient * values[name] ** (-1 if divides else 1)
            if np.quantile(dispersion, 0.025) > limit:
                return (
                    f"its fitted dispersion, {np.median(dispersion):.2g} ({name}), makes the noise "
                    "larger than the signal, so the stream tells the fit little"
                )
    return None


def _patterned_noise(series: list[pd.DataFrame], stream: Stream, level: float) -> str | None:
    """Noise is new at each point. Residuals that follow each other are a shape that was missed."""
    bands, are_counts = stream.bands or (), stream.family.is_of_people
    found = {rows["age"].iloc[0]: _autocorrelation(rows, are_counts) for rows in series}
    views = [pair for pair in found.values() if pair[1]]
    # A missed wave shows in every band, and together they give more evidence than any one.
    if len(own := [pair for band, pair in found.items() if band in bands and pair[1]]) > 1:
        correlations, counts = np.transpose(own)
        views.append((correlations @ counts / counts.sum(), counts.sum()))
    patterns = [
        correlation
        for correlation, count in views
        if correlation > max(_CORRELATED, stats.norm.isf(level / len(views)) / np.sqrt(count))
    ]
    if not patterns:
        return None
    return (
        "much of what the fit takes for noise is a pattern that it misses (each residual has a "
        f"correlation of {max(patterns):.2f} with the next)"
    )


def _autocorrelation(rows: pd.DataFrame, are_counts: bool) -> tuple[float, int]:
    """Of each residual with the next, and how many there are: none, if too few can be judged."""
    upper = rows["upper"] * rows["total"].astype(float).fillna(1)
    roots = rows.loc[rows["limit"].isna(), ["observed", "lower", "median", "upper"]]
    if are_counts:
        roots = np.sqrt(roots.loc[upper >= _ENOUGH_COUNTS])
    roots = roots[roots["upper"] > roots["lower"]]
    if len(roots) < _FEWEST_POINTS:
        return 0, 0
    residuals = (roots["observed"] - roots["median"]) / (roots["upper"] - roots["lower"])
    # Ranks keep a few large residuals from deciding it.
    ranks = stats.rankdata(residuals) - (len(roots) + 1) / 2
    return ranks[1:] @ ranks[:-1] / max(ranks @ ranks, 1), len(roots)


def _strained_priors(
    problem: Problem, values: dict[str, np.ndarray], level: float
) -> Iterator[tuple[str, str]]:
    """If the truth is a draw from the prior, its place in the prior is uniform from 0 to 1."""
    latent = set(problem.latent_names)
    priors = {name: prior for name, prior in problem.priors.items() if name not in latent}
    # No noise beyond the counts' own is nothing to warn of.
    dispersions = problem.study.parameters_in([one.settings.noise for one in problem.series])
    sides = [
        (name, side)
        for name, prior in priors.items()
        for side in ("lower", "upper")
        if not (name in dispersions and side == "lower" and prior.lower == 0)
    ]
    walls = [(name, side) for name, side in sides if _is_wall(priors[name], side)]
    for name, side in sides:
        prior, bound = priors[name], getattr(priors[name], side)
        middle, farther = np.quantile(values[name], [0.5, 0.9 if side == "lower" else 0.1])
        beyond = _place(prior, middle) if side == "lower" else 1 - _place(prior, middle)
        is_wall = (name, side) in walls
        if is_wall and abs(middle - bound) < _PILED_UP * abs(farther - bound):
            if beyond < _PILE_ALLOWANCE * level / len(walls):
                shown = _shown(problem, name, bound)
                yield "at-bound", f"{name} is pressed against its {side} bound, {shown}."
        elif beyond < level / len(sides) and not (is_wall and _is_level(prior, middle)):
            low, high = (_shown(problem, name, x) for x in prior.quantile([0.025, 0.975]))
            yield (
                "far-from-prior",
                f"{name} is {_shown(problem, name, middle)}, far "
                f"{'below' if side == 'lower' else 'above'} its prior, which puts 95% between "
                f"{low} and {high}.",
            )


def _is_wall(prior: Prior, side: str) -> bool:
    """Whether the prior stops short on that side, and does not fall to nothing."""
    bound = getattr(prior, side)
    return bool(np.isfinite(bound) and prior.density(np.array(bound)) > 0)


def _is_level(prior: Prior, value: float) -> bool:
    """Whether the prior has nothing against the value, as at either end of a wide uniform."""
    there, typical = prior.density(np.array([value, prior.quantile(0.5)]))
    return bool(there > typical / 2)


def _place(prior: Prior, value: float) -> float:
    """The prior's mass below the value."""
    shares = stats.norm.cdf(np.linspace(-6, 6, 241))
    return float(np.interp(value, prior.quantile(shares), shares))


def _shown(problem: Problem, name: str, value: float) -> str:
    entry = problem.entries[name]
    if any(hasattr(stated, "isoformat") for stated in (entry.lower, entry.upper, entry.mean)):
        return str((pd.Timestamp(problem.study.origin) + pd.Timedelta(days=round(value))).date())
    return f"{value:.3g}"
