from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from covjax.inference import nuts


@pytest.mark.parametrize("target", [nuts.USUAL_ACCEPTANCE, nuts.CAUTIOUS_ACCEPTANCE])
def test_warm_up_tunes_the_steps_to_the_acceptance_asked_for(target):
    def normal(position):
        return -position @ position / 2

    def acceptance(key):
        start = jax.random.normal(key, (40,))
        chain = nuts.init(jax.random.fold_in(key, 1), start, normal(start), -start)
        _, made = jax.lax.scan(lambda at, _: nuts.advance(normal, at, target), chain, length=400)
        return jnp.mean(made.acceptance_rate[nuts.WARM_UP :])

    rates = jax.lax.map(acceptance, jax.random.split(jax.random.key(0), 4))
    # The step that is kept is an average of logarithms, and so a little short.
    assert target - 0.01 < rates.mean() < target + 0.04


def test_widths_speed_a_wide_coordinate_and_leave_the_draws_exact():
    sds = jnp.array([6.0, 0.2, *[1.0] * 38])

    def normal(position):
        return -((position / sds) ** 2).sum() / 2

    @jax.jit
    def draws(widths):
        chain = nuts.init(jax.random.key(0), sds, *jax.value_and_grad(normal)(sds))
        advance = partial(nuts.advance, normal, acceptance=0.94, widths=widths)
        return jax.lax.scan(lambda at, _: advance(at), chain, length=4000)[1].position

    plain, widened = draws(jnp.ones(40)), draws(jnp.ones(40).at[0].set(3))
    np.testing.assert_array_equal(plain[: nuts.WARM_UP], widened[: nuts.WARM_UP])
    np.testing.assert_allclose(widened.std(0), sds, rtol=0.1)
    assert np.diff(widened[:, 0]).std() > 1.5 * np.diff(plain[:, 0]).std()
