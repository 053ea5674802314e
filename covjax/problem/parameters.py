"""A user's values of a problem's parameters, checked and put in order."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import ArrayLike

from covjax.arguments import flag, is_number, shown, whole_number
from covjax.compiling.tracing import is_traced
from covjax.errors import InputError, unknown
from covjax.models.days import Vector
from covjax.study.priors import Prior
from covjax.transitions.randomness import NoiseKind

Parameters = Mapping[str, ArrayLike] | pd.Series


def as_vector(
    params: Any, priors: Mapping[str, Prior], fixed: Mapping[str, float], names: Collection[str]
) -> Vector:
    """In the order of `priors`. `names` are all of the study's parameters."""
    params = _by_name(params, list(priors))
    faults = [unknown("parameter", str(name), names) for name in params if name not in names]
    if missing := [name for name in priors if name not in params]:
        faults.append(f"no value for the parameter{'s' * (len(missing) > 1)} {', '.join(missing)}")
    if faults := faults + list(_faulty_values(params, priors, fixed)):
        raise InputError("\n".join(faults))
    values = [params[name] for name in priors]
    traced = any(is_traced(value) for value in values)
    return jnp.asarray(values if traced else np.array(values, float), float)


def _by_name(params: Any, order: list[str]) -> Mapping[str, Any]:
    if isinstance(params, pd.DataFrame) and 1 in params.shape:
        params = params.iloc[0] if set(params.columns) & set(order) else params.iloc[:, 0]
    if isinstance(params, pd.Series):
        if params.index.has_duplicates:
            raise InputError(f"params has {params.index[params.index.duplicated()][0]!r} twice")
        return params.to_dict()
    if isinstance(params, Mapping):
        return params
    # Values without names are refused: in a wrong order they would give a wrong answer in silence.
    raise InputError(
        f"params must be a dict or a Series of values by name, not {shown(params)}; "
        "for an array, use dict(zip(problem.parameter_names, values))"
    )


def _faulty_values(
    values: Mapping[str, Any], priors: Mapping[str, Prior], fixed: Mapping[str, float]
) -> Iterator[str]:
    for name, value in values.items():
        if is_traced(value) and value.shape == ():
            continue
        if not is_number(value):
            yield f"{name} must be one number, not {shown(value)}"
        elif name in fixed and not np.isclose(value, fixed[name], atol=0):
            yield f"{name} is {value}, but the study fixes it at {fixed[name]:g}"
        elif prior := priors.get(name):
            if not prior.lower <= value <= prior.upper:
                yield f"{name} is {value}, outside {prior.lower:g} to {prior.upper:g}"
            elif math.isinf(value):
                yield f"{name} is {value}, but must be finite"


def check_filter_choices(particles: int, noise: NoiseKind, guided: bool) -> None:
    whole_number("particles", particles, 1)
    if flag("guided", guided) and noise != "infections":
        raise InputError('the filter can be guided only with noise="infections"')
