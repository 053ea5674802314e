"""Fitting several regions at once, on the cores there are."""

import queue
import threading
from collections.abc import Iterator, Sequence
from dataclasses import replace

from covjax.runs.fitting import fit_with
from covjax.runs.progress import Display
from covjax.runs.run import Run
from covjax.runs.settings import Settings
from covjax.runs.team import cores, on_one_cpu
from covjax.studies.problem import Problem

Outcome = tuple[str, Run | Exception]


def fit_regions(
    problems: Sequence[Problem], settings: Settings, display: Display
) -> Iterator[Outcome]:
    """Each region with its run, or with what stopped it, as they finish."""
    workers = cores() if settings.workers is None else settings.workers
    at_once = min(workers, len(problems)) if on_one_cpu() else 0
    share = replace(settings, workers=workers // at_once if at_once else 0)

    def attempt(problem: Problem) -> Outcome:
        try:
            return problem.region, fit_with(problem, share, display.of(problem.region))
        except Exception as error:
            return problem.region, error
        finally:
            display.finish(problem.region)

    if at_once <= 1:
        yield from map(attempt, problems)
        return

    waiting = iter(problems)
    finished: queue.Queue[Outcome] = queue.Queue()

    def serve() -> None:
        for problem in waiting:
            finished.put(attempt(problem))

    # These threads only wait for worker processes. As daemons, they do not hold up Ctrl-C.
    for _ in range(at_once):
        threading.Thread(target=serve, daemon=True).start()
    for _ in problems:
        yield finished.get()
