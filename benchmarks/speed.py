"""The likelihood, its gradient, compiling, and the particle filter, against sircovid."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import common
import jax
import numpy as np


def compile_gradient(tiny: bool) -> None:
    """Print the CPU seconds of a first and of a later gradient, as a user would ask for them."""
    problem, params = common.load_problem(tiny)
    gradient = partial(jax.jit(jax.value_and_grad(problem.log_likelihood)), params)
    print(common.cpu_seconds(gradient), common.cpu_seconds(gradient, repeats=10))


def gradient_rows(tiny: bool) -> list[tuple[str, float]]:
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, __file__, "--child", *["--tiny"] * tiny]
        environment = {**os.environ, "JAX_COMPILATION_CACHE_DIR": cache}
        (cold, later), (warm, _) = (
            map(float, subprocess.check_output(command, env=environment).split()) for _ in range(2)
        )
    return [
        ("value and gradient", later),
        ("compiling the gradient", cold - later),
        ("the same in a second process", warm - later),
    ]


def main() -> None:
    parser = common.options(__doc__)
    parser.add_argument("--only", choices=["expectation", "infections", "all"])
    parser.add_argument("--filter-runs", type=int, default=12, help="runs behind the sd")
    parser.add_argument("--child", action="store_true", help="used by this script itself")
    arguments = parser.parse_args()
    if arguments.child:
        return compile_gradient(arguments.tiny)

    unit, rows = common.yardstick(), []
    problem, params = common.load_problem(arguments.tiny)
    particles = 8 if arguments.tiny else 192

    def add(what: str, seconds: float, peer: float | None = None) -> None:
        row = {"what": what, "CPU seconds": seconds, "yardsticks": seconds / unit}
        if peer is not None and common.has_england(arguments.tiny):
            row["times as fast as sircovid"] = peer * unit / seconds
        rows.append(row)

    if arguments.only in (None, "expectation"):
        likelihood = common.cpu_seconds(lambda: problem.log_likelihood(params), repeats=11)
        add("log-likelihood", likelihood, common.SIRCOVID_LOG_LIKELIHOOD)
        for what, seconds in gradient_rows(arguments.tiny):
            add(what, seconds)

    for noise, runs in (("all", 2), ("infections", 2 if arguments.tiny else arguments.filter_runs)):
        if arguments.only not in (None, noise):
            continue
        estimates: list[float] = []

        def run_filter(noise: str = noise, estimates: list[float] = estimates) -> None:
            key = jax.random.key(len(estimates))
            result = problem.particle_filter(params, key, particles=particles, noise=noise)
            estimates.append(float(result.log_likelihood))

        seconds = common.cpu_seconds(run_filter, runs)
        add(
            f"filter, {particles} particles, {noise}", seconds, common.SIRCOVID_PARTICLE * particles
        )
        rows[-1] |= {"runs": runs, "mean": np.mean(estimates), "sd": np.std(estimates, ddof=1)}
    return common.report(repr(problem), rows, arguments.json, yardstick=unit)


if __name__ == "__main__":
    main()
