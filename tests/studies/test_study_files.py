import jax
import numpy as np
import numpyro
import pytest
from numpyro.infer.util import log_density

import covjax
from covjax.problem import density
from covjax.problem.study_files import find_study, read_study, study_text


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("infection.imunity_days = 3", "infection.imunity_days: .*did you mean 'immunity_days'"),
        ("severity.icu = 1.5", "severity.icu: 1.5 must be between 0 and 1"),
        ("severity.icu = [0.1, 0.2]", "severity.icu: 2 values for 1 bands"),
        ("stays.icu_death = -1", "stays.icu_death: .*0 or more"),
        ('stays.icu_death = "a*b"', "other expressions"),
        ('stays.icu_death = "rate"', "'rate' has no prior"),
        ("parameters.p_sever = { fixed = 1 }", "did you mean 'p_severe'"),
        ('parameters.p_severe = { prior = "beta", a = 1 }', "a beta prior needs b"),
        ('parameters.p_severe = { prior = "uniform", lower = 1, upper = 0 }', "not possible"),
        ('streams.admissions.quantity = "admision"', "did you mean 'admissions'"),
        ('streams.admissions.bands = ["0-9"]', "cuts across the model's band"),
        ("curves.icu = [[2021-02-01, 1], [2021-01-01, 1]]", "curves.icu: dates must rise"),
        ("variants.later.seeding_date = 20", "every variant but the first needs `after`"),
        (
            "origin = 2021-01-06\nvariants.only.seeding_date = 1",
            r"observations.csv, row \d+: .*origin",
        ),
        ("format_version = 2", "upgrade covjax"),
        ("name = @", "not valid TOML.*line 2"),
    ],
)
def test_a_faulty_study_is_refused_with_the_place_and_cause(changed, lines, message):
    with pytest.raises(covjax.InputError, match=message):
        changed(lines)


@pytest.mark.parametrize(
    ("study", "options", "message"),
    [
        ("sevrity", {}, "did you mean 'severity'"),
        ("example", {"region": "madeupshir"}, "did you mean 'madeupshire'"),
        ("severity", {"assumptions": "mu_d_sumer"}, "did you mean 'mu_d_summer'"),
        ("example", {"until": "2030-01-01"}, "outside the study"),
        ("example", {"until": "soon"}, "not a date"),
    ],
)
def test_unknown_names_get_the_nearest(study, options, message):
    with pytest.raises(covjax.InputError, match=message):
        covjax.load(study, **options)


def test_faulty_parameters_are_all_named(tiny_problem):
    with pytest.raises(covjax.InputError) as refusal:
        tiny_problem.log_likelihood({"beta1": 1, "beta2": np.nan, "p_severe": 2, "dispersal": 1})
    for cause in ("did you mean 'dispersion'", "no value for", "beta2 is nan", "p_severe is 2"):
        assert cause in str(refusal.value)


def test_a_start_that_is_not_finite_names_the_date_and_stream(changed):
    problem = changed("streams.survey.sensitivity = 0")
    with pytest.raises(covjax.InputError, match=r"2021-01-05, stream survey"):
        covjax.fit(problem, method="mode", workers=0, progress=False)


def test_a_study_written_out_reads_back_the_same(tmp_path):
    study = read_study(find_study("severity"), "mu_d_summer")
    (tmp_path / "copy.toml").write_text(study_text(study))
    assert read_study(tmp_path / "copy.toml") == study.model_copy(update={"assumptions": {}})
    assert len(study.parameter_names()) == 86


def test_until_keeps_just_the_parameters_that_can_affect_the_period():
    early = covjax.load("example", until="2021-02-20")
    gone = set(covjax.load("example").parameter_names) - set(early.parameter_names)
    assert gone == {"beta3", "beta4", "seed_date", "advantage", "relative_severity"}
    assert early.data.observations["date"].max().isoformat().startswith("2021-02-20")


def test_regular_curves_and_fixed_values(changed):
    problem = changed(
        'curves.transmission = { every = 25, name = "beta" }\nparameters.beta2 = { fixed = 0.4 }'
    )
    assert problem.parameter_names == ["beta1", "beta3", "beta4", "p_severe", "dispersion"]
    curve = problem.bound.inputs_at(np.array([0.9, 0.2, 0.1, 0.1, 0.1])).curves.transmission
    np.testing.assert_allclose(curve[[0, 5, 25, 50], 0], [0.9, 0.8, 0.4, 0.2])


def test_the_numpyro_model_is_the_density_that_is_fitted(changed, tiny_truth):
    problem = changed('parameters.beta1 = { prior = "gamma", shape = 4, scale = 0.2, upper = 0.9 }')
    parameters = problem.vector(tiny_truth)
    expected = (
        problem.log_likelihood(tiny_truth) + problem.bound.prior.log_densities(parameters).sum()
    )
    assert log_density(problem.numpyro_model, (), {}, tiny_truth)[0] == pytest.approx(
        float(expected)
    )
    densities = [problem.priors[name].density(np.array(x)) for name, x in tiny_truth.items()]
    assert problem.bound.prior.log_densities(parameters).sum() == pytest.approx(
        np.log(densities).sum()
    )

    drawn = numpyro.infer.Predictive(problem.numpyro_model, num_samples=400)(jax.random.key(0))
    assert drawn["beta1"].max() <= 0.9
    assert np.median(drawn["beta1"]) == pytest.approx(problem.priors["beta1"].initial, abs=0.04)


def test_new_values_and_another_regions_data_do_not_recompile(
    changed, tiny_truth, tmp_path, compilations
):
    def evaluate(problem, params):
        position = problem.bound.prior.unconstrain(np.asarray(problem.vector(params)))
        _, slope = density.log_posterior_and_gradient(problem.bound, position)
        return float(problem.log_likelihood(params)), np.asarray(slope)

    first = evaluate(changed(""), tiny_truth)
    (tmp_path / "population.csv").write_text("age,population\n0+,900000\n")
    rows = (tmp_path / "observations.csv").read_text().splitlines()
    (tmp_path / "observations.csv").write_text("\n".join(rows[:5] + rows[9:]))
    other = changed('regions = ["south"]\ninfection.immunity_days = 90')
    with compilations() as compiled:
        second = evaluate(other, tiny_truth | {"beta1": 0.8})
    assert not compiled
    assert second[0] != first[0]
    assert (second[1] != first[1]).any()
