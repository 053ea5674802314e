"""The likelihood, its gradient and the filter in this Python and in others, taking turns."""

import importlib
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack

import common
import jax
import numpy as np

import covjax

PARTICLES = 56
TURNS = {
    "log-likelihood": 30,
    "a fit's gradient": 30,
    "a caller's gradient": 30,
    "filter, infections": 3,
    "filter, all": 4,
}


def serve(tiny: bool) -> None:
    """Answer each line that names a piece of work with its CPU seconds and its result."""
    problem, params = common.load_problem(tiny)
    # The last release kept its densities elsewhere.
    folder = "problem" if hasattr(covjax, "define_model") else "studies"
    density = importlib.import_module(f"covjax.{folder}.density")
    position = problem.bound.prior.unconstrain(np.asarray(problem.vector(params)))

    in_a_jit = jax.jit(jax.value_and_grad(problem.log_likelihood))

    def work(what: str) -> float:
        if what == "log-likelihood":
            return float(problem.log_likelihood(params))
        if what == "a caller's gradient":
            return float(in_a_jit(params)[0])
        if what == "a fit's gradient":
            return float(density.log_posterior_and_gradient(problem.bound, position)[0])
        options = {"particles": PARTICLES, "noise": what.removeprefix("filter, ")}
        return float(problem.particle_filter(params, jax.random.key(0), **options).log_likelihood)

    print(json.dumps({"python": sys.version.split()[0], "jax": jax.__version__}))
    for line in sys.stdin:
        start = time.process_time()
        result = work(line.strip())
        print(json.dumps([time.process_time() - start, result]))


def ask(child: subprocess.Popen, what: str) -> list[float]:
    print(what, file=child.stdin, flush=True)
    return json.loads(child.stdout.readline())


def main() -> None:
    parser = common.options(__doc__)
    parser.add_argument("pythons", nargs="*", help="other interpreters that have covjax")
    parser.add_argument("--only", action="append", choices=list(TURNS))
    parser.add_argument("--serve", action="store_true", help="used by this script itself")
    arguments = parser.parse_args()
    if arguments.serve:
        return serve(arguments.tiny)

    rows = []
    with ExitStack() as stack:
        cold = {"JAX_COMPILATION_CACHE_DIR": stack.enter_context(tempfile.TemporaryDirectory())}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        command = ["-u", __file__, "--serve", *["--tiny"] * arguments.tiny]
        environment = os.environ | ({} if arguments.tiny else cold)
        children = [
            stack.enter_context(subprocess.Popen([python, *command], env=environment, **pipes))
            for python in [sys.executable, *arguments.pythons]
        ]
        settings = [json.loads(child.stdout.readline()) for child in children]
        chosen = {what: TURNS[what] for what in arguments.only or TURNS}
        for what, turns in ({"log-likelihood": 1} if arguments.tiny else chosen).items():
            # By turn, interpreter, and seconds or result. The first turn compiles.
            answers = np.array([[ask(child, what) for child in children] for _ in range(1 + turns)])
            for setting, (seconds, results) in zip(
                settings, answers.transpose(1, 2, 0), strict=True
            ):
                usual = np.median(seconds[1:])
                times = {
                    "median": usual,
                    "over the first": np.median(seconds[1:] / answers[1:, 0, 0]),
                    "least": min(seconds[1:]),
                    "compiling": seconds[0] - usual,
                }
                rows.append({"what": what, **times, "result": f"{results[0]:.6f}", **setting})
    return common.report(
        "CPU seconds", rows, arguments.json, particles=PARTICLES, yardstick=common.yardstick()
    )


if __name__ == "__main__":
    main()
