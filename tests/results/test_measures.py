import jax
import numpy as np
import pytest

from covjax.models.pathways.equations.rates import make_rates
from covjax.models.pathways.equations.recording import levels
from covjax.models.pathways.equations.state import empty_state
from covjax.models.pathways.reproduction import spectral_radius


@pytest.fixture(scope="module")
def trajectory(example, truth):
    return example.simulate(truth)


@pytest.mark.parametrize("coupling", [1, 1e-3, 0])
def test_spectral_radius_agrees_with_an_eigensolver(coupling):
    generator = np.random.default_rng(0)
    mixing = generator.random((6, 6))
    contacts = 1e-7 * (coupling * (mixing + mixing.T) + np.eye(6))
    spread = 1e6 * generator.random((500, 6))
    spread[0], spread[1, :3], spread[2, :] = 0, 0, spread[2, 0]
    expected = np.abs(np.linalg.eigvals(contacts * spread[:, None, :])).max(1)
    np.testing.assert_allclose(spectral_radius(contacts, spread), expected, rtol=1e-9)


def test_spectral_radius_of_groups_that_meet_only_each_other():
    radius = spectral_radius(np.array([[0.0, 1], [1, 0]]), np.array([[4.0, 9], [np.nan, 1]]))
    np.testing.assert_allclose(radius, [6, np.nan])


def test_one_band_by_hand(tiny_problem, tiny_truth):
    def days(mean):
        return 0.25 / (1 - np.exp(-0.25 / mean))

    infectious = 0.5 * 0.223 * days(2.88) + 0.5 * (days(1.68) + days(2.14))
    basic = tiny_problem.basic_severity(tiny_truth).loc["only"]
    expected = [0.85 * infectious, 0.05, 0.2, 0.01, 0.05, 0.2, 0.01, 0.85 * infectious]
    np.testing.assert_allclose(basic, expected)
    last = tiny_problem.simulate(tiny_truth).iloc[-1]
    assert last["rt"] == pytest.approx(0.35 * infectious)
    assert last["rt_effective"] == pytest.approx(last["rt"] * last["susceptible"] / 500_000)
    np.testing.assert_allclose(last[["ihr", "hfr", "ifr"]], [0.05, 0.2, 0.01])
    assert last["immunity_vaccine"] == last["immunity_hybrid"] == 0 < last["immunity_infection"]


def test_immunity_by_hand(example, truth):
    """The vaccine stops 70% and 50% of the two variants, and an earlier infection 100% and 80%."""
    layout = example.bound.layout
    state = empty_state(layout, layout.segments[-1], drawn=False, detailed=False)
    state = state._replace(
        susceptible=state.susceptible.at[:, 0].set([1000, 100]),
        recovered=state.recovered.at[:, :, 1].set([[200, 40], [30, 6]]),
        historic=state.historic.at[:, 2].set([10, 20]),
        exposed=state.exposed + 5,
    )
    rates = jax.jit(lambda x: make_rates(example.bound.inputs_at(x)))(example.vector(truth))
    vaccine, infection, hybrid = jax.jit(levels)(state, rates).immune
    np.testing.assert_allclose(vaccine, [70, 50])
    np.testing.assert_allclose(infection, [240, 30 + 0.8 * 210])
    np.testing.assert_allclose(hybrid, [66, 6 + (1 - 0.2 * 0.5) * 60])


@pytest.mark.slow
def test_parts_add_up(trajectory):
    wholes = {
        "immunity": ["immunity_vaccine", "immunity_infection", "immunity_hybrid"],
        "infections": ["infections_original", "infections_newcomer"],
        "arrivals": ["arrivals_0_19", "arrivals_20_64", "arrivals_65_plus"],
        "admissions": ["admissions_status_unvaccinated", "admissions_status_vaccinated"],
        "deaths_hosp": ["deaths_hosp_status_unvaccinated", "deaths_hosp_status_vaccinated"],
    }
    for whole, parts in wholes.items():
        np.testing.assert_allclose(trajectory[parts].sum(axis=1), trajectory[whole], rtol=1e-9)
        assert (trajectory[parts].iloc[-1] > 0).all()


@pytest.mark.slow
def test_what_is_undefined_is_missing(trajectory):
    assert trajectory.iloc[0][["ihr", "hfr", "ifr"]].isna().all()
    assert trajectory.iloc[0]["rt"] == trajectory.iloc[0]["rt_original"] > 1
    assert trajectory.loc[:"2021-04-01", ["rt_newcomer", "ihr_newcomer"]].isna().all(axis=None)
    assert trajectory.loc["2021-04-02":, "rt_newcomer"].notna().all()


@pytest.mark.slow
def test_variants_and_ages_have_their_own_values(example, truth, trajectory):
    last = trajectory.iloc[-1]
    assert last["rt_newcomer"] / last["rt_original"] == pytest.approx(truth["advantage"])
    assert last["immunity_newcomer"] < last["immunity"] < last["immunity_original"]
    assert trajectory.loc["2021-02-01", "ihr_20_64"] == pytest.approx(
        0.55 * 0.12 * truth["p_severe"]
    )
    basic = example.basic_severity(truth)
    assert basic["ihr"].iloc[1] / basic["ihr"].iloc[0] == pytest.approx(truth["relative_severity"])


@pytest.mark.slow
def test_measuring_leaves_the_counts_as_they_are(example, truth, trajectory):
    counts = example.simulate(truth, measures=False)
    assert "rt" not in counts
    np.testing.assert_allclose(trajectory[counts.columns], counts, rtol=1e-9, atol=1e-9)
