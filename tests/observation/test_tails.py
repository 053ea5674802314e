"""The normal's and the beta's probabilities, far from the middle too."""

import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

from covjax.observation import tails
from covjax.observation.families import FAMILIES

ROUNDED = FAMILIES["rounded_normal"].log_kernel


def rounded(count, mean, sd):
    if count == 0:
        return special.log_ndtr((0.5 - mean) / sd)
    gap = abs(count - mean)
    if sd > 100:
        ratio = integrate.quad(lambda x: np.exp(-x * (2 * gap + x) / (2 * sd**2)), -0.5, 0.5)[0]
        return stats.norm.logpdf(gap, 0, sd) + np.log(ratio)
    near, far = special.log_ndtr(-(gap + np.array([-0.5, 0.5])) / sd)
    return near + np.log(-np.expm1(far - near))


@pytest.mark.parametrize("sd", [1e-18, 0.01, 0.7, 30.0, 3e3, 1e4, 1e9])
def test_the_rounded_normal_keeps_its_digits_and_slopes(sd):
    pairs = [(0, 0), (0, 900), (3, 3.2), (3, 3), (1, 0), (40, 3), (3, 800), (9e4, 1), (21, 3)]
    for count, mean in np.array(pairs, float):
        exact = rounded(count, mean, sd)
        assert ROUNDED(count, 0, mean, sd) == pytest.approx(exact, rel=1e-10, abs=1e-12)
        slopes = jax.grad(ROUNDED, (2, 3))(count, 0, mean, sd)
        assert np.isfinite(slopes).all()
        if 0.01 <= sd <= 3e3:
            h = 1e-4 * sd
            ends = [
                rounded(count, mean + a, sd + b) - rounded(count, mean - a, sd - b)
                for a, b in ((h, 0), (0, h))
            ]
            np.testing.assert_allclose(slopes, np.divide(ends, 2 * h), rtol=1e-3, atol=1e-7)


@pytest.mark.parametrize("size", [0.5, 30, 2e4])
@pytest.mark.parametrize(
    ("x", "share"), [(1e-4, 1e-6), (0.005, 0.004), (0.005, 0.01), (0.5, 0.499)]
)
def test_the_betas_lower_tail_and_its_slope_are_scipys(x, share, size):
    a, b = share * size, (1 - share) * size
    value, slope = jax.value_and_grad(tails.log_beta_below, 1)(x, a, b)
    assert value == pytest.approx(stats.beta.logcdf(x, a, b), rel=1e-7, abs=1e-9)
    above, below = stats.beta.logcdf(x, a * np.array([1 + 1e-5, 1 - 1e-5]), b)
    assert slope == pytest.approx((above - below) / (2e-5 * a), rel=1e-4, abs=1e-7)
