"""A bent ridge with a cliff, as an early case makes along a seeding date."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from covjax.inference.mode.search import find_mode, polish
from covjax.inference.samplers import nuts
from covjax.inference.straightening.fitting import linear
from covjax.inference.straightening.maps import to_coordinates, to_positions
from covjax.inference.straightening.slides import fitted_slides


def along(date):
    """A wide peak at 0, and before the cliff a narrow one that is higher."""
    return -50 * date**2 + jnp.logaddexp(0, 12 + jax.nn.log_sigmoid(-250 * (date + 0.4)))


def log_density(x):
    return along(x[0]) - 2000 * (x[1] - x[0] - 0.5 * x[0] ** 2) ** 2 - x[2] ** 2 / 2


@pytest.fixture(scope="module")
def found():
    both = jax.jit(jax.value_and_grad(log_density))

    def gradient(x):
        return jax.device_get(both(x))

    mode = polish(gradient, find_mode(gradient, np.full(3, 0.1), rugged=[0]))
    shape = linear(mode.position, mode.scale).straightening
    return mode, shape._replace(slides=fitted_slides(gradient, mode))


def test_the_search_follows_the_bend_to_the_higher_peak(found):
    assert found[0].position[0] == pytest.approx(-0.41, abs=0.02)
    assert [rival.position[0] for rival in found[0].rivals] == [pytest.approx(0, abs=0.02)]


def test_the_map_has_its_inverse_and_its_determinant(found):
    shape, step = found[1], 1e-7
    points, changes = np.random.default_rng(0).normal(size=(20, 3)) * 2.5, []
    for point in points:
        position, log_jacobian = to_positions(shape, point)
        np.testing.assert_allclose(to_coordinates(shape, position), point, atol=1e-6)
        jacobian = (to_positions(shape, point + step * np.eye(3))[0] - position) / step
        changes.append(np.linalg.slogdet(jacobian)[1] - log_jacobian)
    assert np.ptp(changes) < 1e-3


@pytest.mark.slow
def test_nuts_gives_each_peak_its_weight_in_few_gradients(found):
    shape = found[1]

    def straightened(point):
        position, log_jacobian = shape.apply(point)
        return log_density(position) + log_jacobian

    def draw(chain, _):
        chain, made = nuts.advance(straightened, chain)
        return chain, (shape.apply(chain.position)[0][0], made.steps)

    start = jax.jit(jax.value_and_grad(straightened))(np.zeros(3))
    chain = nuts.init(jax.random.key(0), np.zeros(3), *start)
    dates, steps = jax.jit(partial(jax.lax.scan, draw, length=6000))(chain)[1]
    grid = np.linspace(-0.8, 0.5, 20_000)
    below = jax.nn.softmax(along(grid)).cumsum()
    shares = [0.025, 0.5, 0.8, 0.9, 0.975]
    np.testing.assert_allclose(
        np.interp(np.quantile(dates, shares), grid, below), shares, atol=0.02
    )
    crossings = np.diff(dates > -0.3).sum()
    assert crossings > (dates > -0.3).sum() > 300
    assert steps.mean() < 8
