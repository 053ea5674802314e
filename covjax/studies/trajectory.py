"""The model's daily counts and measures under the names that users see."""

from collections.abc import Sequence

import numpy as np

from covjax.models.pathways.counts import FLOWS, STOCKS, SUMS
from covjax.studies.density import Bound
from covjax.studies.measuring import Columns, Measured, measure_columns
from covjax.studies.panels import quantity_weights
from covjax.studies.schema import Study
from covjax.studies.streams import Series


def count_columns(
    study: Study, series: Sequence[Series], counts: np.ndarray, population: np.ndarray
) -> dict[str, np.ndarray]:
    """Totals, and the value behind each series, from counts with axes `... day quantity group`."""
    everyone = np.ones(len(population))
    columns = {name: (name, everyone) for name in (*FLOWS, *STOCKS, *SUMS)}
    columns |= {one.column: (one.settings.quantity, one.weights) for one in series}
    values = {}
    for column, (quantity, by_group) in columns.items():
        value = np.tensordot(counts, quantity_weights(study, quantity, by_group), axes=2)
        # Reinfection can count someone twice in a test's chain.
        values[column] = (
            np.minimum(value, by_group @ population) if quantity in study.tests else value
        )
    return values


def all_columns(
    study: Study, series: Sequence[Series], bound: Bound, measured: Measured
) -> Columns:
    """A measured run's counts, and then its measures."""
    population = np.asarray(bound.inputs.population)
    columns = count_columns(study, series, np.asarray(measured.counts), population)
    derived = measure_columns(study, bound, measured)
    return columns | {name: values for name, values in derived.items() if name not in columns}
