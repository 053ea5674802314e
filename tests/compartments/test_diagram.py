from itertools import combinations, pairwise

import numpy as np
import pytest

import covjax
from covjax import figures
from covjax.models.structure import Arrow
from covjax.report.figures.graph_layout import arrange


@pytest.mark.parametrize("seed", range(6))
def test_nothing_overlaps_and_each_arrow_joins_its_ends(seed):
    random, names = np.random.default_rng(seed), list("ABCDEFG")
    pairs = [random.choice([*names, None], 2) for _ in range(14)]
    arrows = [Arrow("flow", *pair, False) for pair in pairs if any(pair)]
    boxes, routes = arrange(dict.fromkeys(names, 1.0), arrows, [0.5] * len(arrows))
    for arrow, route in zip(arrows, routes, strict=True):
        assert route.nodes[0] is boxes.get(arrow.source, route.label)
        assert route.nodes[-1] is boxes.get(arrow.target, route.label)
        assert all(abs(a.layer - b.layer) == 1 for a, b in pairwise(route.nodes))
    for a, b in combinations({*boxes.values(), *(n for route in routes for n in route.nodes)}, 2):
        assert a.layer != b.layer or abs(a.x - b.x) > (a.width + b.width) / 2


def test_the_figure_has_every_box_and_label(load):
    problem = load(compartments={"I": {"label": "Ill at $home$", "start": 1}})
    texts = {text.get_text() for text in figures.plot_structure(problem).axes[0].texts}
    assert texts == {"S", "Ill at $home$", "R", "infections", "recoveries"}


def test_a_model_with_no_diagram_says_so():
    with pytest.raises(covjax.InputError, match="too many compartments"):
        figures.plot_structure(covjax.load("example"))
