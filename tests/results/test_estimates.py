import jax
import numpy as np
import pandas as pd
import pytest

import covjax
from covjax.results.estimates import estimates
from covjax.results.packing import pack, unpack
from covjax.results.predictive import all_ages, quantiles


def test_packing_keeps_values_zeros_and_gaps():
    values = np.exp(np.random.default_rng(0).uniform(-40, 40, (5, 50)))
    values[1, 3], values[2, :4] = 0, np.nan
    np.testing.assert_allclose(unpack(pack(values)), values, rtol=7e-4)


def test_quantiles_need_half_of_the_draws():
    draws = np.random.default_rng(0).random((10, 3))
    draws[:5, 1], draws[:6, 2] = np.nan, np.nan
    found = quantiles(draws)
    np.testing.assert_allclose(found[:, :2], np.nanquantile(draws[:, :2], [0.025, 0.5, 0.975], 0))
    assert np.isnan(found[:, 2]).all()


def test_ages_are_summed_only_when_all_are_there_and_apart():
    rows = pd.DataFrame(
        {"date": [1, 1, 2], "age": ["0-9", "10+", "0-9"], "count": [1, 2, 4], "total": [5, 6, 7]}
    ).assign(days=1)
    sums, _ = all_ages(rows, ["0-9", "10+"])
    assert sums[["date", "age", "count", "total"]].to_numpy().tolist() == [[1, "all", 3, 11]]
    assert all_ages(rows, ["0-9", "5+"])[0].empty


@pytest.mark.slow
def test_estimates_name_every_column_and_cover_the_data(example_run, truth):
    found, trajectory = example_run.estimates, example_run.problem.simulate(truth)
    assert list(found.table["quantity"].unique()) == list(trajectory.columns)
    rt = found.quantity("rt_effective")
    assert ((rt["lower"] < trajectory["rt_effective"]) & (rt["upper"] > rt["median"])).all()
    rows = found.predictive
    assert 0.92 < rows["observed"].between(rows["lower"], rows["upper"]).mean() < 0.99


@pytest.mark.slow
def test_ratios_are_taken_draw_by_draw(example_run):
    ratios = example_run.estimates.ratios.set_index(["variant", "against", "measure"])
    expected = example_run.summary.loc["advantage", ["lower", "median", "upper"]]
    np.testing.assert_allclose(ratios.loc["newcomer", "original", "r0"], expected)


def test_estimates_survive_saving(early_run, tmp_path):
    early_run.estimates.save(tmp_path)
    opened = covjax.Estimates.open(tmp_path)
    for name in ("table", "predictive", "basic_severity", "ratios"):
        before, after = getattr(early_run.estimates, name), getattr(opened, name)
        pd.testing.assert_frame_equal(before, after, rtol=1e-5, check_dtype=False)
    np.testing.assert_array_equal(opened.paths("ihr"), early_run.estimates.paths("ihr"))
    (tmp_path / "estimates.npz").write_bytes(b"PK\x03\x04")
    with pytest.raises(covjax.InputError, match="cannot open the estimates"):
        covjax.Estimates.open(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["infections", "all"])
def test_a_filtered_draw_is_its_lineages_path(example, truth, noise):
    key = jax.random.key(3)
    lineage = np.asarray(jax.random.key_data(jax.random.split(key, len(example.dates))))
    found = estimates(example, np.asarray(example.vector(truth))[None], lineage[None], noise)
    path = example.simulate(truth, key, noise=noise, measures=False)
    for name in ("infections", "admissions", "deaths"):
        np.testing.assert_allclose(found.quantity(name)["median"], path[name], rtol=1e-6, atol=1e-9)
    by_status = [found.quantity(f"admissions_status_{x}vaccinated")["median"] for x in ("", "un")]
    np.testing.assert_allclose(sum(by_status), path["admissions"], rtol=1e-6, atol=1e-9)
    assert by_status[0].iloc[-30:].sum() > 0
