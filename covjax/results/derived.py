"""Derived parameters: what a study defines from its parameters alone."""

import numpy as np
from jaxtyping import Float

from covjax.problem.problem import Problem
from covjax.study.linking import filled_for_each
from covjax.study.values import as_a_name


def derive(problem: Problem, draws: Float[np.ndarray, "*draw parameter"]) -> dict[str, np.ndarray]:
    """Those that the fit moves. In a joint fit, one that regions differ in is named for each."""
    if not (formulas := problem.study.derived):
        return {}
    flat, found = draws.reshape(-1, draws.shape[-1]), dict[str, np.ndarray]()
    by_region = [
        filled_for_each(part.instance.link.computed(list(formulas.values())), flat[:, places])
        for part, places in zip(problem.parts, problem.members, strict=True)
    ]
    ends = [as_a_name(part.region) for part in problem.parts]
    for name, values in zip(formulas, np.transpose(by_region, (2, 0, 1)), strict=True):
        is_shared = np.array_equal(values[1:], values[:-1], equal_nan=True)
        names = [name] if is_shared else [f"{name}_{end}" for end in ends]
        found |= {
            own: row.reshape(draws.shape[:-1])
            for own, row in zip(names, values, strict=False)
            if own not in problem.priors and (row != row[0]).any()
        }
    return found
