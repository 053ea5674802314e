import jax
import jax.numpy as jnp
import numpy as np
import pytest

from covjax.inference.mode import Mode, find_mode, polish
from covjax.inference.shear_fitting import fit_shear
from covjax.inference.straightening import Straightening
from covjax.runs.packing import pack, unpack


def residuals(x):
    """Standard normal under the density: three loose values, and three on thin, bent ridges."""
    a, b, c = x[..., 4], x[..., 1], x[..., 3]
    first = x[..., 0] - 0.3 * (a + b) - 0.1 * a * b
    second = x[..., 5] - 0.2 * (b - c) - 0.05 * c**2 + 0.01 * b**3
    third = x[..., 2] - 0.3 * (x[..., 0] + c) - 0.1 * x[..., 0] * c
    return jnp.stack([2 * a, 2 * b, 2 * c, first / 0.01, second / 0.01, third / 0.002], -1)


both = jax.jit(jax.value_and_grad(lambda x: -(residuals(x) ** 2).sum() / 2))


def gradient(position):
    return jax.device_get(both(position))


@pytest.fixture(scope="module")
def fitted():
    straightening, nearly_normal = fit_shear(gradient, find_mode(gradient, np.full(6, 0.3)), 0)
    assert nearly_normal
    return straightening


def test_several_ridges_are_straightened(fitted):
    coordinates = np.random.default_rng(1).normal(size=(2000, 6))
    found = residuals(fitted.position(coordinates))
    np.testing.assert_allclose(found.mean(0), 0, atol=0.2)
    np.testing.assert_allclose(found.std(0), 1, atol=0.15)
    assert residuals(fitted.origin + coordinates @ fitted.linear_scale.T).std(0).max() > 3


def test_a_shear_is_inverted_and_keeps_volumes_even_beyond_its_reach(fitted):
    volume = np.linalg.slogdet(fitted.linear_scale)[1]
    for point in jnp.asarray(4 * np.random.default_rng(0).normal(size=(4, 6))):
        np.testing.assert_allclose(fitted.coordinates(fitted.position(point)), point, atol=1e-8)
        assert np.linalg.slogdet(jax.jacfwd(fitted.position)(point))[1] == pytest.approx(volume)
        assert fitted.log_jacobian(point) == 0


def test_a_map_is_stored_with_or_without_a_shear(fitted):
    for one in (fitted, fitted._replace(shear=None)):
        np.testing.assert_equal(unpack(pack(map=one), "map", Straightening), one)


def test_polishing_finds_the_curvature_that_a_near_miss_hides():
    jacobian = jax.jacfwd(residuals)(jnp.zeros(6))
    axes, widths, _ = np.linalg.svd(np.linalg.inv(jacobian))
    rough = Mode(0.5 * (axes * widths)[:, -1], 0, 0.7 * axes * widths, True)
    polished = polish(gradient, rough)
    assert polished.log_density == pytest.approx(0, abs=1e-4)
    np.testing.assert_allclose(np.linalg.svd(jacobian @ polished.scale)[1], 1, atol=0.05)


def test_one_parameter_needs_no_terms():
    def normal(x):
        return -((x[0] - 1) ** 2) * 50, -100 * (x - 1)

    straightening, nearly_normal = fit_shear(normal, find_mode(normal, np.zeros(1)), 0)
    assert nearly_normal
    np.testing.assert_allclose(straightening.position(np.ones(1)), 1.1, atol=0.01)
