"""Before particle MCMC: a first guess at the stochastic posterior, and the filter's noise there."""

import math
import time
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from scipy.special import ndtr

from covjax.execution.progress import COMPILING, duration
from covjax.fitting.chains import forget, repeat
from covjax.fitting.laplace import parameters_and_prior
from covjax.fitting.screening import Screen, excess, fitted_screen
from covjax.fitting.settings import PARTICLES
from covjax.fitting.work import Work
from covjax.inference.particles.filter import FilterResult
from covjax.inference.particles.guiding import Shocks
from covjax.inference.particles.proposals import Points, Reference, with_draws, with_slopes
from covjax.inference.straightening.maps import Straightening
from covjax.store.format1_bend import stored_map
from covjax.studies.density import Bound, Vector
from covjax.studies.filtering import find_guide, lower_filter, no_shocks, run_filter
from covjax.studies.problem import Problem
from covjax.transitions.randomness import Randomness

TRIALS = 8
_SLOPES, _WEIGHTS = 24, 16
_ROUNDS, _PARAMETERS_A_ROUND = 5, 16
_CLOSE = 0.5
"""The sd of the log-density's excess over a normal's, at which more slopes would gain little."""
_FEWEST_PARTICLES, _MOST_PARTICLES = 32, 1_024
# A chain learns most for its time where the sd is near 1 (Doucet et al. 2015).
_GOOD_SD, _FAIR_SD = 0.9, 1.2
_STICKY_SD, _TOO_NOISY_TO_SCREEN = 4.0, 1.5


class Preparation(NamedTuple):
    """What all the chains of a run share."""

    reference: Reference
    shocks: Shocks | None = None
    """Where each search for the filter's guide starts, if it has one."""
    sd: float = math.nan
    """That of the log-likelihood estimate, at the reference's centre."""
    seconds_per_step: float = 0.0
    windows: int = 0
    """Of warm-up, so far."""
    tuned: bool = False
    particles: int = PARTICLES
    """Unless the user chose. A fit that stored no number had this one."""
    has_slopes: bool = False
    screen: Screen | None = None


class _Slopes(NamedTuple):
    rounds: int
    points: Points
    slopes: Points


class Filter(NamedTuple):
    shape: Straightening
    shocks: Shocks | None
    particles: int
    randomness: Randomness

    @classmethod
    def of(cls, work: Work, found: Preparation) -> "Filter":
        particles = work.settings.particles or found.particles
        chosen = Randomness(work.settings.noise_kind, "fast")
        return cls(stored_map(work.arrays), found.shocks, particles, chosen)

    def run(self, bound: Bound, key: jax.Array, parameters: Vector) -> FilterResult:
        # The search always starts from the same shocks: a guide that remembered the chain's past
        # would make the chain inexact.
        guide = None if self.shocks is None else find_guide(bound, parameters, self.shocks)
        return run_filter(bound, parameters, key, self.particles, self.randomness, guide)


def prepare(work: Work, draws: Float[np.ndarray, "draw coordinate"]) -> Preparation:
    """From NUTS's draws, in straightened coordinates."""
    unit = Reference(np.zeros(draws.shape[1]), np.eye(draws.shape[1]))
    of_nuts = with_draws(unit, draws, len(draws) / 2)
    if (found := work.get("pmcmc", Preparation)) is None:
        work.put(pmcmc=(found := _begin(work, Preparation(of_nuts, particles=_FEWEST_PARTICLES))))
    if not math.isnan(found.sd):
        return found

    if found.shocks is not None:
        while not (found := work.get("pmcmc", Preparation)).has_slopes:
            _learn_from_slopes(work, found)
    while True:
        sd, seconds = _noise(work, found)
        more = particles_for(sd, found.particles)
        if work.settings.particles or more == found.particles:
            break
        work.note(f"With {found.particles} particles the estimate's sd is {sd:.1f}: trying {more}.")
        work.put(pmcmc=(found := found._replace(particles=more)), **forget("filter trials"))
    screen = _screen(work, found, of_nuts) if sd < _TOO_NOISY_TO_SCREEN else None
    found = found._replace(sd=sd, seconds_per_step=seconds, screen=screen)
    work.put(pmcmc=found, **forget("proposals", "filter trials"))
    return found


def _learn_from_slopes(work: Work, found: Preparation) -> None:
    """One round. Noise lets an epidemic bend towards the data, and so moves the posterior."""
    (centre, scale), seen = found.reference, work.get("slopes", _Slopes)
    count, rounds = min(_SLOPES, work.settings.draws or _SLOPES), seen.rounds if seen else 0
    standard = np.random.default_rng([work.settings.seed, rounds]).normal(size=(count, len(centre)))
    points = centre + standard @ scale.T
    rows = repeat(work, "proposals", _most_probable, (Filter.of(work, found), points), count)
    finite = np.isfinite(rows).all(1)
    if finite.sum() < 2:
        work.put(pmcmc=found._replace(has_slopes=True), slopes=None, **forget("proposals"))
        return
    excess = (rows[:, 0] + (standard**2).sum(1) / 2)[finite]
    misfit = float(np.ptp(np.quantile(excess, [0.16, 0.84])) / 2)
    points, slopes = points[finite], rows[finite, 1:]
    if seen:
        points, slopes = np.vstack([seen.points, points]), np.vstack([seen.slopes, slopes])
    done = misfit < _CLOSE or rounds + 1 >= min(2 + len(centre) // _PARAMETERS_A_ROUND, _ROUNDS)
    found = found._replace(reference=with_slopes(found.reference, points, slopes), has_slopes=done)
    seen = None if done else _Slopes(rounds + 1, points, slopes)
    work.put(pmcmc=found, slopes=seen, **forget("proposals"))


def particles_for(sd: float, particles: int) -> int:
    """How many to use, given the sd with so many. It takes no timing, which would change draws."""
    if sd <= _FAIR_SD:
        return particles
    if particles * (sd / _STICKY_SD) ** 2 > _MOST_PARTICLES:
        # No number that we would use can help. A few particles that all fail prove little, though.
        return max(particles, PARTICLES) if math.isinf(sd) else particles
    return min(particles * 2 ** math.ceil(2 * math.log2(sd / _GOOD_SD)), _MOST_PARTICLES)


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


def _screen(work: Work, found: Preparation, of_nuts: Reference) -> Screen | None:
    (centre, scale), seed = found.reference, work.settings.seed
    count = min(_WEIGHTS, work.settings.draws or _WEIGHTS)
    points = centre + np.random.default_rng(seed).normal(size=(count, len(centre))) @ scale.T
    shared = Filter.of(work, found), of_nuts, points, seed
    estimates, excesses = repeat(work, "proposals", _both_densities, shared, count).T
    return fitted_screen(of_nuts, found.reference, points, estimates, excesses)


def best_acceptance(sd: float) -> float:
    """The share of perfect proposals that a chain accepts, with normal errors of this size."""
    return float(2 * ndtr(-sd / math.sqrt(2)))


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
        if sd <= _STICKY_SD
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
    key = jax.random.fold_in(jax.random.key(seed), _WEIGHTS**2 + number)
    estimate = chosen.run(problem.bound, key, parameters).log_likelihood + log_prior
    return np.array([estimate, excess(problem, chosen.shape, of_nuts, points[number])])


def _first_shocks(problem: Problem, chosen: Filter, point: Vector) -> Shocks | None:
    bound = problem.bound
    if chosen.randomness.noise != "infections" or (calm := no_shocks(bound)) is None:
        return None
    return find_guide(bound, parameters_and_prior(bound, chosen.shape, point)[0], calm).shocks


def _most_probable(problem: Problem, shared: tuple[Filter, Points], number: int) -> np.ndarray:
    """The log-posterior along the most probable noisy path, and then its slopes."""
    bound, shape, point = problem.bound, shared[0].shape, shared[1][number]
    (parameters, prior), transpose = jax.vjp(partial(parameters_and_prior, bound, shape), point)
    guide = find_guide(bound, parameters, shared[0].shocks)
    return np.append(guide.log_density + prior, transpose((guide.parameter_slope, 1.0))[0])


def _trial(problem: Problem, shared: tuple, number: int, check: bool = False) -> np.ndarray:
    (chosen, point, seed), began = shared, time.perf_counter()
    parameters = parameters_and_prior(problem.bound, chosen.shape, point)[0]
    result = chosen.run(
        problem.bound, jax.random.split(jax.random.key(seed), TRIALS)[number], parameters
    )
    if check:
        problem.check_filter(parameters, result, chosen.randomness)
    return np.array([float(result.log_likelihood), time.perf_counter() - began])
