"""The pathways model from part-way through an epidemic."""

import numpy as np
import pytest

import covjax
from covjax.models.pathways.equations.start import first_state
from covjax.models.pathways.equations.state import empty_state

UNSEEDED = 'replace = ["variants"]\nvariants.only = {}\n'


def test_an_epidemic_at_its_threshold_stays_level(changed, tiny_truth):
    problem = changed(
        UNSEEDED + "infection.immunity_days = 1e9\nstart = { immune = 0.4, infected = 1e-5 }"
    )
    r0 = problem.basic_severity(tiny_truth | {"beta1": 1})["r0"].iloc[0]
    daily = problem.simulate(
        tiny_truth | dict.fromkeys(("beta1", "beta2"), 1 / (0.6 * r0)), measures=False
    )
    assert daily["susceptible"].iloc[0] == pytest.approx(0.6 * 500_000, rel=1e-4)
    for quantity in ("infections", "admissions"):
        np.testing.assert_allclose(daily[quantity], daily[quantity].iloc[0], rtol=0.005)
    assert daily["admissions"].iloc[0] == pytest.approx(0.05 * daily["infections"].iloc[0], 1e-3)


@pytest.mark.parametrize("whole", [False, True])
def test_everyone_is_somewhere_on_day_0(changed, tiny_truth, whole, living):
    problem = changed(UNSEEDED + "start = { immune = 0.3, infected = 0.0123457 }")
    bound, layout = problem.bound, problem.bound.layout
    empty = empty_state(layout, layout.segments[0], drawn=whole, detailed=False)
    state = first_state(empty, bound.inputs_at(problem.vector(tiny_truth)), whole=whole)
    assert living(state) == pytest.approx(500_000, abs=1e-6)
    assert state.recovered.sum() == pytest.approx(150_000)
    assert state.susceptible.sum() == pytest.approx(500_000 * (0.7 - 0.0123457), abs=0.5)
    assert bool((state.exposed % 1 == 0).all()) == whole


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (UNSEEDED + "start.immune = 0.3", "`start` has nobody `infected`"),
        ("start.immune = [0.3, 0.1]", "start.immune: 2 values for 1 bands"),
        ("start.immune = 30", "start.immune: 30 must be between 0 and 1"),
    ],
)
def test_faults_are_refused_with_their_place(changed, lines, message):
    with pytest.raises(covjax.InputError, match=message):
        changed(lines)
