import json
import shutil

import numpy as np
import pandas as pd
import pytest

import covjax
from covjax import InputError
from covjax.inference.straightening import Straightening
from covjax.runs import hamiltonian
from covjax.runs.packing import unpack


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ({"method": "nut"}, "did you mean 'nuts'"),
        ({"noise": "infection"}, "did you mean 'infections'"),
        ({"draws": 0}, "draws must be"),
        ({"chains": 2.5}, "chains must be"),
        ({"particles": 10**9}, "particles must be"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_choices_are_refused(choice, cause):
    with pytest.raises(InputError, match=cause):
        covjax.fit(covjax.load("example"), **choice)


@pytest.fixture(scope="module")
def run(tiny_problem):
    return covjax.fit(tiny_problem, workers=0, progress=False)


@pytest.fixture(scope="module")
def saved(run, tmp_path_factory):
    return run.save(tmp_path_factory.mktemp("saved") / "run")


@pytest.mark.slow
def test_nuts_converges_around_the_truth(run, tiny_truth):
    assert run.verdict.converged
    errors = (run.summary["mean"] - pd.Series(tiny_truth)) / run.summary["sd"]
    assert (errors.abs() < 3).all()
    assert run.summary.loc["beta1", "sd"] < 0.05
    expected = run.problem.log_likelihood(run.mode)
    assert run.record["log_likelihood_at_mode"] == pytest.approx(float(expected))


@pytest.mark.slow
@pytest.mark.parametrize(("bad_rounds", "fresh_starts"), [(1, 1), (99, 2)])
def test_divergent_draws_are_dropped_for_shorter_steps(
    run, tiny_problem, monkeypatch, bad_rounds, fresh_starts
):
    sample, steps = hamiltonian.sample, []

    def diverging_at_first(*arguments):
        chains, made = sample(*arguments)
        steps.append(np.exp(chains.tuning[0, 1]))
        diverged = len(steps) <= 2 * bad_rounds
        return chains, made._replace(diverging=np.full_like(made.diverging, diverged))

    monkeypatch.setattr(hamiltonian, "sample", diverging_at_first)
    other = covjax.fit(tiny_problem, workers=0, progress=False)
    np.testing.assert_allclose(np.divide(steps[-2:], steps[:2]), 0.6**fresh_starts)
    assert other.verdict.converged == (bad_rounds == 1)
    assert other.record["divergences"] == (0 if bad_rounds == 1 else other.record["draws"])
    spent, usual = (one.record["gradient_evaluations"]["warm-up"] for one in (other, run))
    assert spent > usual + 500 * fresh_starts


@pytest.mark.slow
def test_laplace_draws_are_labelled_and_close_to_nuts(run, tiny_problem):
    laplace = covjax.fit(tiny_problem, "mode", workers=0, progress=False)
    assert laplace.posterior.posterior.attrs["method"] == "Laplace approximation"
    assert laplace.summary[["ess_bulk", "r_hat"]].isna().all(axis=None)
    gap = (laplace.summary["median"] - run.summary["median"]) / run.summary["sd"]
    assert (gap.abs() < 0.6).all()


@pytest.mark.slow
@pytest.mark.long
def test_rounds_and_workers_do_not_change_the_draws(tiny_problem, monkeypatch):
    at_once = covjax.fit(tiny_problem, draws=30, workers=1, progress=False)
    rounds = iter([20, 0])
    monkeypatch.setattr("covjax.runs.stages.FIRST_ROUND", 10)
    monkeypatch.setattr("covjax.runs.stages.next_round", lambda *_: next(rounds))
    in_workers = covjax.fit(tiny_problem, workers=2, progress=False)
    np.testing.assert_array_equal(in_workers.draws, at_once.draws)
    assert not np.array_equal(*in_workers.draws)
    by_stage = in_workers.record["cpu_seconds_by_stage"]
    assert in_workers.record["cpu_seconds"] == pytest.approx(sum(by_stage.values()), abs=1e-3)


@pytest.mark.slow
def test_a_moved_folder_opens_whole(run, saved, tmp_path):
    opened = covjax.open_run(shutil.copytree(saved, tmp_path / "elsewhere"))
    assert (opened.mode, opened.verdict, opened.record) == (run.mode, run.verdict, run.record)
    assert opened.problem.log_likelihood(run.mode) == run.problem.log_likelihood(run.mode)
    np.testing.assert_array_equal(opened.posterior.posterior["beta2"], run.draws[..., 1])
    np.testing.assert_equal(opened.straightening, run.straightening)
    pd.testing.assert_frame_equal(opened.estimates.table, run.estimates.table)
    header = (saved / "summary.csv").read_text().splitlines()[0]
    assert header == "name,mean,sd,lower,median,upper,ess_bulk,r_hat"
    with pytest.raises(InputError, match="already has results"):
        run.save(saved)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("run.json", None, "unfinished"),
        ("run.json", "{", "cannot be read"),
        ("run.json", json.dumps({"format_version": 99}), "upgrade covjax"),
        ("posterior.nc", None, "no posterior.nc"),
        ("posterior.nc", "half", "posterior.nc: is damaged"),
        ("sampler.npz", "half", "sampler.npz: is damaged"),
        ("data/region.json", "{}", "cannot open the saved data"),
    ],
)
def test_a_damaged_folder_is_refused_with_the_cause(saved, tmp_path, name, content, cause):
    folder = shutil.copytree(saved, tmp_path / "copy")
    (folder / name).unlink()
    if content is not None:
        (folder / name).write_text(content)
    with pytest.raises(InputError, match=cause):
        covjax.open_run(folder)


@pytest.mark.slow
def test_amgs_agrees_with_nuts(run, tiny_problem, monkeypatch):
    monkeypatch.setattr("covjax.runs.metropolis.ADAPTING_BATCHES", 60)
    other = covjax.fit(tiny_problem, "amgs", workers=0, progress=False)
    assert other.verdict.converged
    assert other.record["acceptance"] == pytest.approx(0.234, abs=0.07)
    assert (((other.summary["mean"] - run.summary["mean"]) / run.summary["sd"]).abs() < 0.25).all()
    np.testing.assert_allclose(other.summary["sd"], run.summary["sd"], rtol=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("nearly_normal", [True, False])
def test_other_routes_reach_the_same_posterior(run, tiny_problem, monkeypatch, nearly_normal):
    if not nearly_normal:
        monkeypatch.setattr("covjax.inference.score_matching._WIDEST_MISFIT", 0)
        monkeypatch.setattr("covjax.inference.shear_fitting._MOST_ROUNDS", 0)
    cold = run if nearly_normal else covjax.fit(tiny_problem, workers=0, progress=False)
    again = covjax.fit(tiny_problem, start_from=run, seed=1, workers=0, progress=False)
    spent, before = (one.record["gradient_evaluations"] for one in (again, cold))
    assert spent["mode"] < before["mode"]
    assert spent["warm-up"] < run.record["gradient_evaluations"]["warm-up"] / 2
    for other in (again, cold):
        assert (other.record["nearly_normal"], other.verdict.converged) == (nearly_normal, True)
        gap = (other.summary["mean"] - run.summary["mean"]) / run.summary["sd"]
        assert (gap.abs() < 0.25).all()
        np.testing.assert_allclose(other.summary["sd"], run.summary["sd"], rtol=0.2)


@pytest.mark.slow
def test_particle_mcmc_moves_and_keeps_its_lineages(run, tiny_problem, tmp_path):
    notes = []
    fitted = covjax.fit(
        tiny_problem,
        "pmcmc",
        draws=15,
        nuts_draws=50,
        particles=16,
        workers=0,
        progress=lambda *report: notes.append(report[3]),
    )
    assert any("standard deviation" in note for note in notes)
    assert fitted.record["acceptance"] > 0.1
    fitted.save_draws(tmp_path)
    opened = covjax.open_run(tmp_path)
    assert (opened.noise, opened.draws.shape) == ("infections", (2, 15, 4))
    assert opened.lineages.shape == (30, 60, 2)
    np.testing.assert_array_equal(opened.lineages, fitted.lineages)
    np.testing.assert_array_equal(opened.nuts_draws, run.draws[:, :50])


@pytest.mark.slow
def test_a_hop_sees_the_density_that_nuts_does(run, tiny_problem):
    """The mode's search has a smoothed one, with which hops would not be exact."""
    chains = unpack(run.arrays, "chains", hamiltonian.Chains)
    straightening = unpack(run.arrays, "straightening", Straightening)
    nowhere = np.zeros((1, len(straightening.origin)))
    lowered = chains._replace(log_density=chains.log_density - 50, gradient=0 * chains.gradient)
    hopped = hamiltonian._hop(tiny_problem.bound, straightening, lowered, nowhere)
    np.testing.assert_allclose(hopped.log_density, chains.log_density, rtol=1e-10)
    np.testing.assert_allclose(hopped.gradient, chains.gradient, atol=1e-7)
