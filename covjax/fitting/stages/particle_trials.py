"""Before particle MCMC: trial runs of the filter, to choose its particles and foresee the run."""

import math
import time

import jax
import numpy as np
from jaxtyping import Float

from covjax.execution.progress import COMPILING, duration
from covjax.fitting.chains import forget, repeat
from covjax.fitting.stages import particle_slopes
from covjax.fitting.stages.laplace import parameters_and_prior
from covjax.fitting.stages.particle_filter import Filter, Preparation, excess
from covjax.fitting.work import Work
from covjax.inference.particles.guiding import CLOSELY, Shocks
from covjax.inference.particles.proposals import Reference, with_draws, with_weights
from covjax.inference.particles.screening import fitted_screen
from covjax.inference.particles.sizing import (
    FEWEST_PARTICLES,
    PARTICLES,
    STICKY_SD,
    TOO_NOISY_TO_WEIGH,
    best_acceptance,
    particles_for,
)
from covjax.models.days import Vector
from covjax.problem.filtering import find_guide, lower_filter, no_shocks
from covjax.problem.problem import Problem

TRIALS = 8
_FEWEST_WEIGHTS, _WEIGHTS_A_PARAMETER = 16, 4
_FIRST_KEY = 256
"""Lower numbers make the keys of the trials and the chains."""


def prepare(work: Work, draws: Float[np.ndarray, "draw coordinate"]) -> Preparation:
    """From NUTS's draws, in straightened coordinates."""
    unit = Reference(np.zeros(draws.shape[1]), np.eye(draws.shape[1]))
    of_nuts = with_draws(unit, draws, len(draws) / 2)
    if (found := work.get("pmcmc", Preparation)) is None:
        work.put(pmcmc=(found := _begin(work, Preparation(of_nuts, particles=FEWEST_PARTICLES))))
    if not math.isnan(found.sd):
        return found

    if found.shocks is not None:
        found = particle_slopes.learn(work)
    found = _enough_particles(work, found)
    if found.sd < TOO_NOISY_TO_WEIGH:
        found = _weighed(work, found, of_nuts)
    work.put(pmcmc=found, **forget("proposals", "filter trials"))
    return found


def try_again(work: Work, found: Preparation) -> Preparation:
    """The filter may be noisier where warm-up has taken the reference."""
    work.put(pmcmc=(found := _enough_particles(work, found)), **forget("filter trials"))
    return found


def _enough_particles(work: Work, found: Preparation) -> Preparation:
    while True:
        sd, seconds = _noise(work, found)
        more = particles_for(sd, found.particles)
        if work.settings.particles or more == found.particles:
            return found._replace(sd=sd, seconds_per_step=seconds)
        work.note(f"With {found.particles} particles the estimate's sd is {sd:.1f}: trying {more}.")
        work.put(pmcmc=(found := found._replace(particles=more)), **forget("filter trials"))


def _begin(work: Work, found: Preparation) -> Preparation:
    work.progress("proposals", 0, None, COMPILING)
    chosen = Filter.of(work, found)
    compiling = [work.submit(_compile_filter, chosen)] if work.pool.can_compile_ahead else []
    shocks = work.do("proposals", _first_shocks, chosen, found.reference.centre)
    if compiling:
        work.first_of("proposals", compiling)
    return found._replace(shocks=shocks)


def _noise(work: Work, found: Preparation) -> tuple[float, float]:
    """The sd of the estimate at the reference's centre, and the seconds that one takes."""
    shared = Filter.of(work, found), found.reference.centre, work.settings.seed
    estimates, seconds = repeat(work, "filter trials", _trial, shared, TRIALS).T
    is_last_try = work.settings.particles or found.particles >= PARTICLES
    if is_last_try and not np.isfinite(estimates).any():
        work.do("filter trials", _trial, shared, 0, True)
    sd = float(np.std(estimates, ddof=1)) if np.isfinite(estimates).all() else math.inf
    return sd, float(seconds.min())


def _weighed(work: Work, found: Preparation, of_nuts: Reference) -> Preparation:
    """After a round of estimates. Slopes leave out how many paths are near the most probable."""
    (centre, scale), seed = found.reference, work.settings.seed
    count = max(_FEWEST_WEIGHTS, _WEIGHTS_A_PARAMETER * len(centre))
    count = min(count, work.settings.draws or count)
    points = centre + np.random.default_rng(seed).normal(size=(count, len(centre))) @ scale.T
    shared = Filter.of(work, found), of_nuts, points, seed
    estimates, excesses = repeat(work, "proposals", _both_densities, shared, count).T
    found = found._replace(reference=with_weights(found.reference, points, estimates))
    if not found.has_slopes:
        # These points are as narrow as NUTS's, and the two posteriors may part beyond them.
        return found
    screen = fitted_screen(of_nuts, found.reference, points, estimates, excesses)
    return found._replace(screen=screen)


def outlook(found: Preparation, particles: int, noise: str, steps: int) -> str:
    """What the measured noise and time mean for the run, in words."""
    sd, seconds = found.sd, found.seconds_per_step
    text = (
        f"With {particles} particles and noise={noise}, the log-likelihood estimate has a standard "
        f"deviation of about {sd:,.1f} ({TRIALS} trials). A step takes about {seconds:.2g} s, so "
        f"a chain's first {steps:,} will take about {duration(steps * seconds)}. "
    )
    if sd <= 2:
        return text + (
            "That noise is low enough for the chain to move: it can accept up to "
            f"{best_acceptance(sd):.0%} of its proposals."
        )
    fate = (
        "often stick"
        if sd <= STICKY_SD
        else "hardly move, and its draws will not be the posterior's"
    )
    text += f"The chain will {fate}: it mixes well only below about 2. "
    if sd <= 10:
        return text + f"That would take roughly {particles * (sd / 1.5) ** 2:,.0f} particles."
    if noise == "all":
        return text + "With noise=infections the estimate is far steadier."
    return text + "Fit a shorter period, or use the NUTS draws."


def _compile_filter(problem: Problem, chosen: Filter) -> None:
    guided = chosen.randomness.noise == "infections" and no_shocks(problem.bound) is not None
    lower_filter(problem.bound, chosen.particles, chosen.randomness, guided).compile()


def _both_densities(problem: Problem, shared: tuple, number: int) -> np.ndarray:
    chosen, of_nuts, points, seed = shared
    parameters, log_prior = parameters_and_prior(problem.bound, chosen.shape, points[number])
    key = jax.random.fold_in(jax.random.key(seed), _FIRST_KEY + number)
    estimate = chosen.run(problem.bound, key, points[number], parameters).log_likelihood + log_prior
    return np.array([estimate, excess(problem, chosen.shape, of_nuts, points[number])])


def _first_shocks(problem: Problem, chosen: Filter, point: Vector) -> Shocks | None:
    bound = problem.bound
    if chosen.randomness.noise != "infections" or (calm := no_shocks(bound)) is None:
        return None
    parameters = parameters_and_prior(bound, chosen.shape, point)[0]
    return find_guide(bound, parameters, calm, CLOSELY).shocks


def _trial(problem: Problem, shared: tuple, number: int, check: bool = False) -> np.ndarray:
    (chosen, point, seed), began = shared, time.perf_counter()
    parameters = parameters_and_prior(problem.bound, chosen.shape, point)[0]
    key = jax.random.split(jax.random.key(seed), TRIALS)[number]
    result = chosen.run(problem.bound, key, point, parameters)
    if check:
        problem.check_filter(parameters, result, chosen.randomness)
    return np.array([float(result.log_likelihood), time.perf_counter() - began])
