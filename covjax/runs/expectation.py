"""The stages of a fit that use the expectation model: the mode, and NUTS."""

from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Bool, Float, Int

from covjax.errors import InputError
from covjax.inference import nuts
from covjax.inference.mode import LEAST_RISE, find_mode
from covjax.inference.score_matching import evaluations, learn, straighten, unbent_map
from covjax.inference.shear import Shear
from covjax.inference.shear_fitting import fit_shear
from covjax.inference.straightening import Straightening
from covjax.programs import program
from covjax.runs.journal import Journal
from covjax.runs.starts import Start, from_the_data, initial_position
from covjax.studies import density
from covjax.studies.density import Bound, Vector
from covjax.studies.priors import JointPrior
from covjax.studies.problem import Problem

Chains = nuts.Chain
"""Chains' states, along a leading axis."""


class ModeFit(NamedTuple):
    parameters: Float[np.ndarray, "parameter"]
    log_likelihood: float
    straightening: Straightening
    settled: bool
    nearly_normal: bool


class Draws(NamedTuple):
    parameters: Float[np.ndarray, "chain draw parameter"]
    coordinates: Float[np.ndarray, "chain draw coordinate"]
    log_density: Float[np.ndarray, "chain draw"]
    diverging: Bool[np.ndarray, "chain draw"]
    steps: Int[np.ndarray, "chain draw"]
    acceptance_rate: Float[np.ndarray, "chain draw"]
    energy: Float[np.ndarray, "chain draw"]


class _Step(NamedTuple):
    chains: Chains
    transition: nuts.Transition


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


def _log_density(bound: Bound, straightening: Straightening, coordinates: Vector) -> Vector:
    position = straightening.position(coordinates)
    return density.log_posterior(bound, position) + straightening.log_jacobian(coordinates)


@program("devices")
def _advance(
    bound: Bound, straightening: Straightening, chains: Chains, devices: tuple[jax.Device, ...]
) -> _Step:
    """A transition of every chain: vmapped, and shared among the devices."""

    def on_one_device(bound: Bound, straightening: Straightening, chains: Chains) -> tuple:
        log_density = partial(_log_density, bound, straightening)
        # A shear leaves narrow places in the tails, which a short warm-up may not visit.
        target = nuts.USUAL_ACCEPTANCE if straightening.shear is None else nuts.CAUTIOUS_ACCEPTANCE
        advance = partial(nuts.advance, log_density, acceptance=target, widths=straightening.widths)
        if len(chains.position) > 1:
            return jax.vmap(advance)(chains)
        return jax.tree.map(lambda x: x[None], advance(jax.tree.map(lambda x: x[0], chains)))

    if len(devices) == 1:
        return _Step(*on_one_device(bound, straightening, chains))
    whole, split = PartitionSpec(), PartitionSpec("chain")
    shared = jax.shard_map(
        on_one_device,
        mesh=Mesh(np.array(devices), ("chain",)),
        in_specs=(whole, whole, split),
        out_specs=split,
        check_vma=False,
    )
    return _Step(*shared(bound, straightening, chains))


def _run(
    problem: Problem,
    straightening: Straightening,
    chains: Chains,
    transitions: int,
    stage: str,
    journal: Journal,
) -> tuple[Chains, nuts.Transition]:
    available, count = jax.local_devices(), len(chains.position)
    used = max(n for n in range(1, len(available) + 1) if count % n == 0)
    advance, history = partial(_advance, problem.bound, straightening), []
    for done in range(1, transitions + 1):
        step = partial(advance, chains, tuple(available[:used]))
        chains, transition = journal.step(step, _Step)
        history.append(transition)
        journal.report(stage, done, transitions)
    return chains, jax.tree.map(lambda *rows: np.stack(rows, axis=1), *history)


def warm_up(
    problem: Problem,
    straightening: Straightening,
    seeds: Sequence[Sequence[int]],
    length: int,
    journal: Journal,
    positions: Float[np.ndarray, "chain parameter"] | None = None,
    tuning: np.ndarray | None = None,
    stage: str = "warm-up",
) -> tuple[Chains, Float[np.ndarray, "chain draw parameter"]]:
    """Start a chain from each seed, at `positions` or else at random, and tune it.

    `tuning` is an earlier chain's. The path that this returns is in unconstrained coordinates.
    """
    journal.report(stage, 0, length, "compiling")
    states = []
    for index, seed in enumerate(seeds):
        key = reduce(jax.random.fold_in, seed[1:], jax.random.key(seed[0]))
        state = _start(problem, straightening, key, None if positions is None else positions[index])
        state = state._replace(transitions=jnp.asarray(nuts.WARM_UP - length))
        states.append(state if tuning is None else state._replace(tuning=jnp.asarray(tuning)))
    chains = jax.tree.map(lambda *rows: np.stack(rows), *states)
    chains, made = _run(problem, straightening, chains, length, stage, journal)
    return chains, np.asarray(straightening.position(made.position))


def compile_sampler(problem: Problem) -> None:
    """Put one chain's transition in the cache of compiled programs."""
    zeros = np.zeros(len(problem.parameter_names))
    shear = Shear.none(len(zeros)) if problem.study.ridges == "many" else None
    unbent = unbent_map(zeros, zeros + 1, np.eye(len(zeros)))
    straightening = jax.device_get(unbent._replace(shear=shear))
    chain = nuts.init(jax.random.key(0), *map(jnp.asarray, (zeros, 0.0, zeros)))
    chains = jax.tree.map(lambda row: np.stack([row]), chain)
    _advance.lower(problem.bound, straightening, chains, tuple(jax.local_devices()[:1])).compile()


def learn_shape(
    problem: Problem,
    straightening: Straightening,
    positions: Float[np.ndarray, "draw parameter"],
    journal: Journal,
) -> Straightening:
    gradient = _Gradient(problem.bound, "curvature", len(positions), journal)
    return learn(straightening, positions, np.array([gradient(x)[1] for x in positions]))


def _start(
    problem: Problem, straightening: Straightening, key: jax.Array, position: np.ndarray | None
) -> nuts.Chain:
    start_key, chain_key = jax.random.split(key)
    if position is None:
        coordinates = jax.random.normal(start_key, (len(problem.parameter_names),))
    else:
        coordinates = _coordinates(straightening, position)
    position = np.asarray(straightening.position(coordinates))
    found = density.log_posterior_and_gradient(problem.bound, position)
    return nuts.init(chain_key, coordinates, *_pull_back(straightening, coordinates, *found))


_coordinates = jax.jit(Straightening.coordinates)
_pull_back = jax.jit(Straightening.pull_back)


def sample(
    problem: Problem, straightening: Straightening, chains: Chains, draws: int, journal: Journal
) -> tuple[Chains, Draws]:
    """Continue tuned chains."""
    chains, made = _run(problem, straightening, chains, draws, "sampling", journal)
    # One at a time, since the rounding of a matrix product depends on how many rows it has.
    prior = problem.bound.prior
    parameters = [[_parameters(prior, straightening, x) for x in chain] for chain in made.position]
    return chains, Draws(np.array(parameters), *map(np.asarray, (made.position, *made[2:])))


@jax.jit
def _parameters(prior: JointPrior, straightening: Straightening, coordinates: Vector) -> Vector:
    return prior.constrain(straightening.position(coordinates))
