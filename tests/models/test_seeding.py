import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from covjax.models.pathways.equations.layout import STEP
from covjax.models.pathways.equations.seeding import time_seeding

CLOCK = np.arange(0, 20, STEP)


def seeded(start, length, smoothing):
    return time_seeding(CLOCK - start, length, smoothing, np.array(True))


def test_a_window_is_shared_among_the_steps_that_it_touches():
    for smoothing in ("nothing", "slope"):
        np.testing.assert_allclose(seeded(0.3, 0.5, smoothing)[:5], [0, 0.2, 0.25, 0.05, 0])
        np.testing.assert_allclose(seeded(0.3, 0.1, smoothing)[:3], [0, 0.1, 0])


def test_smoothing_averages_over_a_step_of_starting_dates():
    shifts = (np.arange(1000) + 0.5) / 1000 * STEP - STEP / 2
    mean = seeded(3.3 + shifts[:, None], 1.1, "nothing").mean(0)
    np.testing.assert_allclose(seeded(3.3, 1.1, "value"), mean, atol=1e-6)


@pytest.mark.parametrize("smoothing", ["nothing", "value"])
@settings(deadline=None, derandomize=True, max_examples=25)
@given(start=st.floats(1, 9), length=st.floats(0.01, 7))
def test_all_of_a_window_is_seeded_and_nothing_outside_it(smoothing, start, length):
    times = np.asarray(seeded(start, length, smoothing))
    assert times.sum() == pytest.approx(length)
    assert (times >= 0).all()
    assert not times[(start - 2 * STEP > CLOCK) | (start + length + STEP < CLOCK)].any()


@pytest.mark.parametrize("start", [3.3, 3.0], ids=["within a step", "between steps"])
@pytest.mark.parametrize(
    ("smoothing", "like"), [("nothing",) * 2, ("value",) * 2, ("slope", "value")]
)
def test_slopes_agree_with_central_differences(start, smoothing, like):
    slopes = jax.jacrev(seeded, (0, 1))(start, 2.0, smoothing)
    for slope, (later, longer) in zip(slopes, 1e-7 * np.eye(2), strict=True):
        ahead, behind = (seeded(start + way * later, 2 + way * longer, like) for way in (1, -1))
        np.testing.assert_allclose(slope, (ahead - behind) / 2e-7, atol=1e-6)
