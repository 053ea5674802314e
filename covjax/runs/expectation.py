"""The mode of the expectation model's posterior, and its shape around there."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from covjax.errors import InputError
from covjax.inference.mode import LEAST_RISE, find_mode
from covjax.inference.score_matching import evaluations, learn, straighten
from covjax.inference.shear_fitting import fit_shear
from covjax.inference.straightening import Straightening
from covjax.runs.journal import Journal
from covjax.runs.starts import Start, from_the_data, initial_position
from covjax.studies import density
from covjax.studies.density import Bound
from covjax.studies.problem import Problem


class Rivals(NamedTuple):
    """Other peaks, nearly as high as the mode."""

    along: Int[np.ndarray, "rival"]
    """The parameter whose search found each."""
    highest: Float[np.ndarray, "rival parameter"]
    position: Float[np.ndarray, "rival parameter"]


class ModeFit(NamedTuple):
    parameters: Float[np.ndarray, "parameter"]
    log_likelihood: float
    straightening: Straightening
    settled: bool
    nearly_normal: bool
    rivals: Rivals | None


class _Gradient:
    """The log-posterior and its gradient, on the host, with a report of each evaluation."""

    def __init__(self, bound: Bound, stage: str, total: int | None, journal: Journal) -> None:
        self._bound, self._stage, self._total, self._journal = bound, stage, total, journal
        self._calls, self._best = 0, -np.inf

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = self._evaluate(position)
        self._calls += 1
        self._best = np.fmax(self._best, value)
        note = f"log-density {self._best:,.1f}"
        self._journal.report(self._stage, self._calls, self._total, note)
        return float(value), slope

    def of(self, bound: Bound) -> "_Gradient":
        """Go on counting, for other data."""
        self._bound, self._best = bound, -np.inf
        return self

    def _evaluate(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._journal.step(
            partial(density.log_posterior_and_gradient, self._bound, position)
        )


class _Probe(_Gradient):
    """It passes over results from other places, where another release fitted its shear."""

    def _evaluate(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        def evaluate() -> tuple:
            return *density.log_posterior_and_gradient(self._bound, position), position

        while True:
            value, slope, *place = self._journal.step(evaluate)
            if place and np.array_equal(place[0], position, equal_nan=True):
                return value, slope


def fit_mode(problem: Problem, seed: int, journal: Journal, start: Start | None = None) -> ModeFit:
    """The posterior's mode in unconstrained coordinates, and its shape around there."""
    bound, prior = problem.bound, problem.bound.prior
    if not problem.parameter_names:
        raise InputError("there is nothing to fit: no parameter with a prior affects this period")
    if problem.data.observations.empty:
        raise InputError(f"there are no observations for {problem.region} up to {problem.until}")
    journal.report("mode", 0, None, "compiling")
    position = initial_position(problem) if start is None else start.position
    if start is None and problem.study.starting_values == "data":
        position = from_the_data(problem, _Gradient(bound, "starting values", None, journal).of)
    gradient = _Gradient(bound, "mode", None, journal)
    if not np.isfinite(gradient(position)[0]):
        place = problem.first_impossible(prior.constrain(jnp.asarray(position))) or "the priors"
        raise InputError(f"the log-density at the starting values is not finite, first at {place}")
    rugged = [index for index, name in enumerate(problem.parameter_names) if name in problem.rugged]
    least_rise = LEAST_RISE if journal.follows("least rise") else 0.0
    mode = find_mode(gradient, position, rugged, None if start is None else start.scale, least_rise)
    rivals = None
    if mode.rivals and journal.follows("hops"):
        rivals = Rivals(*map(np.array, zip(*mode.rivals, strict=True)))
    parameters = prior.constrain(jnp.asarray(mode.position))
    nearly_normal = False
    if problem.study.ridges == "one":
        probe = _Gradient(bound, "curvature", evaluations(len(position)), journal)
        straightening, nearly_normal = straighten(probe, mode, seed)
    if not nearly_normal:
        probe = _Probe(bound, "ridges", None, journal)
        straightening, nearly_normal = fit_shear(probe, mode, seed, _regions(bound))
    return ModeFit(
        parameters=np.asarray(parameters),
        log_likelihood=float(density.log_likelihood(bound, parameters)),
        straightening=straightening,
        settled=mode.settled,
        nearly_normal=nearly_normal,
        rivals=rivals,
    )


def _regions(bound: Bound) -> Int[np.ndarray, "parameter"] | None:
    """Each parameter's region, from 1, and 0 for one that regions share."""
    if bound.members is None:
        return None
    members = np.asarray(bound.members)
    regions = np.zeros(members.max() + 1, int)
    regions[members] = np.arange(len(members))[:, None] + 1
    return regions * (np.bincount(members.ravel()) == 1)


def laplace_draws(
    problem: Problem, straightening: Straightening, seed: int, draws: int
) -> Float[np.ndarray, "draw parameter"]:
    """Draws from the normal approximation at the mode, taken in the straightened coordinates."""
    coordinates = jax.random.normal(jax.random.key(seed), (draws, len(problem.parameter_names)))
    return np.asarray(problem.bound.prior.constrain(straightening.position(coordinates)))


def learn_shape(
    problem: Problem,
    straightening: Straightening,
    positions: Float[np.ndarray, "draw parameter"],
    journal: Journal,
) -> Straightening:
    gradient = _Gradient(problem.bound, "curvature", len(positions), journal)
    return learn(straightening, positions, np.array([gradient(x)[1] for x in positions]))
