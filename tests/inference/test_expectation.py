import os
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import covjax
from covjax.inference import nuts
from covjax.inference.mode import find_mode
from covjax.inference.score_matching import straighten
from covjax.inference.straightening import Bend, Straightening


def on_host(log_density):
    both = jax.jit(jax.value_and_grad(log_density))
    return lambda position: jax.device_get(both(position))


def ridge(x):
    """x0 and x2 are standard normal; x1 follows a parabola in x0, to within 0.01."""
    return -(x[0] ** 2 + ((x[1] - x[0] - 0.1 * x[0] ** 2) / 0.01) ** 2 + x[2] ** 2) / 2


def test_the_search_backs_off_from_values_that_are_not_finite():
    mode = find_mode(on_host(lambda x: (jnp.log(0.3 - x) + 20 * x).sum()), np.array([-0.5, 0.1]))
    np.testing.assert_allclose(mode.position, 0.25, atol=1e-3)
    assert mode.settled


def test_a_rugged_coordinate_is_searched_past_a_cliff():
    gradient = on_host(lambda x: -50 * (x @ x) + 20 * jax.nn.sigmoid(-200 * (x[0] + 0.4)))
    start = np.array([0.5, 0.5])
    assert find_mode(gradient, start).log_density == pytest.approx(0, abs=1e-3)
    assert find_mode(gradient, start, rugged=[0]).log_density > 10


def test_any_straightening_is_inverted_and_has_the_jacobian_it_claims():
    normal = np.random.default_rng(0).normal
    bend = jax.tree.map(lambda x: 0.1 * normal(size=x.shape), Bend.none(4))
    ones = np.ones(4)
    straightening = Straightening(ones, ones, np.array([2, 0, 3]), bend, 0 * ones, np.eye(4))
    for point in jnp.asarray(4 * normal(size=(4, 4))):
        np.testing.assert_allclose(straightening.straight(straightening.position(point)), point)
        volume = np.linalg.slogdet(jax.jacfwd(straightening.position)(point))[1]
        assert straightening.log_jacobian(point) == pytest.approx(volume)


@pytest.mark.slow
def test_nuts_crosses_a_thin_bent_ridge_in_a_few_steps():
    gradient = on_host(ridge)
    bent = jax.device_put(straighten(gradient, find_mode(gradient, np.array([1.0, 0, 1])), 0)[0])

    def log_density(point):
        return ridge(bent.position(point)) + bent.log_jacobian(point)

    start = jnp.zeros(3)
    chain = nuts.init(jax.random.key(0), start, *jax.value_and_grad(log_density)(start))
    advance = partial(nuts.advance, log_density)
    made = jax.lax.scan(lambda state, _: advance(state), chain, length=4100)[1]
    draws = bent.position(made.position[nuts.WARM_UP :])
    np.testing.assert_allclose(draws.mean(0), [0, 0.1, 0], atol=0.07)
    np.testing.assert_allclose(draws.std(0), [1, np.sqrt(1.02), 1], atol=0.07)
    assert made.steps.mean() < 12


@pytest.mark.slow
def test_a_fit_recovers_the_posterior_found_by_quadrature(tiny_study, tmp_path):
    (tmp_path / "two.toml").write_text(
        f"extends = '{tiny_study}'\n"
        "parameters.beta2 = { fixed = 0.35 }\nparameters.dispersion = { fixed = 0.03 }\n"
    )
    problem = covjax.load(tmp_path / "two.toml", data=tiny_study.parent, until="2021-01-25")
    summary = covjax.fit(problem, draws=1500, workers=0, progress=False).summary

    axes = np.linspace(0.3, 1.4, 150), np.linspace(0.005, 0.6, 150)
    grid = dict(zip(("beta1", "p_severe"), (x.ravel() for x in np.meshgrid(*axes)), strict=True))
    likelihood = jax.lax.map(problem.log_likelihood, grid)
    weights = np.exp(np.asarray(likelihood - likelihood.max()))
    for name, values in grid.items():
        weights = weights * problem.priors[name].density(values)
    for name, values in grid.items():
        mean = np.average(values, weights=weights)
        sd = np.sqrt(np.average((values - mean) ** 2, weights=weights))
        assert summary.loc[name, "mean"] == pytest.approx(mean, abs=0.08 * sd)
        assert summary.loc[name, "sd"] == pytest.approx(sd, rel=0.08)


ON_DEVICES = """
import sys, jax, numpy as np, covjax
from covjax.inference import nuts
from covjax.inference.straightening import Bend, Straightening
from covjax.runs import hamiltonian

problem = covjax.load(sys.argv[1])
origin, ones = problem.bound.prior.unconstrain([0.85, 0.35, 0.1, 0.03]), np.ones(4)
plain = Straightening(origin, 0.01 * ones, np.arange(3), Bend.none(4), 0 * ones, np.eye(4))
starts = [nuts.init(jax.random.key(n), 0 * ones, -1e4, 0 * ones) for n in range(4)]
chains = jax.tree.map(lambda *rows: np.stack(rows), *starts)
everywhere = tuple(jax.local_devices())
assert len(everywhere) == 2
one, two = (hamiltonian._advance(problem.bound, plain, chains, devices)[0].position
            for devices in (everywhere[:1], everywhere))
assert len(two.sharding.device_set) == 2 and len(np.unique(one[:, 0])) == 4
np.testing.assert_allclose(one, two, rtol=1e-8)
"""


@pytest.mark.slow
@pytest.mark.long
def test_vmapped_chains_give_the_same_draws_on_two_devices_as_on_one(tiny_study):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    subprocess.run([sys.executable, "-c", ON_DEVICES, tiny_study], env=environment, check=True)
