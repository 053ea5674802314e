"""Running a problem's model for its measures: R, severity and immunity, by name."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Key

from covjax.data.ages import bands_from
from covjax.kernels import with_loops_as_kernels
from covjax.models.pathways import measures
from covjax.models.pathways.counts import stack_counts
from covjax.models.pathways.layout import Layout
from covjax.models.pathways.measures import OUTCOMES, SOURCES, Events, Levels, Naive
from covjax.models.pathways.reproduction import leading_vector, spectral_radius
from covjax.models.pathways.timeline import Randomness, run
from covjax.studies.density import Bound, Counts, Vector
from covjax.studies.schema import Study
from covjax.studies.streams import band_in_names

BASIC = {
    "r0": "R0, with the variant's own infectious period",
    "ihr": "IHR, ages weighted by onward spread",
    "hfr": "HFR, ages weighted by onward spread",
    "ifr": "IFR, ages weighted by onward spread",
    "ihr_by_infections": "IHR, ages weighted by infections",
    "hfr_by_infections": "HFR, ages weighted by infections",
    "ifr_by_infections": "IFR, ages weighted by infections",
    "r0_intrinsic": "Intrinsic R0: the first variant's, times the advantage",
}
"""The basic measures of a variant, and what they mean."""

Columns = dict[str, np.ndarray]


class Measured(NamedTuple):
    counts: Counts
    events: Events
    levels: Levels
    transmission: Float[Array, "day"]
    advantage: Float[Array, "variant"]


@jax.jit(static_argnames=("randomness", "detailed"))
def measured_run(
    bound: Bound,
    parameters: Vector,
    keys: Key[Array, "day"] | None = None,
    randomness: Randomness | None = None,
    detailed: bool = True,
) -> Measured:
    def measure(bound: Bound, parameters: Vector) -> Measured:
        inputs, layout = bound.inputs_at(parameters), bound.layout
        recorder = measures.recorder(layout, detailed=detailed)
        events, levels = run(inputs, layout, keys, randomness, recorder)
        transmission = measures.at_midnight(inputs.curves.transmission)
        counts = stack_counts(events.counts, levels.counts)
        return Measured(counts, events, levels, transmission, inputs.variants.advantage.cumprod())

    return (with_loops_as_kernels(measure) if keys is None else measure)(bound, parameters)


@jax.jit
def _naive(bound: Bound, parameters: Vector, row: int) -> tuple[Naive, Float[Array, ""]]:
    inputs = bound.inputs_at(parameters)
    return measures.naive(inputs, row), inputs.curves.transmission[0, 0]


def basic_day(study: Study, layout: Layout) -> int:
    """The day of basic severity: the study's, or the nearest in the period; else the first."""
    return min(max(study.day(study.report.basic_severity_date or study.origin), 1), layout.days)


def variant_names(study: Study, layout: Layout) -> list[str]:
    return list(study.variants)[: len(layout.switches) + 1]


def basic_measures(
    study: Study, bound: Bound, parameters: Vector
) -> Float[np.ndarray, "variant measure"]:
    """The measures in `BASIC`, for a population with no immunity."""
    naive, transmission = jax.device_get(
        _naive(bound, parameters, basic_day(study, bound.layout) - 1)
    )
    contacts, people = np.asarray(bound.inputs.contacts), np.asarray(bound.inputs.population)
    radius = transmission * spectral_radius(contacts, naive.infectiousness * people)
    columns = [naive.advantage * radius]
    onward = naive.infectiousness[:, :, None] * contacts * people
    for matrices in (onward, onward.swapaxes(1, 2)):
        weights = leading_vector(matrices)
        ihr = (weights * naive.ihr).sum(1)
        hfr = quotient((weights * naive.ihr * naive.hfr).sum(1), ihr)
        columns += [ihr, hfr, (weights * naive.ifr).sum(1)]
    return np.stack([*columns, naive.advantage * radius[0]], axis=1)


def measure_columns(study: Study, bound: Bound, measured: Measured) -> Columns:
    """Every daily measure of one run. One that is undefined on a day is NaN."""
    _, events, levels, transmission, advantage = jax.device_get(measured)
    contacts, people = np.asarray(bound.inputs.contacts), np.asarray(bound.inputs.population)
    layout = bound.layout
    rows = np.arange(layout.days)
    old = np.searchsorted(layout.switches[1:], rows, "right")
    active = old[:, None] + np.arange(layout.width)
    present = active <= np.searchsorted(layout.switches, rows, "right")[:, None]

    pace = transmission[:, None] * advantage[active]
    immune = levels.immune / people.sum()
    by_slot = {
        "rt_effective": pace * spectral_radius(contacts, levels.spread),
        "rt": pace * _stepwise_radius(contacts, levels.naive_infectiousness * people),
        "immunity": immune.sum(1),
        **{f"immunity_{source}": immune[:, index] for index, source in enumerate(SOURCES)},
    }
    # With nobody infectious, the old variant stands for all.
    everyone = levels.infectious.sum(1, keepdims=True)
    shares = np.where(everyone > 0, quotient(levels.infectious, everyone), active == old[:, None])

    totals = np.stack(events[1:-1])
    columns = _severity(totals.sum((2, 3)))
    del columns["infections"]
    columns |= {name: (shares * values).sum(1) for name, values in by_slot.items()}

    by_slot |= _severity(totals.sum(3))
    for index, variant in enumerate(variant_names(study, layout)):
        slot = present & (active == index)
        for name, values in by_slot.items():
            absent = 0 if name in ("infections", "arrivals") else np.nan
            chosen = np.where(slot, values, 0).sum(1)
            columns[f"{name}_{variant}"] = np.where(slot.any(1), chosen, absent)
    if len(study.ages) > 1:
        for name, values in _severity(totals.sum(2)).items():
            for group, band in enumerate(bands_from(study.ages)):
                columns[f"{name}_{band_in_names(band.label)}"] = values[:, group]
    return columns | _by_class(study, np.asarray(events.by_class))


def _stepwise_radius(contacts: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """`spectral_radius` by day, of matrices that seldom change."""
    changes = np.append(True, (spread[1:] != spread[:-1]).any((1, 2)))
    return spectral_radius(contacts, spread[changes])[changes.cumsum() - 1]


def _severity(totals: np.ndarray) -> Columns:
    infections, to_hospital, to_death, arrivals, arrivals_to_death = totals
    return {
        "ihr": quotient(to_hospital, infections),
        "hfr": quotient(arrivals_to_death, arrivals),
        "ifr": quotient(to_death, infections),
        "infections": infections,
        "arrivals": arrivals,
    }


def class_column(outcome: str, vaccine_class: str) -> str:
    return f"{outcome}_status_{vaccine_class}"


def _by_class(study: Study, counts: Float[np.ndarray, "day outcome vaccine"]) -> Columns:
    classes = list(study.vaccination.classes)
    if len(classes) == 1:
        return {}
    counts = np.pad(counts, ((0, 0), (0, 0), (0, len(classes) - counts.shape[2])))
    return {
        class_column(outcome, name): counts[:, row, index]
        for row, outcome in enumerate(OUTCOMES)
        for index, name in enumerate(classes)
    }


def quotient(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """`part / whole`, and NaN where there is no whole."""
    return part / np.where(whole > 1e-200, whole, np.nan)
