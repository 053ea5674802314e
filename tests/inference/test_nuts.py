import jax
import jax.numpy as jnp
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
