"""Whether some regions can be added up, and what their sum may be called."""

from collections.abc import Sequence

import numpy as np

from covjax.errors import InputError
from covjax.findings import Finding
from covjax.problem.problem import Problem

_SAME_PEOPLE = 0.005


def check_alike(problems: Sequence[Problem], kind: str = "runs") -> None:
    """Refuse what is not one analysis, with each region once."""
    facts = {
        "studies": [problem.study.name for problem in problems],
        "models": [problem.study.model for problem in problems],
        "scenarios": [str(p.scenario.model_dump(exclude_defaults=True)) for p in problems],
        "assumptions": [problem.assumptions for problem in problems],
        "periods": [f"{problem.study.origin} to {problem.until}" for problem in problems],
        "age bands": [str(problem.study.groups) for problem in problems],
        "variants": [str(problem.variants) for problem in problems],
        "outcomes": [str(problem.study.outcomes) for problem in problems],
        "lists of regions": [str(sorted(problem.study.regions)) for problem in problems],
    }
    for fact, values in facts.items():
        if len(set(values)) > 1:
            found = " and ".join(dict.fromkeys(values))
            raise InputError(f"the {kind} cannot be added up, as their {fact} differ: {found}")
    regions = [problem.region for problem in problems]
    if twice := [region for region in regions if regions.count(region) > 1]:
        raise InputError(f"the {kind} cannot be added up, as more than one is of {twice[0]}")


def name_of_whole(problems: Sequence[Problem], kind: str = "runs") -> str:
    """What the study calls its total. Anything but all its regions, each once, is refused."""
    check_alike(problems, kind)
    study, regions = problems[0].study, [problem.region for problem in problems]
    if missing := [region for region in study.regions if region not in regions]:
        lacking = "a finished run of " * (kind == "runs") + ", ".join(missing)
        raise InputError(f"there are no totals without {lacking}")
    name = study.report.total
    return f"{name} (sum)" if name in regions and len(regions) > 1 else name


def counted_twice(problems: Sequence[Problem]) -> list[Finding]:
    """A nation that is listed beside its own regions, as agencies' files often have it."""
    people = np.array([problem.data.population for problem in problems])
    if len(problems) < 3:
        return []
    return [
        Finding(
            "counted-twice",
            f"{problem.region} has as many people as the other regions together. If it is their "
            "sum, the totals count everyone twice.",
            "Then take it out of the study's `regions`.",
        )
        for problem, own in zip(problems, people, strict=True)
        if np.allclose(own, people.sum(0) - own, rtol=_SAME_PEOPLE)
    ]
