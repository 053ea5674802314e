"""The likelihood, its gradient, compiling, and the particle filter, against sircovid."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import common
import jax
import numpy as np

from covjax.problem import density


def time_gradient(tiny: bool, caller: str) -> None:
    """Print the CPU seconds of a first and of a later gradient: a fit's, or one in a user's jit."""
    problem, params = common.load_problem(tiny)
    gradient = partial(jax.jit(jax.value_and_grad(problem.log_likelihood)), params)
    if caller == "fit":
        position = problem.bound.prior.unconstrain(np.asarray(problem.vector(params)))
        gradient = partial(density.log_posterior_and_gradient, problem.bound, position)
    print(common.cpu_seconds(gradient), common.cpu_seconds(gradient, repeats=10))


def gradient_rows(tiny: bool) -> list[tuple[str, float]]:
    def in_a_new_process(caller: str, cache: str) -> tuple[float, float]:
        command = [sys.executable, __file__, "--child", caller, *["--tiny"] * tiny]
        environment = {**os.environ, "JAX_COMPILATION_CACHE_DIR": cache}
        first, later = map(float, subprocess.check_output(command, env=environment).split())
        return first - later, later

    with tempfile.TemporaryDirectory() as cache:
        (cold, later), (warm, again), (in_jit, _) = (
            in_a_new_process(caller, cache) for caller in ("fit", "fit", "user")
        )
    return [
        ("value and gradient", min(later, again)),
        ("compiling the gradient", cold),
        ("the same in a second process", warm),
        ("compiling it inside a caller's jit", in_jit),
    ]


def main() -> None:
    parser = common.options(__doc__)
    parser.add_argument("--only", choices=["expectation", "infections", "all"])
    parser.add_argument("--filter-runs", type=int, default=12, help="runs behind the sd")
    parser.add_argument("--child", choices=["fit", "user"], help="used by this script itself")
    arguments = parser.parse_args()
    if arguments.child:
        return time_gradient(arguments.tiny, arguments.child)

    yardsticks, rows = [common.yardstick()], []
    problem, params = common.load_problem(arguments.tiny)
    particles = 8 if arguments.tiny else 192

    def add(what: str, seconds: float, peer: float | None = None) -> None:
        rows.append({"what": what, "CPU seconds": seconds, "yardsticks": None, "peer": peer})
        if not arguments.tiny:
            yardsticks.append(common.yardstick())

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

    # A slow moment would lengthen the yardstick and flatter every ratio, so take the shortest.
    unit = min(yardsticks)
    for row in rows:
        row["yardsticks"] = row["CPU seconds"] / unit
        if (peer := row.pop("peer")) and common.has_england(arguments.tiny):
            row["times as fast as sircovid"] = peer / row["yardsticks"]
    return common.report(repr(problem), rows, arguments.json, yardstick=unit)


if __name__ == "__main__":
    main()
