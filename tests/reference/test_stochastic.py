"""Random runs and the filter against sircovid's, for London at the authors' values."""

import jax
import numpy as np
import pandas as pd
import pytest

import covjax
from covjax.models.columns import count_columns
from covjax.models.pathways.equations.counts import FLOWS
from covjax.models.pathways.equations.rates import make_moments, make_rates
from covjax.models.pathways.equations.timeline import Stretch
from covjax.transitions.randomness import Randomness

pytestmark = pytest.mark.slow

RUNS = 200


@pytest.fixture(scope="module")
def params(shared):
    return covjax.read_parameters(shared / "reference/severity/parameters/london.csv")


def random_runs(problem, params, runs, sampler, living):
    """Daily counts, the living at the end, and the least number in any compartment by then."""
    layout = problem.bound.layout

    @jax.jit
    def run(bound, parameters, key):
        inputs = bound.inputs_at(parameters)
        rates = make_rates(inputs)
        days = (make_moments(inputs, layout), jax.random.split(key, layout.days))
        state, counts = None, []
        for segment in layout.segments:
            stretch = Stretch(layout, segment, Randomness("all", sampler))
            state, daily = jax.lax.scan(
                lambda state, today, stretch=stretch: stretch.advance_day(rates, state, *today),
                stretch.enter(state, inputs),
                stretch.within(days),
            )
            counts.append(daily)
        least = jax.numpy.array([x.min(initial=0) for x in jax.tree.leaves(state)]).min()
        return jax.numpy.concatenate(counts), living(state), least

    keys = jax.random.split(jax.random.key(0), runs)
    results = [jax.device_get(run(problem.bound, problem.vector(params), key)) for key in keys]
    return [np.stack(part) for part in zip(*results, strict=True)]


def assert_people_are_conserved(problem, counts, alive, least):
    dead = counts[:, :, [FLOWS.index("deaths_hosp"), FLOWS.index("deaths_comm")]].sum((1, 2))
    assert dead.sum() > 0
    assert (alive + dead == problem.data.population).all()
    assert (counts == np.round(counts)).all()
    assert counts.min() == least.min() == 0


@pytest.fixture(scope="module")
def london(shared, params, living):
    problem = covjax.load("severity", data=shared / "data", region="london")
    return problem, *random_runs(problem, params, RUNS, "fast", living)


@pytest.mark.long
def test_london_conserves_people_exactly(london):
    assert_people_are_conserved(*london)


def test_exact_draws_conserve_people_and_agree_with_fast_ones(tiny_problem, tiny_truth, living):
    exact, fast = (
        random_runs(tiny_problem, tiny_truth, RUNS, name, living) for name in ("exact", "fast")
    )
    assert_people_are_conserved(tiny_problem, *exact)
    totals = [counts.sum((1, 3)) for counts, _, _ in (exact, fast)]
    varies = totals[0].std(0) > 0
    assert_alike(*(total[:, varies] for total in totals), "totals")


def assert_alike(ours, theirs, name):
    error = np.sqrt(ours.var(0, ddof=1) / len(ours) + theirs.var(0, ddof=1) / len(theirs))
    assert (np.abs(ours.mean(0) - theirs.mean(0)) <= 4 * error).all(), name
    assert (np.abs(np.log(ours.std(0, ddof=1) / theirs.std(0, ddof=1))) < np.log(1.4)).all(), name


@pytest.mark.long
def test_runs_agree_in_distribution(shared, london):
    problem, counts, _, _ = london
    columns = count_columns(problem.study, problem.series, counts, problem.data.population)
    reference = pd.read_csv(shared / "reference/stochastic/simulations.csv", parse_dates=["date"])
    for name in reference.columns[2:]:
        theirs = reference.pivot(index="run", columns="date", values=name)
        ours = columns[name.removeprefix("cumulative_")]
        ours = ours.cumsum(1) if name.startswith("cumulative_") else ours
        assert_alike(ours[:, problem.dates.get_indexer(theirs.columns)], theirs.to_numpy(), name)


@pytest.mark.long
def test_first_wave_filter_agrees_in_distribution(shared, params):
    problem = covjax.load("severity", data=shared / "data", region="london", until="2020-09-16")
    keys = jax.random.split(jax.random.key(0), 20)
    ours = np.array([problem.particle_filter(params, key).log_likelihood for key in keys])
    reference = pd.read_csv(shared / "reference/stochastic/filter.csv")
    theirs = reference.query("until == '2020-09-16'")["log_likelihood"].to_numpy()
    error = np.sqrt(ours.var(ddof=1) / len(ours) + theirs.var(ddof=1) / len(theirs))
    assert abs(ours.mean() - theirs.mean()) < 3 * error, (ours, theirs)
    # With 20 and 30 runs, a ratio of standard deviations is itself uncertain by a fifth.
    assert 0.5 < ours.std(ddof=1) / theirs.std(ddof=1) < 2, (ours, theirs)
    print(f"median {np.median(ours):.0f}, sd {ours.std(ddof=1):.0f}")
