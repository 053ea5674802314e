"""A study of the real-time model, bound to one region's data."""

import datetime
import math
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, PyTree

from covjax.compiling.loops import with_loops_as_kernels
from covjax.compiling.programs import program
from covjax.data.tables.cells import key
from covjax.findings import Finding, no_effect
from covjax.models.columns import POPULATION, Columns, count_columns
from covjax.models.realtime.equations import inputs as model
from covjax.models.realtime.equations import timeline
from covjax.models.realtime.schema import RealtimeStudy
from covjax.models.realtime.vaccination import make_vaccination
from covjax.numerics import quotient
from covjax.problem.checks import doses
from covjax.problem.density import Bound, Counts, Vector
from covjax.problem.hooks import Replay
from covjax.problem.problem import Problem
from covjax.study.values import parameters_in

_WEEK = 7


class RealtimeProblem(Problem):
    STUDY = RealtimeStudy
    study: RealtimeStudy

    def _model_parameters(self) -> list[str]:
        return parameters_in(self.study.model_values(self.until))

    @property
    def latent_names(self) -> list[str]:
        jumps = {name for _, name in self.study.jumps(self.until)}
        standard = {n for n in jumps & set(self.priors) if self.priors[n].is_standard_normal}
        latent = standard.union(super().latent_names)
        return [name for name in self.parameter_names if name in latent]

    @property
    def scale_names(self) -> list[str]:
        scales = {*super().scale_names, *parameters_in(self.study.transmission.walk_sd)}
        return [name for name in self.parameter_names if name in scales]

    @property
    def vaccinates(self) -> bool:
        vaccination = make_vaccination(self.study, self.data, self.dates, self.until, [])
        return bool(np.any(vaccination.rates))

    def _cautions(self) -> Iterator[Finding]:
        yield from super()._cautions()
        study, rows = self.study, self.data.doses
        if (section := study.vaccination) is not None:
            first = study.origin + datetime.timedelta(1 - section.lag)
            counted = rows.drop(doses.before(rows, section.eras[0].start).index)
            cause, advice = f"take effect by the origin, {study.origin}", "Start the study earlier."
            yield from doses.left_out(doses.before(counted, first), cause, advice)
        if parameters_in(study.transmission.walk_sd) and not study.jumps(study.end):
            yield no_effect("transmission.walk_sd", "no jump is `quiet_days` before the end")

    def _notes(self) -> Iterator[str]:
        yield from super()._notes()
        if (section := self.study.vaccination) is not None:
            count = doses.before(self.data.doses, section.eras[0].start)["count"].sum()
            if count >= 1:
                yield f"vaccination: left out {count:,.0f} doses from before the first era"

    def _measure_names(self) -> Iterator[tuple[str, str]]:
        return ((name, "the model") for name in (*self.averaged, "infections_so_far"))

    def _model(self) -> tuple[model.Layout, PyTree]:
        study, link = self.study, self._link
        days = np.minimum(np.arange(len(self.dates)) + 1, study.day(self.until))
        course: dict[str, Any] = dict(study.infection)
        starts, lengths = zip(*course.pop("immunity_days"), strict=True)
        places = np.maximum(np.searchsorted(list(map(study.day, starts)), days, "right") - 1, 0)
        layout = model.Layout(course.pop("antibody_days"))
        vaccination = make_vaccination(study, self.data, self.dates, self.until, self.notes)
        values: dict[str, Any] = {
            "population": self.people,
            "infection": model.Infection(
                **{name: link(value) for name, value in course.items()},
                immunity_days=link.interpolated(lengths, places),
            ),
            "transmission": self._transmission(days),
            "severity": self._severity(days),
            "vaccination": vaccination._replace(
                rates=vaccination.rates * self.scenario.vaccination
            ),
            "scaling": self.scenario.scaling(self.dates),
        }
        return layout, model.Inputs(**values)

    def _transmission(self, days: np.ndarray) -> model.Transmission:
        study, link, section, size = (
            self.study,
            self._link,
            self.study.transmission,
            len(self.people),
        )
        ratios = self.data.arrays.get("contact_ratios", np.zeros(0)).reshape(-1, size, size)
        ratios = np.concatenate([np.ones((1, size, size)), ratios])
        week = np.maximum((days - study.day(section.first_week) + _WEEK - 1) // _WEEK, 0)
        jumps = study.jumps(self.until)
        values: dict[str, Any] = {
            "contacts": self.data.contacts * ratios[np.minimum(week, len(ratios) - 1)],
            "susceptibility": link([section.susceptibility_before, section.susceptibility_after]),
            "period": np.minimum(week, 1),
            "walk_sd": link(section.walk_sd),
            "jumps": link([name for _, name in jumps]),
            "jumped": 1.0 * (days[:, None] >= [study.day(date) for date, _ in jumps]),
        }
        return model.Transmission(**values)

    def _severity(self, days: np.ndarray) -> model.Severity:
        study, section, ramps = self.study, self.study.severity, self.study.ramps(self.until)
        since = days[:, None] - np.array([study.day(date) for date, _ in ramps]) + 1
        shifts = np.array([names for _, names in ramps], object).reshape(-1, len(self.people))
        mean = sum(delay.mean for delay in section.delays)
        sd = math.hypot(*(delay.sd for delay in section.delays))
        progress: Any = np.clip(since / section.ramp_days, 0, 1)
        delay = timeline.delay_kernel(mean, sd)
        return model.Severity(self._link(section.logits), self._link(shifts), progress, delay)

    @staticmethod
    def _counts(bound: Bound, parameters: Vector) -> Counts:
        inputs = bound.inputs_at(parameters)
        return timeline.counts_of(inputs, bound.layout, timeline.run(inputs))

    @property
    def risk(self) -> str:
        """The name of the event's chance, given infection."""
        return "ifr" if self.study.severity.event == "deaths" else "ihr"

    def measure(self, parameters: Vector, replay: Replay | None = None) -> tuple[Columns, Counts]:
        counts, history, destined, effective, naive = jax.device_get(
            _measured(self.bound, parameters)
        )
        columns = count_columns(self.study, self.series, counts, self.people)
        infections, everyone = history.infections.sum(1), self.people.sum()
        so_far = columns["infections"].cumsum()
        columns |= {
            "rt": naive,
            "rt_effective": effective,
            "prevalence": columns["pcr_positive"] / everyone,
            "ever_infected": 1 - history.never_infected.sum(1) / everyone,
            "infections_so_far": so_far,
            self.risk: quotient(destined.sum(1), columns["infections"]),
            f"{self.risk}_so_far": quotient(destined.sum(1).cumsum(), so_far),
        }
        for group, band in enumerate(map(key, self.study.groups) if len(self.people) > 1 else ()):
            columns[f"infections_{band}"] = infections[:, group]
            columns[f"{self.risk}_{band}"] = quotient(destined[:, group], infections[:, group])
        return columns, counts

    @property
    def averaged(self) -> dict[str, str]:
        suffixes = ["", "_so_far", *(f"_{key(band)}" for band in self.study.groups)]
        weights = {self.risk + suffix: f"infections{suffix}" for suffix in suffixes}
        weights |= dict.fromkeys(("rt", "rt_effective"), "infections")
        return weights | dict.fromkeys(("prevalence", "ever_infected"), POPULATION)


@program()
@with_loops_as_kernels
def _measured(
    bound: Bound, parameters: Vector
) -> tuple[Counts, timeline.History, Array, Array, Array]:
    inputs = bound.inputs_at(parameters)
    history = timeline.run(inputs)
    return (
        timeline.counts_of(inputs, bound.layout, history),
        history,
        timeline.risks(inputs.severity) * history.at_risk.sum(1),
        timeline.reproduction_numbers(inputs, history.open_to_infection),
        timeline.reproduction_numbers(inputs, inputs.population),
    )
