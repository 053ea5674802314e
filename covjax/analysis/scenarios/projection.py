"""Scenarios past the end of a fit, along the paths of its forecast."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from covjax.analysis.forecasts.assumptions import Outlook, extend
from covjax.analysis.forecasts.epidemic_paths import futures, path_count
from covjax.analysis.runs import draw_orders
from covjax.analysis.scenarios.sums import Sums, sums_of
from covjax.errors import InputError
from covjax.problem.problem import Problem
from covjax.results.run import Run


class Onward(NamedTuple):
    run: Run
    extended: Problem
    assumptions: list[str]
    order: Int[np.ndarray, "path"]
    """In which its paths are added to other regions'."""
    seed: int

    @classmethod
    def of(cls, runs: Sequence[Run], days: int, seed: int) -> list["Onward"]:
        orders = draw_orders(runs, min(map(path_count, runs)), np.random.default_rng(seed))
        found = []
        for run, order in zip(runs, orders, strict=True):
            extended, _ = extend(run.problem, days, outlook := Outlook.of(run.problem), [])
            if (last := run.problem.under(run.problem.scenario).last) > run.problem.until:
                raise InputError(f"days: this study's scenarios run to {last} without it")
            found.append(cls(run, extended, outlook.in_words(run.problem, days), order, seed))
        return found

    def add_up(self, changed: Problem, first: int) -> Sums:
        """`changed` is `extended` under a scenario."""
        past, outlook = self.run.problem.under(changed.scenario), Outlook.of(self.run.problem)
        paths = futures(
            self.run, past, changed, outlook, np.random.default_rng(self.seed), self.seed
        )
        parts = [sums_of(past.study, np.asarray(counts)[None], None, first) for *_, counts in paths]
        return Sums(*(np.concatenate(arrays)[self.order] for arrays in zip(*parts, strict=True)))
