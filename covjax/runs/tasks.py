"""The pieces of a fit that a worker can be given. Each takes arrays and gives arrays."""

from collections.abc import Callable
from typing import Any

from covjax.inference.straightening import Straightening
from covjax.runs import expectation, particles
from covjax.runs.expectation import Chains, Progress
from covjax.runs.packing import Arrays, pack, unpack
from covjax.runs.particles import ParticleSettings, Preparation
from covjax.studies.problem import Problem


def _mode(problem: Problem, progress: Progress, given: Arrays, seed: int) -> Arrays:
    evaluations = 0

    def count(stage: str, done: int, total: int | None, note: str = "") -> None:
        nonlocal evaluations
        evaluations += done > 0
        progress(stage, done, total, note)

    found = expectation.fit_mode(problem, seed, count)
    return pack(**found._asdict(), evaluations=evaluations)


def _warm_up(
    problem: Problem, progress: Progress, given: Arrays, seed: int, numbers: list[int]
) -> Arrays:
    straightening = unpack(given, "straightening", Straightening)
    return pack(chains=expectation.warm_up(problem, straightening, seed, numbers, progress))


def _sample(problem: Problem, progress: Progress, given: Arrays, draws: int) -> Arrays:
    straightening = unpack(given, "straightening", Straightening)
    chains = unpack(given, "chains", Chains)
    chains, made = expectation.sample(problem, straightening, chains, draws, progress)
    return pack(chains=chains, draws=made)


def _prepare(
    problem: Problem, progress: Progress, given: Arrays, seed: int, chosen: dict[str, Any]
) -> Arrays:
    straightening, settings = (
        unpack(given, "straightening", Straightening),
        ParticleSettings(**chosen),
    )
    starts = given["draws.coordinates"]
    return pack(
        preparation=particles.prepare(problem, straightening, starts, settings, seed, progress)
    )


def _particle_warm_up(
    problem: Problem,
    progress: Progress,
    given: Arrays,
    seed: int,
    number: int,
    chosen: dict[str, Any],
) -> Arrays:
    preparation, settings = unpack(given, "preparation", Preparation), ParticleSettings(**chosen)
    return pack(
        particle_chain=particles.warm_up(problem, preparation, settings, seed, number, progress)
    )


def _particle_sample(
    problem: Problem, progress: Progress, given: Arrays, chosen: dict[str, Any]
) -> Arrays:
    preparation, settings = unpack(given, "preparation", Preparation), ParticleSettings(**chosen)
    chain = unpack(given, "particle_chain", particles.ParticleChain)
    chain, made = particles.sample(problem, preparation, settings, chain, settings.draws, progress)
    return pack(particle_chain=chain, particle_draws=made)


TASKS: dict[str, Callable[..., Arrays]] = {
    "mode": _mode,
    "warm-up": _warm_up,
    "sampling": _sample,
    "particle trials": _prepare,
    "particle warm-up": _particle_warm_up,
    "particle sampling": _particle_sample,
}
