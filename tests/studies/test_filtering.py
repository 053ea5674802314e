import jax
import numpy as np
import pandas as pd
import pytest

import covjax
from covjax.models.contract import daily_counts
from covjax.problem import density
from covjax.problem.filtering import compiled_filter, find_guide, no_shocks
from covjax.problem.study_files import BUILT_IN
from covjax.transitions.randomness import Randomness

KEY = jax.random.key(0)


def estimates(problem, params, runs, **options):
    keys = jax.random.split(KEY, runs)
    return np.array(
        [problem.particle_filter(params, key, **options).log_likelihood for key in keys]
    )


@pytest.mark.slow
def test_one_particle_scores_the_run_that_its_lineage_replays(tiny_study, tiny_truth):
    weeks = pd.date_range("2021-01-10", "2021-03-01", freq="7D")
    weekly = pd.DataFrame({"date": weeks, "stream": "admissions", "count": 90, "days": 7})
    problem = covjax.load(tiny_study, observations=weekly)
    run = jax.jit(lambda params, key: problem.particle_filter(params, key, 1, "infections"))
    result, vector = run(tiny_truth, KEY), problem.vector(tiny_truth)
    chosen = Randomness("infections", "fast")
    counts = daily_counts(problem.bound, vector, result.lineage, chosen)
    replayed = density.pointwise_log_likelihood(problem.bound, vector, counts).sum(1)
    assert np.allclose(result.daily_log_likelihood, replayed, rtol=1e-9)
    assert abs(result.log_likelihood - problem.log_likelihood(tiny_truth)) > 1e-3


@pytest.mark.slow
def test_guidance_and_the_sampler_do_not_shift_the_estimate(tiny_problem, tiny_truth):
    params = tiny_truth | {"beta2": 0.37}
    plain, exact, guided = (
        estimates(tiny_problem, params, 30, noise="infections", **options)
        for options in ({}, {"binomial": "exact"}, {"guided": True})
    )
    for other in (exact, guided):
        error = np.sqrt((plain.var() + other.var()) / 30)
        assert abs(plain.mean() - other.mean()) < 4 * error + plain.var() / 2


@pytest.mark.slow
def test_a_keys_luck_foretells_each_kind_of_infection():
    problem = covjax.load("example")
    bound, truth = problem.bound, covjax.read_parameters(BUILT_IN / "example" / "truth.csv")
    model, inputs = bound.days, bound.inputs_at(problem.vector(truth))
    shape, keys = model.no_shocks(bound.layout)[-1].shape[1:], jax.random.split(KEY, 400)

    @jax.jit
    def infected(keys):
        last = model.periods(bound.layout, inputs, Randomness("infections", "fast"))[-1]
        state = jax.tree.map(lambda x: x + 300, last.enter(None))
        crowds = ("susceptible", "recovered", "historic", "infections_so_far")
        state = state._replace(**{name: getattr(state, name) + 1e5 for name in crowds})
        today = jax.tree.map(lambda x: x[-1], last.inputs)
        after = jax.vmap(last.advance, (0, None, None))(keys, state, today)[0]
        return after.exposed + after.late_exposed

    found = infected(keys)
    for cell in [(0, 0, 0, 1), (0, 1, 1, 2), (1, 1, 0, 0)]:
        weights = np.zeros(shape)
        weights[cell] = 1
        luck = jax.vmap(model.luck, (0, None))(keys, weights)
        assert np.corrcoef(luck, found[:, *cell])[0, 1] > 0.85
        assert luck.std() == pytest.approx(1, abs=0.12)


@pytest.mark.slow
def test_new_values_keys_and_data_do_not_recompile(
    tiny_study, tiny_problem, tiny_truth, compilations
):
    doubled = tiny_problem.data.observations.assign(count=lambda rows: 2 * rows["count"])
    other = covjax.load(tiny_study, observations=doubled)
    first = tiny_problem.particle_filter(tiny_truth, KEY, noise="infections")
    params, key = tiny_truth | {"beta1": 0.8}, jax.random.key(1)
    with compilations() as compiled:
        second = other.particle_filter(params, key, noise="infections")
    assert not compiled
    assert second.log_likelihood < first.log_likelihood


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["infections", "all"])
def test_the_filter_gives_the_same_estimate_inside_a_callers_jit(tiny_problem, tiny_truth, noise):
    def estimate():
        return tiny_problem.particle_filter(tiny_truth, KEY, noise=noise).log_likelihood

    # The two are compiled with different options, and a lineage must replay under either.
    assert float(jax.jit(estimate)()) == pytest.approx(float(estimate()), rel=1e-11)


@pytest.mark.slow
def test_zero_weights_name_the_date_and_stream(tiny_problem, tiny_truth):
    # A dispersion this large overflows, so no count has a finite likelihood.
    with pytest.raises(covjax.InputError, match=r"zero weight.*2021-01-05, stream admissions"):
        tiny_problem.particle_filter(tiny_truth | {"dispersion": 1.7e308}, KEY, noise="infections")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"particles": 0}, "particles must be"),
        ({"particles": 2.5}, "particles must be"),
        ({"noise": "infection"}, "did you mean 'infections'"),
        ({"guided": True}, "guided only"),
    ],
)
def test_bad_options_are_refused(tiny_problem, tiny_truth, options, message):
    with pytest.raises(covjax.InputError, match=message):
        tiny_problem.particle_filter(tiny_truth, KEY, **options)


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["infections", "all"])
def test_the_filter_lowers_for_cuda_without_calling_the_host(tiny_problem, tiny_truth, noise):
    def estimate(parameters, key):
        bound, chosen, guide = tiny_problem.bound, Randomness(noise, "fast"), None
        if noise == "infections":
            guide = find_guide(bound, parameters, no_shocks(bound), 0.01)
        return compiled_filter(bound, parameters, key, 192, chosen, guide).log_likelihood

    # A layout constraint is only a hint to XLA, but has no promise of a stable saved form.
    hints = [jax.export.DisabledSafetyCheck.custom_call("LayoutConstraint")]
    export = jax.export.export(jax.jit(estimate), platforms=["cuda"], disabled_checks=hints)
    module = export(tiny_problem.vector(tiny_truth), KEY).mlir_module()
    assert "stablehlo.while" in module
    assert "callback" not in module
