from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from covjax.inference import nuts
from covjax.inference.hopping import hop
from covjax.inference.mode import find_mode

APART = np.array([1.2, 0.3])


def two_peaks(x, weight=0.25):
    """Normal peaks at 0 and at `APART`, 12 standard deviations away. The second is the wider."""
    first = jax.scipy.stats.norm.logpdf(x, 0, 0.1).sum()
    second = jax.scipy.stats.norm.logpdf(x, APART, 0.12).sum()
    return jnp.logaddexp(first + np.log1p(-weight), second + np.log(weight))


def search(weight, start):
    both = jax.jit(jax.value_and_grad(partial(two_peaks, weight=weight)))
    return find_mode(lambda x: jax.device_get(both(x)), start, rugged=[0])


@pytest.mark.parametrize("start", [np.full(2, -0.2), APART + 0.2])
def test_a_peak_nearly_as_high_is_kept_whichever_is_found_first(start):
    [rival] = search(0.25, start).rivals
    assert rival.coordinate == 0
    np.testing.assert_allclose([rival.highest, rival.position], [[0, 0], APART], atol=0.01)


def test_a_much_lower_peak_is_not():
    assert not search(1e-3, np.full(2, -0.2)).rivals


@pytest.mark.slow
def test_hops_give_each_peak_its_weight_though_the_shift_is_rough():
    gradient = jax.jit(jax.value_and_grad(two_peaks))
    advance = jax.jit(partial(nuts.advance, two_peaks))

    def draws(shifts):
        chain, made = nuts.init(jax.random.key(0), jnp.zeros(2), *gradient(jnp.zeros(2))), []
        for _ in range(nuts.WARM_UP + 6000):
            chain = jax.device_get(advance(hop(gradient, jax.device_get(chain), shifts))[0])
            made.append(chain.position[0])
        return np.array(made[nuts.WARM_UP :])

    assert (draws(np.zeros((1, 2))) > 0.6).mean() in (0, 1), "NUTS alone never crosses"
    made = draws(APART[None] + 0.05)
    assert (made > 0.6).mean() == pytest.approx(0.25, abs=0.04)
    for peak, centre, sd in [(made[made < 0.6], 0, 0.1), (made[made > 0.6], 1.2, 0.12)]:
        np.testing.assert_allclose([peak.mean(), peak.std()], [centre, sd], atol=0.01)


@pytest.mark.parametrize(("value", "slope"), [(np.nan, 0.0), (-np.inf, 0.0), (1.0, np.nan)])
def test_a_hop_never_lands_where_the_density_is_not_finite(value, slope):
    chain = nuts.init(jax.random.key(0), np.zeros(1), np.zeros(()), np.zeros(1))
    assert hop(lambda _: (value, np.array([slope])), chain, np.ones((1, 1))).position == 0
