"""A study and a region's data, as the layout and the arrays that the model takes."""

import datetime
from typing import Any

import numpy as np
from jaxtyping import Float, PyTree

from covjax.data.people.doses import daily_doses
from covjax.data.region import RegionData
from covjax.models.compartments.equations import layout as model
from covjax.models.compartments.equations.rates import Inputs
from covjax.models.compartments.schema import CompartmentsStudy
from covjax.models.compartments.sections import REST, Compartment, Flow, is_by_age
from covjax.models.context import Context
from covjax.study.curves import curve_at

_YEAR = 365.25


class _Table:
    """Gathers the model's numbers, a row each, and the distinct curves among them."""

    def __init__(self, study: CompartmentsStudy, population: np.ndarray) -> None:
        self._study, self._population = study, population
        self.values: list[list[Any]] = []
        self.units: list[np.ndarray] = []
        self.curves: list[Any] = []
        self.curve_of: list[tuple[int, ...]] = []
        assert (self.row(1.0), self.row(0.0)) == (model.ONE, model.ZERO)

    def row(self, number: Any, units: Any = 1.0, default: int = model.ZERO) -> int:
        if number is None:
            return default
        cells = self._study.by_band(number)
        plain = [isinstance(cell, int | float | str) for cell in cells]
        for cell, is_plain in zip(cells, plain, strict=True):
            if not is_plain and cell not in self.curves:
                self.curves.append(cell)
        pairs = list(zip(cells, plain, strict=True))
        self.values.append([cell if is_plain else 1.0 for cell, is_plain in pairs])
        self.curve_of.append(tuple(0 if p else self.curves.index(cell) + 1 for cell, p in pairs))
        self.units.append(np.broadcast_to(units, len(cells)))
        return len(self.values) - 1

    def people(self, number: Any) -> int:
        """One number is shared among the bands by population."""
        return self.row(
            number, 1 if is_by_age(number) else self._population / self._population.sum()
        )

    def share(self, number: Any) -> int:
        return self.row(number, self._population)


def bind_model(context: Context[CompartmentsStudy]) -> tuple[model.Layout, PyTree]:
    """The layout, and the `Inputs` that wait for parameters."""
    study, data, link, until = context.study, context.data, context.link, context.until
    dates, scenario = context.dates, context.scenario
    table = _Table(study, data.population)
    layout, steps = _layout(study, table, len(dates)), study.steps_per_day
    clock = np.arange(len(dates) * steps).reshape(-1, steps) / steps
    factors = np.stack([scenario.flow_scaling(name, dates) for name in study.flows], axis=1)
    arrays: dict[str, Any] = {
        "population": np.asarray(data.population, float),
        "contacts": data.contacts,
        "numbers": link(table.values),
        "units": np.array(table.units, float),
        "curves": tuple(curve_at(study, curve, link, clock, until) for curve in table.curves),
        "doses": _doses(study, data, factors) * scenario.vaccination,
        "ageing": np.append(1 / (_YEAR * np.diff(study.ages)), 0),
        "scaling": scenario.scaling(dates),
        "flow_scaling": factors if scenario.flows else None,
    }
    return layout, Inputs(**arrays)


def _layout(study: CompartmentsStudy, table: _Table, days: int) -> model.Layout:
    place = {name: index for index, name in enumerate(study.compartments)}
    leaders = [name for name, flow in study.flows.items() if flow.by is not None]

    def compartment(name: str, one: Compartment) -> model.Compartment:
        counted = one.start not in (None, REST)
        start = table.people(one.start) if counted else table.share(one.start_share)
        return model.Compartment(study.stages_of(name), start, table.share(one.naive_share))

    def force(flow: Flow) -> model.Force:
        by = tuple((place[name], table.row(weight)) for name, weight in (flow.by or {}).items())
        level = table.row(flow.transmission if flow.r0 is None else flow.r0)
        return model.Force(level, flow.r0 is not None, table.row(flow.outside), by)

    def flow(name: str, one: Flow) -> model.Flow:
        number, driver = model.ONE, 0
        if one.kind == "infection":
            number = table.row(one.susceptibility, default=model.ONE)
            driver = leaders.index(one.like or name)
        elif one.kind == "arrival":
            number = table.people(one.people)
        elif one.dose is not None:
            driver = one.dose - 1
        else:
            number = table.row(getattr(one, one.kind))
        # Without a "rest" the last share is that, so that rounding in the file loses nobody.
        shares = list(one.branches.values())
        rest = shares.index(REST) if REST in shares else len(shares) - 1
        branches = tuple(
            model.Branch(place.get(target or ""), None if k == rest else table.row(share))
            for k, (target, share) in enumerate(one.branches.items())
        )
        flags = (one.stages is not None, isinstance(one.to, dict))
        return model.Flow(one.kind, place.get(one.source or ""), branches, number, driver, *flags)

    compartments = tuple(compartment(*entry) for entry in study.compartments.items())
    flows = tuple(flow(*entry) for entry in study.flows.items())
    forces = tuple(force(study.flows[name]) for name in leaders)
    return model.Layout(
        steps=study.steps_per_day,
        days=days,
        ages=len(study.ages),
        compartments=compartments,
        flows=flows,
        forces=forces,
        curves=tuple(table.curve_of),
        rest=place[study.rest],
        naive=place[study.naive],
        ageing=study.ageing,
    )


def _doses(
    study: CompartmentsStudy, data: RegionData, factors: Float[np.ndarray, "day flow"]
) -> Float[np.ndarray, "day dose age"]:
    """By the day on which they take effect, counted from the origin."""
    doses = np.zeros((len(factors), study.dose_count, len(study.ages)))
    scaling = np.ones(doses.shape[:2])
    for flow, own in zip(study.flows.values(), factors.T, strict=True):
        if flow.dose is not None:
            first = study.origin - datetime.timedelta(flow.lag or 0)
            doses[:, flow.dose - 1] = daily_doses(data.doses, first, doses.shape)[:, flow.dose - 1]
            scaling[:, flow.dose - 1] *= own
    return doses * scaling[..., None]
