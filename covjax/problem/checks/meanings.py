"""Values outside their meaning: a share above 1, a time of 0, a prior that is cut unasked."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, PyTree

from covjax.findings import Finding
from covjax.observation.reporting import delay_quantile
from covjax.problem.observed.reporting import longest_delay
from covjax.study.curves import Curve, curve_at
from covjax.study.processes import Process
from covjax.study.values import Kind, PositiveFormula, filled_for_each, find

if TYPE_CHECKING:
    from covjax.problem.problem import Problem

Draws = Float[np.ndarray, "draw parameter"]
UNLIKELY = 0.05
"""A prior lies above a value if it has no more than this below."""
NOTABLE = 0.025
"""The share of draws at which a 95% interval meets a cap."""
ONE = 1 + 1e-9
AS_A_SHARE = "Write it as a share, not a percentage, and give its prior an `upper` bound."
_MOST_DRAWS = 200


def at_draws(template: PyTree, draws: Draws) -> PyTree:
    """What a `Linker` made, at some of the draws, which are along a new first axis."""
    rows = np.linspace(0, len(draws) - 1, min(len(draws), _MOST_DRAWS)).astype(int)
    return filled_for_each(template, np.asarray(draws, float)[rows])


def faults(problem: "Problem") -> Iterator[Finding]:
    study = problem.study
    for place, formula in _everywhere(problem, PositiveFormula):
        if study.span(formula)[1] == 0:
            message = f"{place}: {formula} is fixed at 0."
            yield Finding("out-of-range", message, "It must be above 0.")
    for place, value in _probabilities(problem):
        if (most := study.span(value)[1]) > ONE:
            reach = "has no upper bound" if most == np.inf else f"reaches {most:g}"
            message = f"{place}: it cannot pass 1, but {value} {reach}."
            yield Finding("out-of-range", message, "Give it a beta prior, or `upper = 1`.")
    for place, value, most in _shares(problem):
        if study.span(value, UNLIKELY)[0] > most:
            message = (
                f"{place}: it must {'not pass' if most > 1 else 'be below'} 1, unlike {value}."
            )
            yield Finding("out-of-range", message, AS_A_SHARE)


def cautions(problem: "Problem") -> Iterator[Finding]:
    study = problem.study
    for place, curve in _reported(problem):
        if (most := study.curve_span(curve, 0.5)[1]) > ONE:
            message = f"{place}: at its priors' medians it is {most:.3g}, which is more than all."
            yield Finding("out-of-range", message, AS_A_SHARE)
    unsigned = set(study.parameter_names(signed=False))
    for name, prior in problem.priors.items():
        if not study.parameter(name).parents and study.parameter(name).lower is None:
            below = prior.share_below
            # Up to a half is cut on purpose, from a value that cannot be negative.
            if below > (0.5 if name in unsigned else NOTABLE):
                yield Finding(
                    "prior-cut",
                    f"parameters.{study.entry(name)}: {below:.0%} of this prior is below 0, and "
                    "is cut off.",
                    "State its `lower`: 0, or -inf for a logit or a logarithm.",
                )


def caps_reached(problem: "Problem", draws: Draws) -> Iterator[Finding]:
    study, link, days = problem.study, problem._link, np.arange(len(problem.dates))
    shares = {place: value for place, value, _ in _shares(problem)} | dict(_reported(problem))
    curves = {
        place: curve_at(study, curve, link, days, problem.until)
        for place, curve in shares.items()
        if study.curve_span(curve)[1] > ONE
    }
    for place, values in (at_draws(curves, draws) if curves else {}).items():
        if (share := (values > ONE).any(1).mean()) >= NOTABLE:
            message = f"{place}: it is a share, but passes 1 in {share:.0%} of the draws."
            yield Finding("out-of-range", message, AS_A_SHARE)
    for one in problem.series:
        if (delay := one.settings.delay) is not None:
            longest = longest_delay(study, delay)
            pairs = at_draws(link([delay.mean, delay.sd]), draws)
            share = np.mean([delay_quantile(m, sd, 1 - NOTABLE) > longest for m, sd in pairs])
            if share >= NOTABLE:
                yield Finding(
                    "cap-reached",
                    f"streams.{one.stream}.delay: it is cut at {longest} days, which is too soon "
                    f"for {share:.0%} of the draws.",
                    "The cut follows the priors of its mean and sd: widen them.",
                )


def _everywhere(problem: "Problem", kind: type[Kind]) -> Iterator[tuple[str, Kind]]:
    """In the model's tables, and in the streams with their bands filled in."""
    yield from find(kind, problem.study.model_tables)
    for one in problem.series:
        yield from find(kind, one.settings, f"streams.{one.stream}")


def _probabilities(problem: "Problem") -> Iterator[tuple[str, float | str]]:
    """Those that make no sense above 1, so that no part of a prior may be there."""
    for one in problem.series:
        for key in ("sensitivity", "specificity"):
            yield f"streams.{one.stream}.{key}", getattr(one.settings, key)
    for place, process in _everywhere(problem, Process):
        for key in ("persistence", "common"):
            yield f"{place}.{key}", getattr(process, key) or 0


def _shares(problem: "Problem") -> Iterator[tuple[str, float | str, float]]:
    """Those that are mostly small, and whose priors may have a tail; and the most each can be."""
    for one in problem.series:
        stream, place = one.settings, f"streams.{one.stream}"
        band = "" if stream == problem.study.streams[one.stream] else f", ages {one.band}"
        yield f"{place}.background{band}", stream.background, ONE
        yield f"{place}.weekend_background{band}", stream.weekend_background or 0, ONE
        if most := stream.family.most_dispersion:
            yield f"{place}.dispersion{band}", stream.dispersion or 0, most + 1 - ONE


def _reported(problem: "Problem") -> Iterator[tuple[str, Curve]]:
    for one in problem.series:
        if (curve := one.settings.reported) is not None:
            is_own = curve != problem.study.streams[one.stream].reported
            yield f"streams.{one.stream}.reported" + is_own * f", ages {one.band}", curve
