"""How low and how high an expression can be, from the ranges of its parameters."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from covjax.study.expressions.graph import Graph
from covjax.study.expressions.operations import Evaluator, Node

_POINTS = 512


def sampled_span(
    graph: Graph, value: Any, span: Callable[[Any], tuple[float, float]]
) -> tuple[float, float]:
    """At corners of those ranges and between them. It is NaN if time, data or a state come in."""
    root = graph.of(value)
    if graph.leaves(root, "t", "series", "arrays", "state", "given", "mix"):
        return math.nan, math.nan
    generator = np.random.default_rng(0)

    def leaf(node: Node) -> np.ndarray:
        low, high = np.transpose(
            [span(cell) for cell in graph.cells[node.detail :][: graph.size(node.axes)]]
        )
        shares = generator.random((2, _POINTS, len(low)))
        corners = np.where(shares[0] < 0.5, low, high)
        between = np.where(np.isfinite(high - low), low + shares[1] * (high - low), corners)
        return np.vstack([corners, between])

    with np.errstate(all="ignore"):
        values = Evaluator(np, graph.nodes, graph.names.shape, leaf)[root]
    return float(np.fmin.reduce(values, None)), float(np.fmax.reduce(values, None))
