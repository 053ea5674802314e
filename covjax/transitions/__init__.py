"""How a count moves: by its mean, by jax.random, or by the fast sampler."""
