"""A study bound to one region's data: what is the same for every model."""

import copy
import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Key

from covjax.arguments import as_date, as_key, as_path, as_plain, flag, one_of
from covjax.compiling.tracing import is_traced
from covjax.data.region import RegionData
from covjax.errors import InputError
from covjax.findings import Finding
from covjax.inference.particles.filter import FilterResult
from covjax.inference.particles.guiding import ROUGHLY
from covjax.models.columns import BASIC, Columns, count_columns
from covjax.problem import density
from covjax.problem.checks import doses, meanings, names, settings, streams
from covjax.problem.coordinates import JointPrior
from covjax.problem.density import Bound, Vector
from covjax.problem.display import problem_html
from covjax.problem.filtering import find_guide, no_shocks, run_filter
from covjax.problem.hooks import ModelHooks
from covjax.problem.observed.panels import (
    list_series,
    make_panels,
    observation_parameters,
    quantity_weights,
)
from covjax.problem.observed.reporting import completeness
from covjax.problem.parameters import Parameters, as_vector, check_filter_choices
from covjax.study.priors import STANDARD, Parameter, Regional, day_number
from covjax.study.processes import with_future_steps
from covjax.study.scenario import Scenario
from covjax.study.scenario_files import checked_scenario, read_scenarios
from covjax.study.schema import CENTRAL, Study
from covjax.study.values import Linker, filled_for_each, parameters_in
from covjax.transitions.moves import Sampler
from covjax.transitions.randomness import NoiseKind, Randomness, randomness


class Problem(ModelHooks):
    """A study bound to one region's data. Make one with `covjax.load`.

    Methods take `params`, a mapping with every name in `parameter_names`. It may also hold the
    study's parameters that the period leaves out, which are ignored.
    """

    def __init__(
        self,
        study: Study,
        data: RegionData,
        assumptions: str = CENTRAL,
        until: datetime.date | None = None,
        *,
        last: datetime.date | None = None,
        observed: pd.DataFrame | None = None,
    ) -> None:
        """With `last`, the model runs on past `until`, with transmission and severity held level.

        `observed` stands in for the data's observations in deciding which parameters are fitted.
        """
        self.study, self.data, self.assumptions = study, data, assumptions
        self.region = data.region
        self.until = until or study.until or study.end
        self.last = last or self.until
        self.dates = pd.date_range(study.origin, self.last, name="date", unit="us")[1:]
        self.series = list_series(study)
        self.scenario = study.SCENARIO()
        self.notes = list(data.notes)
        """What the user should know of how the inputs were taken."""

        rows = data.observations if observed is None else observed
        rows = rows[rows["date"] <= pd.Timestamp(self.until)]
        in_play = self._model_parameters() + observation_parameters(
            study, self.series, rows, self.until
        )
        self._entries = {name: study.parameter(name) for name in study.parameter_names()}
        in_play += [parent for name in in_play for parent in self._entries[name].parents]
        self._fixed = {
            name: day_number(entry.fixed, study.origin)
            for name, entry in self._entries.items()
            if entry.fixed is not None
        }
        people = dict(zip(study.groups, self.people, strict=True))
        priors = {n: study.prior(n, people) for n in self._entries if n not in self._fixed}
        self.priors = {name: prior for name, prior in priors.items() if name in in_play}
        self.parameter_names = list(self.priors)

        idle = {name: prior.initial for name, prior in priors.items()}
        self._link = Linker(self.parameter_names, idle | self._fixed)
        layout, inputs = self._model()
        panels = make_panels(
            study, self.series, data, self.people, self._link, self.until, self.dates, rows
        )
        prior = JointPrior.of(self.priors)
        bound = Bound(self._counts, layout, prior, inputs, panels, stochastic=self.STOCHASTIC)
        self.bound: Bound = jax.device_put(bound)
        self.notes += self._notes()

    def __repr__(self) -> str:
        return (
            f"<Problem {self.study.name} ({self.assumptions}), {self.region}, to {self.until}: "
            f"{len(self.parameter_names)} parameters, {len(self.data.observations):,} observations>"
        )

    def _repr_html_(self) -> str:
        return problem_html(repr(self)[1:-1], self.data.observations, self.priors)

    @property
    def warnings(self) -> list[Finding]:
        """What the user should know of the study and its data before trusting a result."""
        own = [*self._faults(), *self._cautions()]
        return list(dict.fromkeys([*self.data.warnings, *own]))

    def check(self) -> None:
        """Refuse a study that can only give a wrong result. `warnings` has the same causes."""
        if faults := dict.fromkeys(map(str, self._faults())):
            raise InputError("\n".join(f"study {self.study.name}: {fault}" for fault in faults))

    def caps_reached(self, draws: Float[np.ndarray, "draw parameter"]) -> list[Finding]:
        """Where these values of the parameters pass what the model can do, or what makes sense."""
        return list(dict.fromkeys(meanings.caps_reached(self, draws)))

    # A model adds its own to `caps_reached` and to these three.

    def _faults(self) -> Iterator[Finding]:
        """What can only give a wrong result."""
        for kind in (meanings, names, streams):
            yield from kind.faults(self)

    def _cautions(self) -> Iterator[Finding]:
        """What in the study or `scenario` cannot act in the period, or may not be meant."""
        for kind in (meanings, settings, streams, doses):
            yield from kind.cautions(self)
        yield from settings.of_scenario(self)

    def _notes(self) -> Iterator[str]:
        """What was left out or changed, as the study probably meant."""
        yield from settings.notes(self)
        yield from names.notes(self)

    @property
    def latent_names(self) -> list[str]:
        """The parameters that are standard normal steps, and of no interest one by one."""
        return [name for name in self.parameter_names if self._entries[name] is STANDARD]

    @property
    def scale_names(self) -> list[str]:
        """The parameters that say how far a latent step, or a region's score, moves the model."""
        walks = [(w.sd, w.persistence, w.common) for w in self.study.processes.values()]
        spreads = [e.spread for e in self._entries.values() if isinstance(e.spread, str)]
        scales = {*parameters_in(walks), *spreads} & set(self._entries)
        scales |= {parent for name in scales for parent in self._entries[name].parents}
        return [name for name in self.parameter_names if name in scales]

    def continued(self, seed: Sequence[int]) -> Self:
        """This extended problem, with the steps that its walks take after `until` drawn.

        With one seed, all regions take the same common steps.
        """
        drawn = copy.copy(self)
        inputs, panels = with_future_steps(
            (self.bound.inputs, self.bound.panels), seed, self.region
        )
        drawn.bound = replace(self.bound, inputs=inputs, panels=panels)
        return drawn

    def completeness(self, draws: Float[np.ndarray, "draw parameter"]) -> np.ndarray:
        """With the axes `draw day series`: the share of its final value that each count has."""
        shares = completeness(self.series, self.data, self._link, self.until, self.dates)
        return filled_for_each(shares, draws).swapaxes(1, 2)

    def entry_of(self, name: str) -> Parameter:
        """What the study's `parameters` say of this one."""
        return self._entries[name]

    def extended(self, last: datetime.date, data: RegionData | None = None) -> Self:
        """The same parameters, in a model that runs on to `last`."""
        last = as_date("last", last)
        if last < self.until:
            raise InputError(f"last: {last} is before the problem's last day, {self.until}")
        return type(self)(self.study, data or self.data, self.assumptions, self.until, last=last)

    def under(
        self, scenario: str | Mapping[str, Any] | Scenario, file: Path | str | None = None
    ) -> Self:
        """This problem under a scenario: the study's or the file's of that name, or a table."""
        if isinstance(scenario, str):
            path = None if file is None else as_path("file", file)
            scenario = read_scenarios(self.study, path, [scenario])[scenario]
        elif file is not None:
            raise InputError("file: it is read only for a scenario that is given by name")
        elif isinstance(scenario, Mapping | pd.Series):
            scenario = checked_scenario(self.study, as_plain(scenario), "the scenario")
        elif not isinstance(scenario, self.study.SCENARIO):
            raise InputError(f"scenario must be a name or a dict of its keys, not {scenario!r:.60}")
        changed = copy.copy(self._ahead)
        vars(changed).pop("_ahead", None)
        changed.scenario, changed.notes = scenario, list(self.data.notes)
        layout, inputs = changed._model()
        changed.bound = replace(changed.bound, layout=layout, inputs=jax.device_put(inputs))
        changed.notes += changed._notes()
        return changed

    def vector(self, params: Parameters) -> Vector:
        """The values in the order of `parameter_names`, checked as far as they are known."""
        return as_vector(params, self.priors, self._fixed, self._entries)

    def log_likelihood(self, params: Parameters) -> Float[Array, ""]:
        """The expectation model's log-likelihood. It works under `jit`, `grad` and `vmap`."""
        return density.log_likelihood(self.bound, self.vector(params))

    def log_likelihood_by_stream(self, params: Parameters) -> pd.Series:
        """The log-likelihood of each group of streams, and the total."""
        by_series = self._pointwise(self.vector(params)).sum(0)
        groups = [one.settings.group or one.stream for one in self.series]
        order = dict.fromkeys(stream.group or name for name, stream in self.study.streams.items())
        sums = pd.Series(by_series).groupby(groups).sum(skipna=False)[list(order)]
        sums = sums.rename({"total": "total (stream)"})
        sums["total"] = by_series.sum()
        return sums.rename("log_likelihood").rename_axis("stream")

    def first_impossible(self, parameters: Vector, counts: Array | None = None) -> str | None:
        """The first date and stream whose log-likelihood is not finite, if there is one."""
        cells = np.argwhere(~np.isfinite(self._pointwise(parameters, counts)))
        if len(cells) == 0:
            return None
        day, one = cells[0][0], self.series[cells[0][1]]
        return f"{self.dates[day].date()}, stream {one.stream}, ages {one.band}"

    def _pointwise(self, parameters: Vector, counts: Array | None = None) -> np.ndarray:
        if counts is None:
            counts = density.daily_counts(self.bound, parameters)
        return np.asarray(density.pointwise_log_likelihood(self.bound, parameters, counts))

    def simulate(
        self,
        params: Parameters,
        key: Key[Array, ""] | None = None,
        *,
        noise: NoiseKind = "all",
        binomial: Sampler = "fast",
        measures: bool = True,
    ) -> pd.DataFrame:
        """A row a day: the expectation model or, with a key, one stochastic run.

        Without `measures` (R, severity and immunity) it has the counts alone, and is quicker. The
        two draw in different shapes under `noise="all"`, so one key gives them different runs.
        """
        chosen, vector = randomness(noise, binomial), self.vector(params)
        if key is not None:
            self.require_noise("a stochastic run")
            key = as_key("key", key)
        draws = () if key is None else (jax.random.split(key, len(self.dates)), chosen)
        if flag("measures", measures):
            return pd.DataFrame(self._columns(vector, *draws), index=self.dates)
        counts = np.asarray(density.daily_counts(self.bound, vector, *draws))
        columns = count_columns(self.study, self.series, counts, self.people)
        return pd.DataFrame(columns, index=self.dates)

    def simulation_tables(self, params: Parameters) -> dict[str, pd.DataFrame]:
        """What `covjax simulate` writes, by the name of its file."""
        by_stream = self.log_likelihood_by_stream(params).to_frame()
        return {"trajectory": self.simulate(params), "log_likelihood": by_stream}

    def expected(self, params: Parameters, quantity: str) -> Float[Array, "day"]:
        """One of the expectation model's daily counts. It works under `jit`, `grad` and `vmap`."""
        one_of("quantity", quantity, [*self.study.quantities, *self.study.SUMS])
        weights = quantity_weights(self.study, quantity, np.ones(len(self.people)))
        return jnp.tensordot(density.many_counts(self.bound, self.vector(params)[None])[0], weights)

    def _columns(self, parameters: Vector, *draws: Any) -> Columns:
        return self.measure(parameters)[0]

    def require_noise(self, what: str) -> None:
        if not self.STOCHASTIC:
            raise InputError(f"the {self.study.model} model is deterministic: {what} needs noise")

    def basic_severity(self, params: Parameters) -> pd.DataFrame:
        """A row a variant: R0, IHR, HFR and IFR in a population with no immunity.

        `ihr`, `hfr` and `ifr` weight each age by its part in onward spread, and the columns that
        end in `_by_infections` by its share of infections. `r0` uses the variant's own infectious
        period; `r0_intrinsic` is the first variant's R0 times the advantage over it.
        """
        values = self.basic_measures(self.vector(params))
        return pd.DataFrame(values, pd.Index(self.variants, name="variant"), list(BASIC))

    def particle_filter(
        self,
        params: Parameters,
        key: Key[Array, ""],
        particles: int = 192,
        noise: NoiseKind = "all",
        binomial: Sampler = "fast",
        *,
        guided: bool = False,
    ) -> FilterResult:
        """Estimate the stochastic model's likelihood, without bias. It works under `jit`.

        `guided`, for noise on infections, looks ahead to later data: a steadier estimate for more
        time. If every particle fails, the estimate is -inf under `jit`, and an error outside it.
        """
        self.require_noise("a particle filter")
        chosen, parameters = randomness(noise, binomial), self.vector(params)
        check_filter_choices(particles, noise, guided)
        key = as_key("key", key)
        start = no_shocks(self.bound) if guided else None
        if guided and start is None:
            raise InputError(f"the filter cannot be guided for this {self.study.model} study")
        guide = find_guide(self.bound, parameters, start, ROUGHLY) if guided else None
        result = run_filter(self.bound, parameters, key, int(particles), chosen, guide)
        if not is_traced(result.failed_day):
            self.check_filter(parameters, result, chosen)
        return result

    def check_filter(self, parameters: Vector, result: FilterResult, chosen: Randomness) -> None:
        """If every particle had zero weight, say where, by replaying one of them."""
        if result.failed_day < 0:
            return
        counts = density.daily_counts(self.bound, parameters, result.lineage, chosen)
        place = (
            self.first_impossible(parameters, counts) or self.dates[int(result.failed_day)].date()
        )
        raise InputError(f"every particle has zero weight at these parameters, first at {place}")

    def numpyro_model(self) -> None:
        """A sample site for each parameter, and the expectation model's likelihood as a factor."""
        import numpyro

        params: dict[Any, Any] = {}
        for name in sorted(self.priors, key=lambda name: isinstance(self.priors[name], Regional)):
            if isinstance(prior := self.priors[name], Regional):
                own = prior.given(params[prior.names[0]], params.get(prior.names[1], prior.spread))
            else:
                own = prior.distribution()
            params[name] = numpyro.sample(name, own)
        vector = jnp.stack([params[name] for name in self.priors])
        numpyro.factor("log_likelihood", density.log_likelihood(self.bound, vector))
