"""A finished fit."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, UInt32

from covjax.data.output import write_csv
from covjax.data.parameters import write_parameters
from covjax.inference.straightening import Straightening
from covjax.models.pathways.noise import NoiseKind
from covjax.runs import posterior
from covjax.runs.convergence import Verdict, judge_chains, judge_mode, summarise
from covjax.runs.costs import Record, charging
from covjax.runs.outputs import RECORD, adding_to, new_output, write_json
from covjax.runs.packing import Arrays, save_problem, unpack, write_arrays
from covjax.runs.settings import Method
from covjax.studies.estimates import Estimates, estimates
from covjax.studies.problem import Problem

FORMAT_VERSION = 1

LABELS = {"mode": "Laplace approximation", "nuts": "NUTS", "pmcmc": "particle MCMC"}


@dataclass(eq=False, repr=False)
class Run:
    """A finished fit. Make one with `covjax.fit` or `covjax.open_run`."""

    problem: Problem
    mode: dict[str, float]
    draws: Float[np.ndarray, "chain draw parameter"]
    """The last stage's, in the order of `problem.parameter_names`."""
    stats: posterior.ByDraw
    """The last sampler's statistics, under ArviZ's names."""
    record: Record
    """Settings, versions and costs: the content of `run.json`."""
    _arrays: Arrays
    _estimates: Estimates | None = field(default=None)

    def __repr__(self) -> str:
        return (
            f"<Run {self.problem.study.name}, {self.problem.region}: {len(self.flat_draws):,} "
            f"draws by {self.label}. {self.verdict.headline}>"
        )

    @property
    def method(self) -> Method:
        return self.record["method"]

    @property
    def label(self) -> str:
        """Where the draws come from, in words."""
        return LABELS[self.method]

    @property
    def seed(self) -> int:
        return self.record["seed"]

    @property
    def noise(self) -> NoiseKind | None:
        """What was random in the fitted model; None for the expectation model."""
        return self.record["noise"]

    @property
    def flat_draws(self) -> Float[np.ndarray, "draw parameter"]:
        """One chain after another."""
        return self.draws.reshape(-1, self.draws.shape[-1])

    @property
    def nuts_draws(self) -> Float[np.ndarray, "chain draw parameter"] | None:
        """The NUTS stage's draws, which particle MCMC starts from."""
        return self._arrays.get("draws.parameters")

    @property
    def lineages(self) -> UInt32[np.ndarray, "draw day 2"] | None:
        """For particle MCMC, the keys that replay the trajectory of each of `flat_draws`."""
        keys = self._arrays.get("particle_draws.lineage")
        return None if keys is None else keys.reshape(-1, *keys.shape[2:])

    @property
    def straightening(self) -> Straightening:
        return unpack(self._arrays, "straightening", Straightening)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """By parameter: mean, sd, a 95% interval and the median, bulk ESS and R-hat."""
        return summarise(self.problem.parameter_names, self.draws, self.method != "mode")

    @cached_property
    def verdict(self) -> Verdict:
        if self.method == "mode":
            return judge_mode(self.record["mode_settled"])
        inexact = bool(self.record.get("reestimation"))
        return judge_chains(self.summary, self.stats, len(self.draws), inexact)

    @cached_property
    def posterior(self) -> Any:
        """The draws and the sampler's statistics, for ArviZ."""
        return posterior.to_arviz(self._groups())

    @property
    def estimates(self) -> Estimates:
        """Transmission, severity and immunity over time. They are computed on first use."""
        if self._estimates is None:
            with charging(self.record, "estimates"):
                self._estimates = estimates(
                    self.problem, self.flat_draws, lineages=self.lineages, noise=self.noise
                )
        return self._estimates

    def save(self, folder: Path | str, *, overwrite: bool = False) -> Path:
        """Write a folder that stands alone. `overwrite` replaces an earlier run, and nothing else.

        The draws are in place before the estimates are computed, and stay if those fail.
        """
        folder = Path(folder)
        self.save_draws(folder, overwrite=overwrite)
        self.save_estimates(folder)
        return folder

    def save_draws(self, folder: Path, *, overwrite: bool = False) -> None:
        """The first half of `save`: all but the estimates, which can be computed again."""
        with new_output(folder, overwrite, "run") as staged:
            with charging(self.record, "saving"):
                save_problem(self.problem, staged)
                write_parameters(self.mode, staged / "mode.csv")
                write_csv(self.summary, staged / "summary.csv")
                posterior.write_netcdf(self._groups(), staged / "posterior.nc")
                write_arrays(self._arrays, staged / "sampler.npz")
            self.record |= {"converged": self.verdict.converged, "verdict": str(self.verdict)}
            write_json(self.record, staged / RECORD)

    def save_estimates(self, folder: Path) -> None:
        """The second half of `save`."""
        with adding_to(folder):
            self.estimates.save(folder)
        write_json(self.record, folder / RECORD)

    def _groups(self) -> "dict[str, Any]":
        values = dict(
            zip(self.problem.parameter_names, np.moveaxis(self.draws, -1, 0), strict=True)
        )
        attributes = {"inference_library": "covjax", "method": self.label}
        return posterior.make_groups(values, self.stats, attributes)
