"""A model that is written outside the package, from its likelihood to its report."""

import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import covjax

SCHOOL = {"beta": 1.85, "illness_days": 1.9, "noise": 0.08}


def test_it_is_short():
    assert len(Path(__file__).with_name("sir.py").read_text().splitlines()) < 40


def test_it_has_the_schools_trajectory(problem, shared):
    folder = shared / "reference/compartments/school"
    expected = pd.read_csv(folder / "trajectory.csv", index_col="date", parse_dates=True)
    expected = expected.rename(columns={"ill": "in_bed"})
    found = problem.simulate(covjax.read_parameters(folder / "parameters.csv"))
    assert len(found.columns) == 5
    np.testing.assert_allclose(found, expected[found.columns], rtol=1e-8)


def test_it_has_the_schools_likelihoods_and_gradient(problem):
    assert problem.log_likelihood(SCHOOL) == pytest.approx(-61.7936, abs=1e-4)
    ours, built_in = (
        jax.grad(one.log_likelihood)(SCHOOL) for one in (problem, covjax.load("school"))
    )
    np.testing.assert_allclose(list(ours.values()), list(built_in.values()), rtol=1e-9)
    runs = [problem.particle_filter(SCHOOL, seed, 50_000) for seed in range(4)]
    assert np.mean([run.log_likelihood for run in runs]) == pytest.approx(-61.010, abs=0.025)


@pytest.fixture(scope="module")
def folder(problem, tmp_path_factory):
    out = tmp_path_factory.mktemp("own") / "run"
    covjax.fit(problem, workers=2, out=out, progress=False)
    return out


@pytest.mark.slow
def test_two_workers_find_the_schools_posterior_and_the_run_opens_alone(folder):
    run = covjax.open_run(folder)
    assert run.verdict.converged
    ends = [[1.681, 1.772, 1.878], [1.590, 1.848, 2.151], [0.033, 0.092, 0.254]]
    below = (run.flat_draws[:, :, None] < ends).mean(0)
    assert (abs(below - [0.025, 0.5, 0.975]) < [0.018, 0.055, 0.018]).all()
    assert list(run.summary.index) == list(SCHOOL)
    assert run.estimates.quantity("in_bed")["median"].max() > 200
    with pytest.raises(covjax.InputError, match=r"open_run\(folder, model="):
        covjax.forecast(run, 3)
    assert not any(b"expm1" in path.read_bytes() for path in folder.rglob("*") if path.is_file())


@pytest.mark.slow
def test_with_its_model_the_run_forecasts_and_reports(folder, sir, command, tmp_path):
    run = covjax.open_run(folder, model=sir["SIR"])
    assert run.problem.log_likelihood(run.mode) == pytest.approx(
        run.record["log_likelihood_at_mode"]
    )
    assert 0 < covjax.forecast(run, 3).table["median"].iloc[0] < 20
    half = {"half": {"transmission": [{"start": "1978-01-23", "factor": 0.5}]}}
    totals = covjax.run_scenarios(run, half, noise="all").totals.set_index(["scenario", "quantity"])
    assert totals.loc[("half", "infections"), "difference_median"] < -50
    page = covjax.write_report(run, tmp_path / "report.html")
    assert page.read_text("utf-8").count("<img") >= 3
    assert command("report", shutil.copytree(folder, tmp_path / "run"))[0] == 0
    status, said = command("forecast", folder, "--days", 3, "--out", "later")
    assert (status, "needs the code" in said) == (2, True)


@pytest.mark.slow
def test_another_model_neither_opens_nor_resumes_the_run(folder, sir, load, tmp_path):
    def slower(state, values, moves, now):
        return sir["step"](state, values | {"beta": values["beta"] / 2}, moves, now)

    other, out = load(step=slower), shutil.copytree(folder, tmp_path / "run")
    with pytest.raises(covjax.InputError, match=r"not the one that was fitted.* infections"):
        covjax.open_run(folder, model=other.model)
    with pytest.raises(covjax.InputError, match="not the one that was fitted"):
        covjax.fit(other, out=out, resume=True, progress=False)
    with pytest.raises(covjax.InputError, match="its names or its steps differ"):
        covjax.open_run(folder, model=load(steps_per_day=6).model)

    def noisier(state, values, moves, now):
        return sir["step"](state, values | {"beta": moves.gamma(values["beta"], 1)}, moves, now)

    notes = covjax.open_run(folder, model=load(step=noisier).model).problem.notes
    assert any("if its noise or its measures have changed" in note for note in notes)


@pytest.mark.long
@pytest.mark.parametrize("method", ["mode", "amgs", "pmcmc"])
def test_every_method_fits_it_and_resumes(problem, sir, method, tmp_path):
    choices = {"out": tmp_path / "run", "workers": 0, "progress": False}
    choices |= {"nuts_draws": 50, "particles": 200} if method == "pmcmc" else {}
    first = covjax.fit(problem, method, draws=40, **choices)
    run = covjax.fit(problem, method, draws=60, resume=True, **choices)
    np.testing.assert_array_equal(run.draws[:, :40], first.draws)
    assert run.summary["median"]["beta"] == pytest.approx(1.85, abs=0.25)
    assert run.noise == ("all" if method == "pmcmc" else None)
    opened = covjax.open_run(tmp_path / "run", model=sir["SIR"])
    assert covjax.forecast(opened, 3).table["upper"].gt(0).all()


@pytest.mark.parametrize("size", [1, 5000])
def test_an_edited_value_is_another_program(sir, load, size):
    held = {"factors": np.ones(size)}

    def step(state, values, moves, now):
        factor = jnp.asarray(held["factors"])[(now.t * 0).astype(int) + size // 2]
        return sir["step"](state, values | {"beta": values["beta"] * factor}, moves, now)

    first = load(step=step)
    assert first.log_likelihood(SCHOOL) == pytest.approx(-61.7936, abs=1e-4)
    held["factors"] = np.where(np.arange(size) == size // 2, 0.5, 1)
    again = covjax.problem.load.bind(first.study, first.data, model=first.model)
    assert again.log_likelihood(SCHOOL) == pytest.approx(
        first.log_likelihood(SCHOOL | {"beta": 0.925})
    )
    with pytest.raises(covjax.InputError, match="has changed since it was loaded"):
        first.simulate(SCHOOL)


def edited(sir, change):
    def step(state, values, moves, now):
        after, flows = sir["step"](state, values, moves, now)
        return after | change(after, moves, now), flows

    return step


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x, *_: {"in_bed": x["in_bed"].sum()}, r"shape of 'in_bed' from \(1,\) to \(\)"),
        (lambda x, *_: {"inbed": x["in_bed"]}, "unknown name 'inbed'; did you mean 'in_bed'"),
        (
            lambda x, _, now: {"recovered": x["recovered"] + 0 * jnp.log(3.5 - now.t)},
            "On 1978-01-25, in a deterministic run .* recovered is NaN",
        ),
        (
            lambda x, *_: {"recovered": x["recovered"] * 0.99},
            "susceptible, in_bed and recovered should be conserved, but hold 762.9",
        ),
        (
            lambda x, moves, _: {"susceptible": moves.poisson(x["susceptible"])},
            "in a random run .* should be conserved",
        ),
        (
            lambda x, *_: {"recovered": x["recovered"] - 1, "in_bed": x["in_bed"] + 1},
            "recovered is -.*, below 0",
        ),
    ],
)
def test_a_faulty_step_is_refused_by_the_quantitys_name(sir, load, change, message):
    with pytest.raises(covjax.InputError, match=message):
        covjax.fit(load(step=edited(sir, change)), "mode", progress=False)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"values": ["beta", "illness_day"]}, "'illness_day' has no prior"),
        ({"flows": ["infections"]}, "its flows has an unknown name 'recoveries'"),
        ({"conserved": ["inbed"]}, "conserved: unknown compartment 'inbed'"),
        ({"start": lambda *_: {"susceptible": 1}}, "gives no 'in_bed'"),
        ({"step": lambda state, *_: state}, "must give two dicts"),
        ({"step": lambda _, values, *__: values["gamma"]}, "unknown value 'gamma'"),
        ({"step": 3}, "step must be a function"),
        ({"measures": {"rt": lambda *_: jnp.ones(2)}}, "the measure 'rt' has the shape"),
        ({"keys": {"curves": {"bet": 1}}}, "did you mean 'beta'"),
        ({"keys": {"data": {"population": [1, 2]}}}, "2 values for 1 age bands"),
    ],
)
def test_a_bad_definition_is_refused(load, changes, message):
    with pytest.raises(covjax.InputError, match=message):
        load(**changes)


def test_curves_ages_and_measures_can_be_python_values(sir, load):
    halved = pd.Series([1.85, 0.925], pd.to_datetime(["1978-01-24", "1978-01-26"]))
    priors = {"illness_days": {"fixed": np.float64(1.9)}, "noise": {"fixed": 0.1}}
    keys = {"ages": [0, 15], "data": {"population": np.array([763, 763])}, "parameters": priors}
    measures = {"rt": lambda state, values, now: values["beta"] * values["illness_days"]}
    daily = load(keys | {"curves": {"beta": halved}}, measures=measures).simulate({})
    assert daily["rt"].iloc[[0, -1]].tolist() == pytest.approx([1.85 * 1.9, 0.925 * 1.9])
    np.testing.assert_allclose(daily["in_bed"][:3], 2 * load().simulate(SCHOOL)["in_bed"][:3])


@pytest.mark.parametrize("sampler", ["fast", "exact"])
def test_each_move_has_its_mean_and_variance(sampler):
    from covjax.models.custom.moves import Moves
    from covjax.transitions.moves import MEAN, random_moves

    def made(moves, ones):
        return jnp.stack(
            [
                moves.binomial(40 * ones, 0.25),
                *moves.multinomial(40 * ones, [0.25, 0.5]),
                moves.poisson(4 * ones),
                moves.gamma(2 * ones, 3),
                moves.gamma(2 * ones, 0.01),
                moves.normal(-ones, 2),
            ]
        )

    means, variances = [10, 10, 20, 4, 2, 2, -1], np.array([7.5, 7.5, 10, 4, 9, 1e-4, 4])
    assert made(Moves(MEAN), 1.0).tolist() == pytest.approx(means)
    drawn = made(Moves(random_moves(jax.random.key(1), sampler)), jnp.ones(100_000))
    assert (abs(drawn.mean(1) - np.array(means)) < 4 * np.sqrt(variances / 100_000)).all()
    np.testing.assert_allclose(drawn.var(1), variances, rtol=0.05)
