"""A study bound to one region's data."""

import datetime
from collections.abc import Mapping
from typing import Any, get_args

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from jaxtyping import Array, ArrayLike, Float, Key

from covjax.data.region import RegionData
from covjax.errors import InputError, unknown
from covjax.inference.particle_filter import FilterResult
from covjax.models.pathways.noise import NoiseKind
from covjax.models.pathways.timeline import Randomness
from covjax.studies import density, measuring
from covjax.studies.binding import make_inputs, make_layout, model_parameters
from covjax.studies.density import Bound, Vector
from covjax.studies.files import CENTRAL
from covjax.studies.filtering import find_guide, no_shocks, run_filter
from covjax.studies.panels import list_series, make_panels, observation_parameters
from covjax.studies.priors import JointPrior, day_number
from covjax.studies.schema import Study
from covjax.studies.trajectory import all_columns, count_columns
from covjax.studies.values import Linker
from covjax.transitions.moves import Sampler

Parameters = Mapping[str, ArrayLike]


class Problem:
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
    ) -> None:
        """With `last`, the model runs on past `until`, with every curve held level."""
        self.study, self.data, self.assumptions = study, data, assumptions
        self.region = data.region
        self.until = until or study.end
        last = last or self.until
        self.dates = pd.date_range(study.origin, last, name="date", unit="us")[1:]
        self.series = list_series(study)

        fitted_rows = data.observations[data.observations["date"] <= pd.Timestamp(self.until)]
        in_play = model_parameters(study, self.until)
        in_play += observation_parameters(self.series, fitted_rows)
        self._entries = {name: study.parameter(name) for name in study.parameter_names()}
        self._fixed = {
            name: day_number(entry.fixed, study.origin)
            for name, entry in self._entries.items()
            if entry.fixed is not None
        }
        priors = {name: study.prior(name) for name in self._entries if name not in self._fixed}
        self.priors = {name: prior for name, prior in priors.items() if name in in_play}
        self.parameter_names = list(self.priors)

        idle = {name: prior.initial for name, prior in priors.items()}
        link = Linker(self.parameter_names, idle | self._fixed)
        self.bound: Bound = jax.device_put(
            Bound(
                layout=make_layout(study, self.until, last),
                prior=JointPrior(list(self.priors.values())),
                inputs=make_inputs(study, data, link, self.until, last),
                panels=make_panels(
                    study, self.series, data.observations, data.population, link, last
                ),
            )
        )

    def __repr__(self) -> str:
        return (
            f"<Problem {self.study.name} ({self.assumptions}), {self.region}, to {self.until}: "
            f"{len(self.parameter_names)} parameters, {len(self.data.observations):,} observations>"
        )

    def vector(self, params: Parameters) -> Vector:
        """The values in the order of `parameter_names`, checked as far as they are known."""
        faults = [
            unknown("parameter", name, self._entries)
            for name in params
            if name not in self._entries
        ]
        if missing := [name for name in self.parameter_names if name not in params]:
            faults.append(
                f"no value for the parameter{'s' * (len(missing) > 1)} {', '.join(missing)}"
            )
        known: dict[str, Any] = {
            k: v for k, v in params.items() if not isinstance(v, jax.core.Tracer)
        }
        for name, value in known.items():
            if np.ndim(value) != 0 or np.asarray(value).dtype.kind not in "iuf":
                faults.append(f"{name} must be one number, not {value!r}")
            elif name in self._fixed and not np.isclose(value, self._fixed[name], atol=0):
                faults.append(f"{name} is {value}, but the study fixes it at {self._fixed[name]:g}")
            elif (prior := self.priors.get(name)) and not prior.lower <= value <= prior.upper:
                faults.append(f"{name} is {value}, outside {prior.lower:g} to {prior.upper:g}")
        if faults:
            raise InputError("\n".join(faults))
        values = [params[name] for name in self.parameter_names]
        return jnp.asarray(np.array(values, float) if len(known) == len(params) else values, float)

    def log_likelihood(self, params: Parameters) -> Float[Array, ""]:
        """The expectation model's log-likelihood. It works under `jit`, `grad` and `vmap`."""
        return density.log_likelihood(self.bound, self.vector(params))

    def log_likelihood_by_stream(self, params: Parameters) -> pd.Series:
        """The log-likelihood of each group of streams, and the total."""
        by_series = self._pointwise(self.vector(params)).sum(0)
        groups = [one.settings.group or one.stream for one in self.series]
        order = dict.fromkeys(stream.group or name for name, stream in self.study.streams.items())
        sums = pd.Series(by_series).groupby(groups).sum(skipna=False)[list(order)]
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
        draws = () if key is None else (jax.random.split(key, len(self.dates)), chosen)
        if measures:
            measured = measuring.measured_run(self.bound, vector, *draws)
            columns = all_columns(self.study, self.series, self.bound, measured)
            return pd.DataFrame(columns, index=self.dates)
        counts = np.asarray(density.daily_counts(self.bound, vector, *draws))
        columns = count_columns(self.study, self.series, counts, self.data.population)
        return pd.DataFrame(columns, index=self.dates)

    def basic_severity(self, params: Parameters) -> pd.DataFrame:
        """A row a variant: R0, IHR, HFR and IFR in a population with no immunity.

        `ihr`, `hfr` and `ifr` weight each age by its part in onward spread, and the columns that
        end in `_by_infections` by its share of infections. `r0` uses the variant's own infectious
        period; `r0_intrinsic` is the first variant's R0 times the advantage over it.
        """
        names = measuring.variant_names(self.study, self.bound.layout)
        values = measuring.basic_measures(self.study, self.bound, self.vector(params))
        return pd.DataFrame(values, pd.Index(names, name="variant"), list(measuring.BASIC))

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
        chosen, parameters = randomness(noise, binomial), self.vector(params)
        if not isinstance(particles, int | np.integer) or particles < 1:
            raise InputError(f"particles must be a whole number from 1 up, not {particles!r}")
        if guided and noise != "infections":
            raise InputError('the filter can be guided only with noise="infections"')
        guide = find_guide(self.bound, parameters, no_shocks(self.bound.layout)) if guided else None
        result = run_filter(self.bound, parameters, key, int(particles), chosen, guide)
        if not isinstance(result.failed_day, jax.core.Tracer):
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
        params: dict[str, Any] = {
            name: numpyro.sample(name, prior.distribution()) for name, prior in self.priors.items()
        }
        vector = jnp.stack(list(params.values()))
        numpyro.factor("log_likelihood", density.log_likelihood(self.bound, vector))


def randomness(noise: NoiseKind, binomial: Sampler) -> Randomness:
    """The user's choice of noise and sampler, checked."""
    for kind, name, known in (("noise", noise, NoiseKind), ("binomial sampler", binomial, Sampler)):
        if name not in get_args(known):
            raise InputError(unknown(kind, name, get_args(known)))
    return Randomness(noise, binomial)
