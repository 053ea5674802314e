from unittest.mock import Mock

import pytest

import covjax
from covjax.fitting.stages import laplace


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"draws": 1_000_000, "chains": 256}, "draws: over the limit of 16,666,666 in all chains"),
        (
            {"method": "pmcmc", "draws": 1_000_000, "chains": 8},
            "the limit of 7,692,307",
        ),
    ],
)
def test_more_draws_than_can_be_held_are_refused(choices, message):
    with pytest.raises(covjax.InputError, match=message):
        covjax.fit(covjax.load("school"), **choices, progress=False)


def test_more_particles_than_can_be_held_are_refused(tiny_problem, tiny_truth):
    with pytest.raises(covjax.InputError, match=r"particles: over the limit of [\d,]+ for this"):
        tiny_problem.particle_filter(tiny_truth, 0, particles=10**7)


@pytest.mark.slow
def test_laplace_draws_are_made_in_batches_that_change_none(monkeypatch):
    def draws():
        return covjax.fit(covjax.load("school"), "mode", draws=90, workers=0, progress=False).draws

    whole, sizes, vmap = draws(), [], laplace.jax.vmap

    def watched(function):
        return lambda batch: sizes.append(len(batch)) or vmap(function)(batch)

    monkeypatch.setattr(laplace, "DRAWS", 30)
    monkeypatch.setattr(laplace, "jax", Mock(vmap=watched, random=laplace.jax.random))
    assert draws() == pytest.approx(whole, rel=1e-12)
    assert sizes == [30, 30, 30]
