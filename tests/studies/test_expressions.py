"""The parser and its arithmetic, on seeded random expressions and random text."""

import datetime

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from covjax.study.expressions.graph import Graph
from covjax.study.expressions.operations import Evaluator
from covjax.study.expressions.parsing import ARGUMENTS
from covjax.study.expressions.vocabulary import Vocabulary
from covjax.study.values import parse_value

NAMES = ("lambda", "in", "I", "gamma", "None", "exp", "e1")
UNARY = {name: getattr(np, name) for name in ("exp", "log", "sqrt", "abs", "sin", "cos", "tanh")}
UNARY |= {"logistic": special.expit, "logit": special.logit, "round": np.round, "floor": np.floor}
BINARY = {"min": np.minimum, "max": np.maximum, "mod": np.mod}
# How tightly each binds, and what it does.
OPERATORS = {
    "or": (1, np.logical_or),
    "and": (2, np.logical_and),
    **{"<": (4, np.less), "<=": (4, np.less_equal), "==": (4, np.equal)},
    **{">": (4, np.greater), ">=": (4, np.greater_equal), "!=": (4, np.not_equal)},
    **{"+": (5, np.add), "-": (5, np.subtract), "*": (6, np.multiply)},
    "/": (6, lambda a, b: np.where((a == 0) & (b == 0), 0, a / b)),
    **{"^": (8, np.power), "**": (8, np.power)},
}
NOT, MINUS, ATOM = 3, 7, 9


def value_of(text, values, xp=np):
    graph = Graph(Vocabulary(datetime.date(2025, 1, 1), {"age": ["0+"]}))
    root = graph.steady(text)

    def leaf(node):
        term = parse_value(graph.cells[node.detail])
        value = values.get(term.parameter, 1)
        return xp.reshape(term.coefficient * (1 / value if term.divides else value), (-1, 1))

    return Evaluator(xp, graph.nodes, (1,), leaf)[root].ravel()


def random_expression(random, values, depth):
    """Its text with as few brackets as will do, its value by NumPy, and how tightly it binds."""

    def part(least=0):
        text, value, binding = random_expression(random, values, depth - 1)
        return text if binding >= least else f"({text})", value

    kind = random.integers(10) if depth else random.integers(2)
    if kind == 0:
        text = random.choice(["0", "1", "2", "3.5", ".25", "1e-1", "2."])
        return text, np.full(len(values["I"]), float(text)), ATOM
    if kind == 1:
        return (name := random.choice(NAMES)), values[name], ATOM
    if kind == 2:
        name, function = [*UNARY.items(), *BINARY.items()][random.integers(len(UNARY | BINARY))]
        texts, parts = zip(*(part() for _ in range(1 + (name in BINARY))), strict=True)
        return f"{name}({', '.join(texts)})", function(*parts), ATOM
    if kind == 3:
        texts, (test, first, second) = zip(part(), part(), part(), strict=True)
        return f"where({','.join(texts)})", np.where(test != 0, first, second), ATOM
    if kind == 4:
        text, value = part(binding := random.choice([NOT, MINUS]))
        return (
            (f"not {text}", 1.0 * (value == 0), NOT)
            if binding == NOT
            else (f"-{text}", -value, MINUS)
        )
    binding, function = OPERATORS[sign := random.choice(list(OPERATORS))]
    sides = {8: (ATOM, MINUS), 4: (5, 5)}.get(binding, (binding, binding + 1))
    (left, a), (right, b) = map(part, sides)
    space = " " if sign.isalpha() else random.choice(["", " ", "\n "])
    return space.join([left, sign, right]), 1.0 * function(a, b), binding


def test_random_expressions_have_numpys_values():
    random = np.random.default_rng(0)
    values = {name: np.append(random.uniform(-1, 3, 6), [0, 1]) for name in NAMES}
    finite = []
    with np.errstate(all="ignore"):
        for _ in range(2_000):
            text, expected, _ = random_expression(random, values, random.integers(1, 5))
            found = np.broadcast_to(value_of(str(text), values), expected.shape)
            known = np.isfinite(expected)
            np.testing.assert_allclose(found[known], expected[known], 1e-9, 1e-12, err_msg=text)
            finite.append(known.mean())
    assert np.mean(finite) > 0.7


def test_any_text_has_a_value_or_is_refused():
    """`covjax.load` turns a ValueError from here into an InputError with the key."""
    random = np.random.default_rng(1)
    words = [*NAMES, *ARGUMENTS, *OPERATORS, *"(((())))  ,,.'\"[]{}:=\\#\0\n_é٣²", "not", "age"]
    words += ["1", "0", "1e999", "1_0", "'2025-02-30'", "'2025-02-03'", "t", "{age}", "contacts"]
    outcomes = []
    texts = ["".join(random.choice(words, random.integers(0, 7))) for _ in range(20_000)]
    for text in (*texts, "(" * 900 + "1" + ")" * 900, "-" * 1_999 + "1", "2^" * 900 + "2"):
        graph = Graph(Vocabulary(datetime.date(2025, 1, 1), {"age": ["0+"]}))
        try:
            outcomes.append(graph.of(text) < len(graph.nodes))
        except ValueError:
            outcomes.append(False)
    assert 500 < sum(outcomes) < 10_000
    assert not any(outcomes[-3:])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("2^3^2", 512),
        ("0 / 0", 0),
        ("1 - 2 - 3", -4),
        ("(1 < 2) + (1 < 2)", 2),
        ("2 and 3", 1),
        ("mod(-1, 7)", 6),
        ("date('2025-02-10')", 40),
        ("cos(pi)", -1),
    ],
)
def test_what_the_manual_promises(text, expected):
    assert value_of(text, {}) == expected


@pytest.mark.parametrize("text", ["I / I", "I^0.9", "sqrt(I)", "I^gamma", "I / (I + gamma * I)"])
def test_the_gradient_is_finite_where_there_is_nobody(text):
    slopes = jax.grad(lambda values: value_of(text, values, jnp)[0])({"I": 0.0, "gamma": 0.9})
    assert np.isfinite(list(slopes.values())).all()
