"""The filter and particle MCMC on an epidemic among 12 people, whose states can be listed."""

import json
import os
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from covjax.inference.particles import guiding, pmcmc
from covjax.inference.particles.filter import Stage, particle_filter
from covjax.inference.particles.proposals import (
    Reference,
    propose,
    screened,
    with_draws,
    with_slopes,
    with_weights,
)
from covjax.transitions.moves import MEAN, luck, random_moves

PEOPLE, FIRST_CASES, RECOVERY, REPORTED, BACKGROUND = 12, 2, 0.4, 0.8, 0.1
CASES = np.array([1.0, 0, 3, 4, 1, 0])
START = (jnp.array(PEOPLE - FIRST_CASES, float), jnp.array(FIRST_CASES, float))


def day(moves, log_beta, state, cases, shock=None):
    susceptible, infectious = state
    new = moves.binomial(susceptible, -jnp.expm1(-jnp.exp(log_beta) * infectious / PEOPLE))
    new = new if shock is None else new * jnp.exp(0.4 * shock)
    state = susceptible - new, infectious + new - moves.binomial(infectious, RECOVERY)
    return state, jax.scipy.stats.poisson.logpmf(cases, REPORTED * new + BACKGROUND)


def in_two_stages(advance):
    """The second stage holds its state in another shape."""

    def stacked(noise, state, cases):
        state, log_weight = advance(noise, state, cases)
        return jnp.stack(state), log_weight

    return [Stage(lambda state: state, CASES[:2], advance), Stage(jnp.stack, CASES[2:], stacked)]


def drawn(log_beta, sampler="fast"):
    return lambda key, state, cases: day(random_moves(key, sampler), log_beta, state, cases)


def run_filter(key, log_beta, particles=16, sampler="fast", **options):
    stage = Stage(lambda state: state, CASES, drawn(log_beta, sampler))
    return particle_filter(key, START, [stage], particles, **options)


def exact(log_beta):
    """The likelihood, and the mean number never infected given the data."""
    count = np.arange(PEOPLE + 1)
    chance = np.zeros((PEOPLE + 1, PEOPLE + 1))
    chance[PEOPLE - FIRST_CASES, FIRST_CASES] = 1
    s, i, new, stay = np.meshgrid(count, count, count, count, indexing="ij")
    move = stats.binom.pmf(new, s, -np.expm1(-np.exp(log_beta) * i / PEOPLE))
    move *= stats.binom.pmf(stay, i, 1 - RECOVERY)
    possible = (move > 0) & (s + i <= PEOPLE)
    s, i, new, stay, move = (x[possible] for x in (s, i, new, stay, move))
    for cases in CASES:
        flow = chance[s, i] * move * stats.poisson.pmf(cases, REPORTED * new + BACKGROUND)
        chance = np.zeros_like(chance)
        np.add.at(chance, (s - new, stay + new), flow)
    return chance.sum(), chance.sum(1) @ count / chance.sum()


def never_infected(log_beta, lineage):
    def step(state, today):
        return day(random_moves(today[0]), log_beta, state, today[1])

    return jax.lax.scan(step, START, (lineage, CASES))[0][0]


def log_prior(position):
    return -(position @ position) / 2


def estimate(key, position):
    result = run_filter(key, position[0])
    return log_prior(position) + result.log_likelihood, result.lineage


def assert_unbiased(run):
    result = jax.jit(jax.vmap(run))(jax.random.split(jax.random.key(0), 20_000))
    assert (result.effective_particles < 2.5).any(1).mean() > 0.2, "too little resampling to test"
    ratio = np.exp(result.log_likelihood) / exact(0.2)[0]
    error = ratio.std() / np.sqrt(len(ratio))
    assert abs(ratio.mean() - 1) < 3.5 * error < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["fast", "exact"])
def test_the_estimate_is_unbiased(sampler):
    assert_unbiased(partial(run_filter, log_beta=0.2, particles=5, sampler=sampler, batch_size=3))


@pytest.mark.slow
def test_the_guided_estimate_is_unbiased():
    def shocked(log_beta):
        return START, in_two_stages(lambda shock, *rest: day(MEAN, log_beta[0], *rest, shock))

    search = jax.jit(partial(guiding.find_guide, shocked))
    guide = search(jnp.array([0.2]), [jnp.zeros(2), jnp.zeros(4)])
    assert np.abs(guide.slopes[0][1]).max() > 0.1
    assert_unbiased(
        lambda key: particle_filter(
            key, *guiding.guided(START, in_two_stages(drawn(0.2)), guide), 5
        )
    )


@pytest.mark.slow
def test_choosing_keys_biases_neither_the_estimate_nor_the_path():
    def promise(key, cases):
        return luck(key, jnp.array([0.6 * (cases - 1)]))

    def run(key, promise):
        stages = [stage._replace(promise=promise) for stage in in_two_stages(drawn(0.2))]
        result = particle_filter(key, START, stages, 5)
        return jnp.exp(result.log_likelihood), never_infected(0.2, result.lineage)

    keys, (likelihood, spared) = jax.random.split(jax.random.key(0), 40_000), exact(0.2)
    estimates, paths = jax.jit(jax.vmap(partial(run, promise=promise)))(keys)
    ratio = estimates / likelihood
    assert abs(ratio.mean() - 1) < 3.5 * ratio.std() / np.sqrt(len(ratio)) < 0.05
    assert ratio @ paths / ratio.sum() == pytest.approx(spared, abs=0.03)


def test_a_guide_steadies_the_estimate_when_the_data_come_late():
    """A random walk is seen only on its 25th day, far from where it started."""

    def walk(shock, place, seen):
        return place + shock, seen * jax.scipy.stats.norm.logpdf(25.0, place + shock, 5.0)

    def model(advance):
        return jnp.zeros(()), [Stage(lambda place: place, np.arange(25) == 24, advance)]

    @jax.jit
    def estimates(keys):
        guide = guiding.find_guide(lambda _: model(walk), jnp.zeros(1), [jnp.zeros(25)])
        plain = model(lambda key, *rest: walk(jax.random.normal(key), *rest))
        guides = jax.tree.map(lambda x: jnp.stack([x, 0 * x]), guide)
        run = lambda guide, key: particle_filter(key, *guiding.guided(*plain, guide), 64)  # noqa: E731
        return jax.vmap(jax.vmap(run, (None, 0)), (0, None))(guides, keys).log_likelihood

    guided, unguided = estimates(jax.random.split(jax.random.key(0), 5000))
    ratio = np.exp(guided) / stats.norm.pdf(25, 0, np.sqrt(50))
    assert abs(ratio.mean() - 1) < 3 * ratio.std() / np.sqrt(len(ratio)) < 0.03
    assert guided.std() < 0.8 * unguided.std()


@pytest.mark.slow
@pytest.mark.parametrize("tilt", [None, lambda position: -jnp.tanh(2 * position[0])])
def test_the_chain_recovers_the_exact_posterior_and_trajectory(tilt):
    grid = np.linspace(-3, 3, 61)
    likelihood, spared = np.array([exact(value) for value in grid]).T
    weight = special.softmax(np.log(likelihood) - grid**2 / 2)
    mean = weight @ grid
    sd = np.sqrt(weight @ (grid - mean) ** 2)
    kernel = pmcmc.build_kernel(estimate)
    # Shifted and narrow: a chain that trusted it would be wrong.
    reference = Reference(np.array([mean + sd]), np.array([[0.8 * sd]]))

    move = partial(propose, reference, 0.8)

    def step(state, key):
        state, info = kernel(key, state, partial(screened, move, tilt) if tilt else move)
        return state, (state.position[0], never_infected(state.position[0], state.kept), info)

    def chain(key):
        # Any proposal is accepted from a state with no density.
        start = pmcmc.PMCMCState(jnp.zeros(1), -jnp.inf, jax.random.split(key, len(CASES)))
        return jax.lax.scan(step, start, jax.random.split(key, 700))[1]

    draws, replayed, info = jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(1), 64))
    assert info.is_accepted.mean() > 0.3
    assert draws[:, 50:].mean() == pytest.approx(mean, abs=0.05 * sd)
    assert draws[:, 50:].std() == pytest.approx(sd, rel=0.04)
    assert replayed[:, 50:].mean() == pytest.approx(weight @ spared, abs=0.08)


def test_a_reference_learns_from_draws_and_from_slopes():
    unit, random = Reference(np.zeros(2), np.eye(2)), np.random.default_rng(0)
    centre, sds, points = np.array([2, -1]), np.array([1.8, 1]), random.normal(size=(4000, 2))
    slopes = (centre - points) / sds**2
    slopes[:20] = 1e4  # beside a cliff
    learnt = with_draws(unit, centre + sds * points, 4000), with_slopes(unit, points, slopes)
    for reference in learnt:
        np.testing.assert_allclose(reference.centre, centre, atol=0.15)
        np.testing.assert_allclose(np.linalg.norm(reference.scale, axis=1), sds, rtol=0.05)
    np.testing.assert_allclose(with_draws(unit, centre + sds * points, 0).scale, np.eye(2))
    np.testing.assert_array_equal(with_draws(unit, points[:20] / 2, 20).centre, 0)


@pytest.mark.parametrize("distance", [0, 0.3])
def test_noisy_weights_shift_a_reference_as_far_as_they_show(distance):
    random, size = np.random.default_rng(0), 30
    start = Reference(np.ones(size), 2 * np.eye(size))
    standard, away = random.normal(size=(4 * size, size)), distance * random.normal(size=size)
    estimates = -((standard - away) ** 2).sum(1) / 2 + 0.6 * random.normal(size=4 * size)
    estimates[:2] = -np.inf, -1e4
    found = with_weights(start, 1 + 2 * standard, estimates)
    miss = (found.centre - 1) / 2 - away
    assert miss @ miss < 0.03 + 0.2 * away @ away


def test_rounds_of_fewer_slopes_than_parameters_find_a_normal():
    random, size = np.random.default_rng(0), 30
    loose = random.normal(size=(size, 5)) / 4
    precision, centre = np.linalg.inv(np.eye(size) + loose @ loose.T), loose @ np.ones(5)
    reference, points = Reference(np.zeros(size), np.eye(size)), np.empty((0, size))
    for _ in range(4):
        more = reference.centre + random.normal(size=(20, size)) @ reference.scale.T
        points = np.vstack([points, more])
        reference = with_slopes(reference, points, (centre - points) @ precision)
    np.testing.assert_allclose(reference.centre, centre, atol=0.05)
    standard = reference.scale.T @ precision @ reference.scale
    np.testing.assert_allclose(standard, np.eye(size), atol=0.05)


def test_a_day_of_zero_weights_is_named_and_gives_minus_infinity():
    fits = jnp.array([-1, -2, np.nan, -1, np.inf, -np.inf])
    stage = Stage(lambda x: x, fits, lambda _, x, fit: (x, fit))
    result = jax.jit(lambda key: particle_filter(key, 0.0, [stage], 4))(jax.random.key(0))
    assert result.log_likelihood == -np.inf
    assert result.failed_day == 2
    assert np.allclose(result.daily_log_likelihood, [-1, -2, -np.inf, -1, -np.inf, -np.inf])


def step_to(target, density, reestimation=0.0):
    """One step from 0, where the estimate was -100, with a proposal and estimate that are given."""
    kernel = pmcmc.build_kernel(lambda *_: (jnp.array(density), ()), reestimation)
    proposal = pmcmc.Proposal(jnp.array([target]), jnp.array(0.0))
    state = pmcmc.PMCMCState(jnp.zeros(1), jnp.array(-100.0), ())
    return kernel(jax.random.key(0), state, lambda *_: proposal)


@pytest.mark.parametrize(
    ("target", "density"), [(1.0, np.nan), (1.0, np.inf), (1.0, -np.inf), (np.nan, 0.0)]
)
def test_a_proposal_that_is_not_finite_is_rejected(target, density):
    state, info = step_to(target, density)
    assert (state.position[0], state.log_density) == (0, -100)
    assert info.acceptance_rate == 0


def test_reestimation_replaces_the_estimate_without_moving():
    assert step_to(1.0, -900.0)[0].log_density == -100
    state, info = step_to(1.0, -900.0, reestimation=1.0)
    assert (state.position[0], state.log_density) == (0, -900)
    assert info.is_reestimated
    assert not info.is_accepted


@pytest.mark.slow
def test_batches_and_devices_change_nothing():
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=3", "JAX_PLATFORMS": "cpu"}
    environment = os.environ | flags | {"JAX_ENABLE_X64": "1"}
    output = subprocess.check_output([sys.executable, __file__], env=environment)
    devices, together, spread = json.loads(output)
    assert devices == 3
    assert spread == pytest.approx(together, rel=1e-12)


if __name__ == "__main__":
    # The number of devices is fixed when JAX starts, so this runs in a process of its own.
    def outcome(**options):
        result = jax.jit(partial(run_filter, particles=50, **options))(jax.random.key(2), 0.2)
        keys = jax.random.key_data(result.lineage)
        return result.daily_log_likelihood.tolist() + keys.ravel().tolist()

    spread = outcome(batch_size=3, batch_numbers=13, devices=jax.devices())
    print(json.dumps([jax.device_count(), outcome(), spread]))


def test_a_screened_proposal_and_its_acceptance_lower_for_cuda_without_calling_the_host():
    kernel = pmcmc.build_kernel(lambda key, at: (jax.random.normal(key) - at @ at, ()))
    move = partial(propose, Reference(np.zeros(2), np.eye(2)), 0.5)
    step = jax.jit(partial(kernel, propose=partial(screened, move, jnp.sum)))
    state = pmcmc.PMCMCState(jnp.zeros(2), jnp.zeros(()), ())
    module = jax.export.export(step, platforms=["cuda"])(jax.random.key(0), state).mlir_module()
    assert "cusolver" in module
    assert "callback" not in module
