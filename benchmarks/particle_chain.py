"""How well particle MCMC mixes: acceptance and effective draws for its CPU time."""

import sys
import time

import numpy as np
from blackjax.diagnostics import effective_sample_size
from common import has_england, load_problem, options, report, yardstick

from covjax.runs import expectation, particles


def progress(stage, done, total, note):
    if done % 50 == 0:
        print(f"{stage} {done}/{total or '?'} {note}", file=sys.stderr)


def main():
    parser = options(__doc__)
    parser.add_argument("--until", default="2020-09-16", help="the last day of England's data")
    parser.add_argument("--draws", type=int, default=300)
    parser.add_argument("--particles", type=int, default=192)
    parser.add_argument("--noise", default="infections", choices=["infections", "all"])
    arguments = parser.parse_args()
    tiny = arguments.tiny
    problem, _ = load_problem(tiny, arguments.until if has_england(tiny) else None)
    settings = particles.ParticleSettings(arguments.draws, arguments.particles, arguments.noise)
    if tiny:
        settings = settings._replace(draws=8, particles=8, trials=2)

    straightening = expectation.fit_mode(problem, 0, progress).straightening
    if tiny:
        coordinates = np.random.default_rng(0).normal(size=(20, len(problem.parameter_names)))
    else:
        chains = expectation.warm_up(problem, straightening, 0, [0], progress)
        coordinates = expectation.sample(problem, straightening, chains, 250, progress)[
            1
        ].coordinates

    began = time.process_time()
    prepared = particles.prepare(problem, straightening, coordinates, settings, 0, progress)
    print(particles.outlook(prepared, settings), file=sys.stderr)
    chain = particles.warm_up(problem, prepared, settings, 0, 0, progress)
    _, draws = particles.sample(problem, prepared, settings, chain, settings.draws, progress)
    minutes = (time.process_time() - began) / 60
    effective = np.asarray(effective_sample_size(draws.parameters[None]))
    row = {
        "steps": settings.draws,
        "sd of estimate": prepared.sd,
        "acceptance": float(draws.accepted.mean()),
        "median ESS": float(np.median(effective)),
        "least ESS": float(effective.min()),
        "CPU minutes after NUTS": minutes,
    }
    title = f"Particle MCMC, {settings.particles} particles, noise={settings.noise}: {problem!r}"
    report(title, [row], arguments.json, yardstick=yardstick())


if __name__ == "__main__":
    main()
