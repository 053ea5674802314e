"""Where the filter's noise comes from when every move is drawn, on London's first wave.

Rows that move something by its means, or leave out streams, are of other models. They bound what
any exact treatment of those moves or streams could gain.
"""

from collections.abc import Callable
from dataclasses import replace
from unittest.mock import patch

import common
import jax
import numpy as np

import covjax
from covjax.compiling.trials import OPTIONS
from covjax.inference.particles import guiding
from covjax.inference.particles.filter import particle_filter
from covjax.models.pathways.equations import step
from covjax.models.pathways.equations.hospital import advance_hospital
from covjax.problem import filtering
from covjax.problem.density import Bound
from covjax.transitions.moves import MEAN
from covjax.transitions.randomness import Randomness

PARTICLES = 192
ALL, BUT_SEVERE = "all", "all but severe illness"
DEATHS = ("deaths_hosp", "deaths_comm")
RISKS_OF_DEATH = ("p_H_D", "p_ICU_D", "p_W_D", "p_G_D", "p_G_D_2")


def filter_with(drawn: str) -> Callable:
    def estimate(bound: Bound, parameters: jax.Array, key: jax.Array, guide: object) -> jax.Array:
        def by_means(*arguments: object) -> object:
            return advance_hospital(*arguments[:-1], MEAN)

        with patch.object(step, "advance_hospital", advance_hospital if drawn == ALL else by_means):
            model = filtering._stages(bound, Randomness("all", "fast"), parameters)
            model = model if guide is None else guiding.guided(*model, guide)
            return particle_filter(key, *model, PARTICLES).log_likelihood

    return jax.jit(estimate, compiler_options=OPTIONS)


def without(problem: covjax.Problem, streams: tuple[str, ...]) -> Bound:
    kept, panels = np.array([one.stream not in streams for one in problem.series]), []
    for panel in problem.bound.panels:
        own, kept = np.split(kept, [panel.observed.present.shape[1]])
        panels.append(panel.on(panel.observed._replace(present=panel.observed.present & own)))
    return replace(problem.bound, panels=tuple(panels))


def guide_by_transmission(bound: Bound, parameters: jax.Array) -> guiding.Guide:
    """A slope in a ward that is nearly empty would swamp the rest, so those are left out."""
    guide = filtering.find_guide(bound, parameters, filtering.no_shocks(bound), guiding.CLOSELY)
    [slope] = guide.slopes
    state = slope.state._replace(hospital=jax.tree.map(np.zeros_like, slope.state.hospital))
    return guide._replace(slopes=[slope._replace(state=state)])


def main() -> None:
    parser = common.options(__doc__)
    parser.add_argument("--runs", type=int, default=20)
    arguments = parser.parse_args()
    if not common.has_england(arguments.tiny):
        return print("This needs England's data. Nothing was run.")
    problem, params = common.load_problem(False, "2020-09-16")
    filters = {drawn: filter_with(drawn) for drawn in (ALL, BUT_SEVERE)}
    guide = guide_by_transmission(problem.bound, problem.vector(params))

    def row(drawn: str, left_out: tuple = (), guided: bool = False, risk: float = 1) -> dict:
        values = params | {name: risk * params[name] for name in RISKS_OF_DEATH}
        given = without(problem, left_out), problem.vector(values)
        keys = jax.random.split(jax.random.key(0), arguments.runs)
        found = [float(filters[drawn](*given, key, guide if guided else None)) for key in keys]
        by_stream = problem.log_likelihood_by_stream(values)
        return {
            "drawn": drawn,
            "left out": " ".join(left_out),
            "guided": guided,
            "risks of death, times": risk,
            "mean": np.mean(found),
            "sd": np.std(found, ddof=1),
            "expectation model": None if left_out else float(by_stream["total"]),
        }

    rows = [
        row(ALL),
        row(ALL, guided=True),
        row(ALL, DEATHS),
        row(ALL, (*DEATHS, "admissions")),
        row(ALL, (*DEATHS, "admissions", "icu", "general", "beds")),
        row(BUT_SEVERE),
        row(BUT_SEVERE, guided=True),
        *(row(ALL, risk=risk) for risk in (0.85, 1.15, 1.3)),
    ]
    return common.report("The log-likelihood estimate", rows, arguments.json, particles=PARTICLES)


if __name__ == "__main__":
    main()
