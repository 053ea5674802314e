"""Where to put the nodes of a small directed graph, in layers (Sugiyama, Tagawa and Toda 1981).

Boxes take the even layers. An arrow has a node in each layer that it crosses; one has its label.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations, pairwise
from statistics import fmean

import numpy as np
from scipy.optimize import isotonic_regression

from covjax.models.structure import Arrow

_GAP = 0.12
_SWEEPS = 24


@dataclass(eq=False)
class Node:
    layer: int
    width: float = 0
    x: float = 0
    neighbours: list["Node"] = field(default_factory=list, repr=False)


@dataclass
class Route:
    nodes: list[Node]
    """From the arrow's start to its end."""
    label: Node


def arrange(
    boxes: dict[str, float], arrows: Sequence[Arrow], label_widths: Sequence[float]
) -> tuple[dict[str, Node], list[Route]]:
    """Place boxes of these widths, and route each arrow."""
    ranks = _ranks(list(boxes), arrows)
    nodes = {name: Node(2 * ranks[name], width) for name, width in boxes.items()}
    routes = [_route(nodes, *pair) for pair in zip(arrows, label_widths, strict=True)]
    layers = defaultdict(list)
    for node in dict.fromkeys([*nodes.values(), *(n for route in routes for n in route.nodes)]):
        layers[node.layer].append(node)
    rows = [layers[number] for number in sorted(layers)]
    _order(rows)
    for sweep in range(4 * _SWEEPS):
        for row in rows[:: -1 if sweep % 2 else 1]:
            _settle(row)
    return nodes, routes


def _ranks(names: list[str], arrows: Sequence[Arrow]) -> dict[str, int]:
    """The longest way to each box, without the arrows that lead back to close a cycle."""
    onward: dict[str, list[str]] = {name: [] for name in names}
    finished: list[str] = []

    def visit(name: str, path: tuple[str, ...]) -> None:
        if name in finished:
            return
        for target in (arrow.target for arrow in arrows if arrow.source == name):
            if target is not None and target not in (*path, name):
                onward[name].append(target)
                visit(target, (*path, name))
        finished.append(name)

    for name in names:
        visit(name, ())
    ranks = dict.fromkeys(names, 0)
    for name in reversed(finished):
        for target in onward[name]:
            ranks[target] = max(ranks[target], ranks[name] + 1)
    return ranks


def _route(boxes: dict[str, Node], arrow: Arrow, label_width: float) -> Route:
    start, end = boxes.get(arrow.source or ""), boxes.get(arrow.target or "")
    if start and end and start is not end:
        between = [Node(n) for n in range(start.layer, end.layer, np.sign(end.layer - start.layer))]
        nodes, label = [start, *between[1:], end], between[1]
    elif start:
        label = Node(start.layer + 1)
        nodes = [start, label, *([end] if end else [])]
    else:
        assert end is not None
        nodes = [label := Node(end.layer - 1), end]
    label.width = label_width
    for first, second in pairwise(nodes):
        first.neighbours.append(second)
        second.neighbours.append(first)
    return Route(nodes, label)


def _order(rows: list[list[Node]]) -> None:
    """Sort each layer by its neighbours in the one before, down and up, and keep the best."""

    def number(row: list[Node]) -> None:
        for place, node in enumerate(row):
            node.x = place - len(row) / 2

    def pull(node: Node, side: int) -> float:
        return fmean([n.x for n in node.neighbours if n.layer == node.layer + side] or [node.x])

    def crossings(row: list[Node]) -> int:
        lines = [(a.x, b.x) for a in row for b in a.neighbours if b.layer > a.layer]
        return sum((a - c) * (b - d) < 0 for (a, b), (c, d) in combinations(lines, 2))

    tried = []
    for row in rows:
        number(row)
    for sweep in range(_SWEEPS):
        side = 1 if sweep % 2 else -1
        for row in rows[::-side]:
            # Reversing breaks ties the other way, which can undo a crossing.
            row[:] = sorted(row[:: -1 if sweep % 3 == 2 else 1], key=lambda n: pull(n, side))
            number(row)
        tried.append((sum(map(crossings, rows)), [row[:] for row in rows]))
    rows[:] = min(tried, key=lambda attempt: attempt[0])[1]
    for row in rows:
        number(row)


def _settle(row: list[Node]) -> None:
    """Move a layer's nodes as near to their neighbours as their order and widths allow."""
    widths = np.array([node.width + _GAP for node in row])
    packed = widths.cumsum() - widths / 2
    wanted = np.array([fmean([n.x for n in node.neighbours] or [0]) for node in row])
    weights = [max(len(node.neighbours), 0.1) ** 2 for node in row]
    shifts = isotonic_regression(wanted - packed, weights=weights).x
    for node, x in zip(row, packed + shifts, strict=True):
        node.x = float(x)
