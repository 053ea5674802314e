"""The checks of every study, and then a model's own."""

from collections.abc import Iterator

from covjax.findings import Finding
from covjax.models.context import Draws, Instance
from covjax.models.contract import Checks
from covjax.problem.checks import doses, meanings, names, settings, streams


def faults(model: Instance, own: Checks) -> Iterator[Finding]:
    for kind in (meanings, names, streams, own):
        yield from kind.faults(model)


def cautions(model: Instance, own: Checks) -> Iterator[Finding]:
    for kind in (meanings, settings, streams, doses):
        yield from kind.cautions(model)
    yield from settings.of_scenario(model)
    yield from own.cautions(model)


def notes(model: Instance, own: Checks) -> list[str]:
    found = (note for kind in (settings, names, own) for note in kind.notes(model))
    return [*model.data.notes, *model.binding.notes, *found]


def of_draws(model: Instance, own: Checks, draws: Draws) -> list[Finding]:
    return list(dict.fromkeys([*meanings.caps_reached(model, draws), *own.of_draws(model, draws)]))
