"""Time and memory at ten times the particles and ten times the days, on the example study."""

import datetime
from functools import partial

import common
import jax

import covjax
from covjax.models.pathways.timeline import Randomness
from covjax.studies import density
from covjax.studies.pathways.filtering import run_filter


def cost(function: jax.stages.Wrapped, *arguments: object) -> dict[str, float]:
    compiled = function.lower(*arguments).compile()
    return {
        "CPU seconds": common.cpu_seconds(lambda: compiled(*arguments), repeats=3),
        "working memory, MB": compiled.memory_analysis().temp_size_in_bytes / 1e6,
    }


def main() -> None:
    arguments = common.options(__doc__).parse_args()
    base = covjax.load("example", until="2021-02-14" if arguments.tiny else None)
    parameters = base.vector({name: prior.initial for name, prior in base.priors.items()})
    days, few, rows = len(base.dates), 2 if arguments.tiny else 192, []
    sizes = [(few, days), (10 * few, days), (few, 10 * days)]
    for particles, length in sizes[:1] if arguments.tiny else sizes:
        last = base.study.origin + datetime.timedelta(length)
        bound = base.extended(last).bound
        noise = Randomness("infections", "fast")
        filtering = jax.jit(partial(run_filter, particles=particles, randomness=noise))
        row = {"what": "filter", "particles": particles, "days": length}
        rows.append(row | cost(filtering, bound, parameters, jax.random.key(0)))
        if particles == few:
            gradient = jax.jit(jax.grad(density.log_likelihood, argnums=1))
            rows.append({"what": "gradient", "days": length} | cost(gradient, bound, parameters))
    common.report(repr(base), rows, arguments.json)


if __name__ == "__main__":
    main()
