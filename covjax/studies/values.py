"""Values in a study file: a number, a parameter, or a product or quotient of them."""

import math
import re
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree
from pydantic import AfterValidator, PlainSerializer, PlainValidator

NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
BAND = "{band}"


class Term(NamedTuple):
    """`coefficient`, times or over a parameter if there is one."""

    coefficient: float
    parameter: str | None = None
    divides: bool = False


def parse_value(value: float | str) -> Term:
    if not isinstance(value, str):
        return Term(float(value))
    term = Term(1.0)
    pieces = re.split(r"([*/])", "*" + value)
    for operator, piece in zip(pieces[1::2], map(str.strip, pieces[2::2]), strict=True):
        if NAME.fullmatch(piece.replace(BAND, "band")):
            if term.parameter is not None:
                raise ValueError(f"{value!r} has more than one parameter")
            term = term._replace(parameter=piece, divides=operator == "/")
            continue
        try:
            factor = float(piece) ** (-1 if operator == "/" else 1)
        except (ValueError, ZeroDivisionError):
            raise ValueError(
                f"{value!r} is not a number, a parameter's name, or a product or quotient of them"
            ) from None
        term = term._replace(coefficient=term.coefficient * factor)
    return term


class Formula(str):
    """Text that stands for a value, as opposed to a name or a label."""

    __slots__ = ()


class SignedFormula(Formula):
    """The same, where a negative value makes sense."""

    __slots__ = ()


def _value(value: object) -> float | str:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError(f"expected a number or a parameter's name, not {value!r}")
    coefficient = parse_value(value).coefficient
    if not (math.isfinite(coefficient) and coefficient >= 0):
        raise ValueError(f"{value!r} must be a finite number, 0 or more")
    return Formula(value) if isinstance(value, str) else value


def _signed(value: object) -> float | str:
    if isinstance(value, float | int) and not isinstance(value, bool) and math.isfinite(value):
        return value
    return SignedFormula(_value(value))


def _plain(value: float | str) -> Any:
    return str(value) if isinstance(value, str) else value


def _share(value: float | str) -> float | str:
    term = parse_value(value)
    if term.parameter is None and term.coefficient > 1:
        raise ValueError(f"{value!r} must be between 0 and 1")
    return value


def _positive(value: float | str) -> float | str:
    if parse_value(value).coefficient == 0:
        raise ValueError("must be above 0")
    return value


Value = Annotated[float | str, PlainValidator(_value), PlainSerializer(_plain)]
Signed = Annotated[float | str, PlainValidator(_signed), PlainSerializer(_plain)]
Share = Annotated[Value, AfterValidator(_share)]
Positive = Annotated[Value, AfterValidator(_positive)]


def parameters_in(node: object, signed: bool = True) -> list[str]:
    """The parameters that a table, a list or a value mentions, in order, each once.

    Without `signed`, only those mentioned where a value cannot be negative.
    """
    if isinstance(node, SignedFormula) and not signed:
        return []
    if isinstance(node, Formula):
        name = parse_value(node).parameter
        return [] if name is None else [name]
    if isinstance(node, dict):
        children = list(node.values())
    elif isinstance(node, list | tuple):
        children = list(node)
    else:
        children = list(getattr(node, "__dict__", {}).values())
    return list(dict.fromkeys(name for child in children for name in parameters_in(child, signed)))


class Linked(NamedTuple):
    """An array whose cells are sums of terms, each a multiple of an entry in `fill`'s table."""

    coefficient: Float[np.ndarray, "*shape term"]
    entry: Int[np.ndarray, "*shape term"]


def fill(template: PyTree, parameters: Float[Array, "parameter"]) -> PyTree:
    """Replace every `Linked` in a tree by its values."""
    reciprocals = 1 / jnp.where(parameters > 0, parameters, np.finfo(np.float32).tiny)
    table = jnp.concatenate([jnp.ones(1), parameters, reciprocals])

    def resolve(node: object) -> object:
        if not isinstance(node, Linked):
            return node
        entries = table.at[node.entry].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return (node.coefficient * entries).sum(-1)

    return jax.tree.map(resolve, template, is_leaf=lambda node: isinstance(node, Linked))


class Linker:
    """Turns a study's values into arrays that wait for the vector of fitted parameters."""

    def __init__(self, fitted: Sequence[str], constants: dict[str, float]) -> None:
        self._entries = {name: entry for entry, name in enumerate(fitted, 1)}
        self._constants = constants

    def __call__(self, values: object) -> PyTree:
        """A `Linked`, or a plain array if nothing in it is fitted, so it needs no gradient."""
        coefficient, entry = self._cells(values)
        return _linked(coefficient[..., None], entry[..., None])

    def interpolated(self, values: Sequence[float | str], places: np.ndarray) -> PyTree:
        """The same, between `values`, at places counted from 0 at the first."""
        coefficient, entry = self._cells(values)
        before = places.astype(int)
        ends = np.stack([before, np.minimum(before + 1, len(values) - 1)], axis=-1)
        shares = np.stack([1 - (places - before), places - before], axis=-1)
        return _linked(shares * coefficient[ends], entry[ends])

    def mixed(self, values: Sequence[float | str], weights: np.ndarray) -> PyTree:
        """The same, for sums of `values` with these weights, which are along the last axis."""
        coefficient, entry = self._cells(values)
        return _linked(weights * coefficient, np.broadcast_to(entry, weights.shape))

    def _cells(self, values: object) -> tuple[np.ndarray, np.ndarray]:
        cells = np.array(values, dtype=object)
        terms = [self._term(cell) for cell in cells.ravel()]
        entries = [
            self._entries.get(term.parameter or "", 0) + term.divides * len(self._entries)
            for term in terms
        ]
        coefficients = np.array([term.coefficient for term in terms], dtype=float)
        return coefficients.reshape(cells.shape), np.array(entries, np.int32).reshape(cells.shape)

    def _term(self, value: float | str) -> Term:
        term = parse_value(value)
        if term.parameter is None or term.parameter in self._entries:
            return term
        constant = self._constants[term.parameter]
        return Term(term.coefficient * (1 / constant if term.divides else constant))


def times(array: PyTree, factors: np.ndarray) -> PyTree:
    """What a `Linker` made, multiplied cell by cell."""
    if isinstance(array, Linked):
        return array._replace(coefficient=array.coefficient * factors[..., None])
    return array * factors


def _linked(coefficient: np.ndarray, entry: np.ndarray) -> PyTree:
    return Linked(coefficient, entry) if entry.any() else coefficient.sum(-1)
