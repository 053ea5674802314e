"""A model's compartments and flows, drawn from the top down. Lengths are in inches."""

import textwrap
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch, Patch
from matplotlib.path import Path

from covjax.analysis.runs import as_run
from covjax.errors import InputError
from covjax.models.structure import Arrow, Box
from covjax.problem.problem import Problem
from covjax.report.figures import style
from covjax.report.figures.graph_layout import Node, Route, arrange
from covjax.report.figures.style import Figure, styled
from covjax.report.words import phrase
from covjax.results.run import Run

_LAYER, _BOX_HEIGHT, _LABEL_HEIGHT, _KEY_HEIGHT = 0.54, 0.44, 0.18, 0.4
_LETTER = 0.072
_ORANGE = style.look(1)["color"]
_INFECTIOUS: dict[str, Any] = {"facecolor": "#fbe6d6", "edgecolor": _ORANGE, "linewidth": 2.2}
_OTHER: dict[str, Any] = {"facecolor": "#eef4f9", "edgecolor": style.GREY, "linewidth": 0.9}
_INFECTION: dict[str, Any] = {"color": _ORANGE, "linewidth": 2.2}
_MOVE: dict[str, Any] = {"color": style.GREY, "linewidth": 1.0}
_PULSE: dict[str, Any] = _MOVE | {"linestyle": (0, (4, 2))}


@styled
def plot_structure(model: Problem | Run) -> Figure:
    """The compartments, and the flows between them, of a problem or of a run."""
    problem = model if isinstance(model, Problem) else as_run("model", model).problem
    if (structure := problem.binding.structure) is None:
        raise InputError(f"the {problem.study.name} study has too many compartments to draw")
    boxes, arrows = structure
    names = {box.name: _box_text(box) for box in boxes}
    labels = [_lines(arrow.label.replace("_", " "), 16) for arrow in arrows]
    widths = {name: max(1.1 * _width(text) + 0.3, 1.05) for name, text in names.items()}
    nodes, routes = arrange(widths, arrows, [_width(label) for label in labels])

    canvas, panel = _canvas([*nodes.values(), *(n for route in routes for n in route.nodes)])
    for box in boxes:
        node = nodes[box.name]
        corner = (node.x - node.width / 2, _y(node) - _BOX_HEIGHT / 2)
        look = _INFECTIOUS if box.infectious else _OTHER
        shape = "round,pad=0,rounding_size=0.07"
        panel.add_patch(FancyBboxPatch(corner, node.width, _BOX_HEIGHT, shape, zorder=3, **look))
        panel.text(node.x, _y(node), names[box.name], ha="center", va="center", size=10, zorder=4)
    ports = _ports(list(nodes.values()), routes)
    for number, (arrow, route, label) in enumerate(zip(arrows, routes, labels, strict=True)):
        _draw_arrow(panel, arrow, route, [ports.get((number, end)) for end in (0, -1)])
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        place = (route.label.x, _y(route.label))
        panel.text(*place, label, ha="center", va="center", size=9, linespacing=1, bbox=backing)
    infects = any(arrow.infection for arrow in arrows)
    entries = [
        ("Infectious", Patch(**_INFECTIOUS), any(box.infectious for box in boxes)),
        ("Infection", Line2D([], [], **_INFECTION), infects),
        ("Other flow" if infects else "Flow", Line2D([], [], **_MOVE), True),
        ("At a set time", Line2D([], [], **_PULSE), any(arrow.pulse for arrow in arrows)),
    ]
    if len(key := {name: handle for name, handle, shown in entries if shown}) > 1:
        canvas.legend(key.values(), key, loc="lower center", ncols=4)
    return canvas


def _lines(text: str, width: int, most: int = 2) -> str:
    return textwrap.fill(text, width, max_lines=most, placeholder="…")


def _box_text(box: Box) -> str:
    if box.stages > 1:
        return f"{_lines(phrase(box.label), 24, 1)}\n({box.stages} stages)"
    return _lines(phrase(box.label), 16)


def _width(text: str) -> float:
    return _LETTER * max(map(len, text.split("\n")))


def _y(node: Node) -> float:
    return -_LAYER * node.layer


def _canvas(nodes: list[Node]) -> tuple[Figure, Axes]:
    left = min(node.x - node.width / 2 for node in nodes)
    right = max(node.x + node.width / 2 for node in nodes)
    width, margin = max(right - left + 0.3, style.WIDTH), _BOX_HEIGHT / 2 + 0.1
    bottom, top = min(map(_y, nodes)) - margin - _KEY_HEIGHT, max(map(_y, nodes)) + margin
    canvas = Figure(figsize=(width, top - bottom))
    panel = canvas.add_axes((0, 0, 1, 1))
    panel.set(xlim=((left + right - width) / 2, (left + right + width) / 2), ylim=(bottom, top))
    panel.set_axis_off()
    return canvas, panel


def _ports(boxes: list[Node], routes: list[Route]) -> dict[tuple[int, int], tuple[float, float]]:
    """Where each route's first and last node meets its box, spread along the top or the bottom."""
    ports = {}
    for box in boxes:
        for side in (-1, 1):
            meeting = sorted(
                (route.nodes[near].x, number, end)
                for number, route in enumerate(routes)
                for end, near in ((0, 1), (-1, -2))
                if route.nodes[end] is box and route.nodes[near].layer == box.layer + side
            )
            places = box.x + box.width * np.linspace(-0.6, 0.6, len(meeting) + 2)[1:-1]
            for (_, number, end), x in zip(meeting, places, strict=True):
                inside = float(np.clip(x, box.x - 0.45 * box.width, box.x + 0.45 * box.width))
                ports[number, end] = (inside, _y(box) - side * _BOX_HEIGHT / 2)
    return ports


def _draw_arrow(
    panel: Axes, arrow: Arrow, route: Route, ends: list[tuple[float, float] | None]
) -> None:
    # An arrow with no box at one end stops short of its label.
    x, y = route.label.x, _y(route.label)
    first, last = ends[0] or (x, y - _LABEL_HEIGHT / 2), ends[1] or (x, y + _LABEL_HEIGHT * 0.7)
    points = [first, *((node.x, _y(node)) for node in route.nodes[1:-1]), last]
    look = _INFECTION if arrow.infection else _PULSE if arrow.pulse else _MOVE
    panel.add_patch(
        FancyArrowPatch(path=_smooth(points), arrowstyle="-|>", mutation_scale=11, **look)
    )


def _smooth(points: list[tuple[float, float]]) -> Path:
    """A curve through the points that never swings wide of them."""
    chords = np.diff(points, axis=0)
    before, after = chords[:-1, 0], chords[1:, 0]
    gentler = np.where(abs(before) < abs(after), before, after) * (before * after > 0)
    slopes = [chords[0, 0] / 2, *gentler, chords[-1, 0] / 2]
    vertices = [points[0]]
    for ((x0, y0), (x1, y1)), (start, end) in zip(pairwise(points), pairwise(slopes), strict=True):
        third = (y1 - y0) / 3
        vertices += [(x0 + start / 3, y0 + third), (x1 - end / 3, y1 - third), (x1, y1)]
    return Path(vertices, [Path.MOVETO, *[Path.CURVE4] * (len(vertices) - 1)])
