import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from covjax.models.pathways.vaccines.scheduler import schedule_doses

GROUPS = 4


@settings(derandomize=True, deadline=None, database=None)
@given(
    supply=arrays(int, st.integers(1, 60), elements=st.integers(0, 5000)),
    interval=st.integers(1, 30),
    willing=arrays(int, (3, GROUPS), elements=st.integers(0, 20000)),
)
def test_supply_uptake_and_the_interval_are_kept(supply, interval, willing):
    doses, unused = schedule_doses(supply.astype(float), interval, willing.astype(float))
    assert (doses >= 0).all()
    assert (doses.sum((1, 2)) <= supply + 1e-5).all()
    assert (doses.sum(0) <= willing.sum(0)).all()
    assert not doses[:interval, 1].any()
    # Each day's first doses are rounded to whole people, by half a person a group at most.
    rounding = GROUPS / 2 * np.arange(1, len(supply) + 1)
    due = np.pad((doses[:, 0].sum(1).cumsum() + rounding), (interval, 0))[: len(supply)]
    assert (doses[:, 1].sum(1).cumsum() <= due + 1e-5).all()
    np.testing.assert_allclose(unused + doses.sum((1, 2)), supply, atol=1e-5)


def test_by_hand():
    willing = np.array([[0.0, 10], [30, 10]])
    doses, unused = schedule_doses(np.array([14.0, 8, 8, 100, 100, 100]), 2, willing)
    assert doses[:, 0].tolist() == [[3, 11], [6, 2], [0, 0], [21, 7], [0, 0], [0, 0]]
    assert doses[:, 1].tolist() == [[0, 0], [0, 0], [0, 8], [9, 5], [0, 0], [21, 7]]
    assert unused.tolist() == [0, 0, 0, 58, 100, 72]
