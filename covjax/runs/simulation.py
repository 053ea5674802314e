"""The files of a simulation with given parameters."""

from pathlib import Path

import jax
import pandas as pd

from covjax.data.output import replacing, write_csv
from covjax.models.pathways.timeline import Randomness
from covjax.runs.expectation import Progress
from covjax.studies.problem import Parameters, Problem


def write_expectation(problem: Problem, params: Parameters, folder: Path) -> pd.DataFrame:
    """Write what the expectation model gives, and return its log-likelihoods."""
    by_stream = problem.log_likelihood_by_stream(params).to_frame()
    write_csv(problem.simulate(params), folder / "trajectory.csv")
    write_csv(by_stream, folder / "log_likelihood.csv")
    write_csv(problem.basic_severity(params), folder / "basic_severity.csv")
    return by_stream


def write_stochastic_runs(
    problem: Problem,
    params: Parameters,
    folder: Path,
    runs: int,
    seed: int,
    randomness: Randomness,
    progress: Progress,
) -> None:
    """Each run is written as it is made, and is the same however many follow it."""
    progress("runs", 0, runs, "compiling")
    noise, binomial = randomness
    with replacing(folder / "simulations.csv") as path, path.open("w", encoding="utf-8") as file:
        for run in range(1, runs + 1):
            key = jax.random.fold_in(jax.random.key(seed), run)
            counts = problem.simulate(
                params, key, noise=noise, binomial=binomial, measures=False
            ).reset_index()
            counts.insert(0, "run", run)
            counts.to_csv(
                file, index=False, header=run == 1, float_format="%.12g", lineterminator="\n"
            )
            progress("runs", run, runs, "")
