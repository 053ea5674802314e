import jax
import numpy as np
import pytest

import covjax


@pytest.mark.slow
@pytest.mark.long
def test_the_gradient_agrees_with_finite_differences_in_every_parameter(shared):
    problem = covjax.load("severity", data=shared / "data", region="london")
    params = covjax.read_parameters(shared / "reference/severity/parameters/london.csv")
    gradient = jax.grad(problem.log_likelihood)(params)
    assert len(gradient) == 85
    for name, value in params.items():
        step = 1e-6 * min(value, 10)
        above, below = (problem.log_likelihood(params | {name: value + h}) for h in (step, -step))
        difference = (above - below) / (2 * step)
        # Rounding in a log-likelihood of 50,000 leaves about 1e-8 in each value.
        np.testing.assert_allclose(
            gradient[name], difference, rtol=1e-5, atol=1e-8 / step, err_msg=name
        )
