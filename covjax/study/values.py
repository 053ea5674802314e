"""Values in a study file: numbers, parameters and expressions."""

import datetime
import math
import re
from collections.abc import Callable, Iterator
from typing import Annotated, Any, NamedTuple, Protocol, TypeVar

from pydantic import AfterValidator, BaseModel, PlainSerializer, PlainValidator, StringConstraints

from covjax.study.expressions.parsing import PLACEHOLDER, names_in, parse

NAME = re.compile(r"[A-Za-z]\w*")
BAND = "{band}"

Name = Annotated[str, StringConstraints(pattern=f"^{NAME.pattern}$")]
Kind = TypeVar("Kind")


class Term(NamedTuple):
    """`coefficient`, times or over a parameter if there is one."""

    coefficient: float
    parameter: str | None = None
    divides: bool = False


def as_term(value: float | str) -> Term | None:
    """None for an expression that is more than a number times or over one name."""
    if not isinstance(value, str):
        return Term(float(value))
    term = Term(1.0)
    pieces = re.split(r"([*/])", "*" + value)
    for operator, piece in zip(pieces[1::2], map(str.strip, pieces[2::2]), strict=True):
        if NAME.fullmatch(PLACEHOLDER.sub("label", piece)) and term.parameter is None:
            term = term._replace(parameter=piece, divides=operator == "/")
            continue
        try:
            factor = float(piece) ** (-1 if operator == "/" else 1)
        except (ValueError, ArithmeticError):
            return None
        term = term._replace(coefficient=term.coefficient * factor)
    return term


def parse_value(value: float | str) -> Term:
    if (term := as_term(value)) is None:
        raise ValueError(
            f"{value!r} is not a number, a parameter's name, or a product or quotient of one with "
            "numbers; other expressions are for streams and the compartments model"
        )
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


def _signed(value: object) -> float | str:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError(f"expected a number or a parameter's name, not {value!r:.60}")
    if (term := as_term(value)) is None:
        parse(value)
    elif not math.isfinite(term.coefficient):
        raise ValueError(f"{value!r} must be a finite number")
    return SignedFormula(value) if isinstance(value, str) else value


def _value(value: object) -> float | str:
    checked = _signed(value)
    if (term := as_term(checked)) is not None and term.coefficient < 0:
        raise ValueError(f"{value!r} must be a finite number, 0 or more")
    return Formula(value) if isinstance(value, str) else checked


def _plain(value: float | str) -> Any:
    return str(value) if isinstance(value, str) else value


def _share(value: float | str) -> float | str:
    term = as_term(value)
    if term is not None and term.parameter is None and term.coefficient > 1:
        raise ValueError(f"{value!r} must be between 0 and 1")
    return value


def _positive(value: float | str) -> float | str:
    if (term := as_term(value)) is not None and term.coefficient == 0:
        raise ValueError("must be above 0")
    return PositiveFormula(value) if isinstance(value, str) else value


Value = Annotated[float | str, PlainValidator(_value), PlainSerializer(_plain)]
Signed = Annotated[float | str, PlainValidator(_signed), PlainSerializer(_plain)]
Share = Annotated[Value, AfterValidator(_share)]
Positive = Annotated[Value, AfterValidator(_positive)]


def parameters_in(node: object, signed: bool = True) -> list[str]:
    """The parameters that a table, a list or a value mentions, in order, each once.

    Without `signed`, only those that stand alone where a value cannot be negative. Where a study
    has names of other kinds, those are among them: see `Vocabulary.parameters_in`.
    """
    if isinstance(node, SignedFormula) and not signed:
        return []
    if isinstance(node, Formula):
        if (term := as_term(node)) is None:
            return list(dict.fromkeys(names_in(parse(node)))) if signed else []
        return [] if term.parameter is None else [term.parameter]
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


def rewritten(node: Any, change: Callable[[str], str]) -> Any:
    """A table, a list or a value, with each of its formulas changed."""
    if isinstance(node, Formula):
        return type(node)(change(node))
    if isinstance(node, list | tuple):
        return type(node)(rewritten(child, change) for child in node)
    if isinstance(node, dict):
        return type(node)({key: rewritten(child, change) for key, child in node.items()})
    if isinstance(node, BaseModel):
        return node.model_copy(update=rewritten(dict(node), change))
    return node


class Calendar(Protocol):
    """What a curve needs to know of its study."""

    origin: datetime.date
    end: datetime.date
    regions: list[str]

    def day(self, date: datetime.date) -> int: ...

    def parameters_in(self, node: object) -> list[str]: ...

    def is_fixed(self, parameter: str) -> bool: ...

    def span(self, value: Any, tail: float = 0) -> tuple[float, float]: ...


def as_a_name(label: str) -> str:
    """A label as it stands in the name of a parameter, a stream or a column."""
    return re.sub(r"\W", "_", label)
