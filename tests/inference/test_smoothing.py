import numpy as np
import pytest
from scipy.special import expit

from covjax.inference.smooth_proportions import Swabs, smooth


@pytest.mark.parametrize("bands", [1, 3])
def test_a_known_curve_is_recovered_with_intervals_that_cover_it(bands):
    generator, days = np.random.default_rng(1), np.arange(141)
    truth = expit(-4 + np.sin(days / 25)[:, None] + (0.4 - days[:, None] / 400) * np.arange(bands))
    day, band = (x.ravel() for x in np.meshgrid(days[::2], range(bands)))
    share = generator.beta(truth[day, band] * 5000, (1 - truth[day, band]) * 5000)
    total = np.full(len(day), 1500)
    draws = smooth(Swabs(day, band, generator.binomial(total, share), total), 600, seed=0)
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    assert ((lower < truth) & (truth < upper)).mean() > 0.85
    # A day's swabs alone are out by about 0.2.
    assert np.abs(np.log(median / truth)).mean() < 0.1
    assert np.median(upper / lower) < 1.5
