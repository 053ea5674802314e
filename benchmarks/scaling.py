"""Time and memory at ten times the particles and ten times the days, on the example study."""

import datetime
from functools import partial

import common
import jax
import numpy as np

import covjax
from covjax.problem import density
from covjax.problem.filtering import lower_filter
from covjax.transitions.randomness import Randomness

ROUNDS = 5


def costs(programs: list[tuple[jax.stages.Lowered, tuple]]) -> list[dict[str, float]]:
    """Each program's cost, and that over the first's. They take turns, as the machine drifts."""
    compiled = [lowered.compile() for lowered, _ in programs]
    calls = [partial(call, *given) for call, (_, given) in zip(compiled, programs, strict=True)]
    rounds = [[common.cpu_seconds(call) for call in calls] for _ in range(ROUNDS)]
    seconds = [min(times) for times in zip(*rounds, strict=True)]
    memory = [call.memory_analysis().temp_size_in_bytes / 1e6 for call in compiled]
    return [
        {
            "CPU seconds": time,
            "times the first's": time / seconds[0],
            "working memory, MB": size,
            "times its memory": size / memory[0],
        }
        for time, size in zip(seconds, memory, strict=True)
    ]


def main() -> None:
    arguments = common.options(__doc__).parse_args()
    base = covjax.load("example", until="2021-02-14" if arguments.tiny else None)
    parameters = base.vector({name: prior.initial for name, prior in base.priors.items()})
    days, few, key = len(base.dates), 2 if arguments.tiny else 192, jax.random.key(0)
    sizes = [(few, days), (10 * few, days), (few, 10 * days)][: 1 if arguments.tiny else None]
    bounds = {n: base.extended(base.study.origin + datetime.timedelta(n)).bound for _, n in sizes}

    noise = Randomness("infections", "fast")
    position = base.bound.prior.unconstrain(np.asarray(parameters))
    filters = [
        (lower_filter(bounds[n], particles, noise), (bounds[n], parameters, key, None))
        for particles, n in sizes
    ]
    gradients = [
        (density.log_posterior_and_gradient.lower(bound, position), (bound, position))
        for bound in bounds.values()
    ]
    labels = [{"what": "filter", "particles": particles, "days": n} for particles, n in sizes]
    labels += [{"what": "gradient", "days": n} for n in bounds]
    measured = costs(filters) + costs(gradients)
    rows = [label | cost for label, cost in zip(labels, measured, strict=True)]
    common.report(repr(base), rows, arguments.json)


if __name__ == "__main__":
    main()
