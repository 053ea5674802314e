"""Values in a study file: a number, a parameter, or a product or quotient of them."""

import datetime
import math
import re
from collections.abc import Callable, Iterator
from typing import Annotated, Any, NamedTuple, Protocol, TypeVar

from pydantic import AfterValidator, BaseModel, PlainSerializer, PlainValidator, StringConstraints

NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
BAND = "{band}"

Name = Annotated[str, StringConstraints(pattern=f"^{NAME.pattern}$")]
Kind = TypeVar("Kind")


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


class Latent(SignedFormula):
    """A standard normal parameter that covjax adds, such as a step of a random walk."""

    __slots__ = ()


class PositiveFormula(Formula):
    """One that must not be 0."""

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
    return PositiveFormula(value) if isinstance(value, str) else value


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


def find(kind: type[Kind], node: object, place: str = "") -> Iterator[tuple[str, Kind]]:
    """Everything of a kind within a table or a list, each with its place in the study file."""
    return find_where(lambda one: isinstance(one, kind), node, place)


def find_where(
    is_wanted: Callable[[Any], bool], node: object, place: str = ""
) -> Iterator[tuple[str, Any]]:
    if is_wanted(node):
        yield place, node
    elif isinstance(node, list | tuple):
        for index, child in enumerate(node, 1):
            yield from find_where(is_wanted, child, f"{place}[{index}]")
    elif isinstance(node, dict | BaseModel):
        for key, child in dict(node).items():
            yield from find_where(is_wanted, child, f"{place}.{key}".lstrip("."))


def in_band(node: Any, band: str) -> Any:
    """A table, a list or a value, with `band` in place of `{band}` in its parameters' names."""
    if isinstance(node, Formula):
        return type(node)(node.replace(BAND, band))
    if isinstance(node, list | tuple):
        return type(node)(in_band(child, band) for child in node)
    if isinstance(node, dict):
        return {key: in_band(child, band) for key, child in node.items()}
    if isinstance(node, BaseModel):
        return node.model_copy(update=in_band(dict(node), band))
    return node


class Calendar(Protocol):
    """What a curve needs to know of its study."""

    origin: datetime.date
    end: datetime.date
    regions: list[str]

    def day(self, date: datetime.date) -> int: ...

    def is_fixed(self, parameter: str) -> bool: ...

    def span(self, value: Any, tail: float = 0) -> tuple[float, float]: ...
