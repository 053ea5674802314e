"""Compiling, on a spare core, what a fit will need later."""

from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from covjax.execution.pools import cores
from covjax.execution.worker import Outcome
from covjax.fitting import nuts
from covjax.fitting.work import Work
from covjax.studies.estimates import estimates
from covjax.studies.joint import parts_of
from covjax.studies.problem import Problem


def compile_sampler(work: Work) -> list[Future[Outcome]]:
    """The step that does so, if there is a core for it and the result can be shared."""
    pool = work.pool
    if pool.size:
        return [work.submit(nuts.compile_ahead)] if pool.shares_a_cache and pool.size > 1 else []
    if work.settings.workers == 0 or cores() == 1 or not nuts.on_one_cpu():
        return []
    thread = ThreadPoolExecutor(1)
    sampler = thread.submit(lambda: work.submit(nuts.compile_ahead).result())
    # If this fails, so will the estimates themselves, where the failure is reported.
    thread.submit(_compile_estimates, parts_of(work.problem)[0])
    thread.shutdown(wait=False)
    return [sampler]


def _compile_estimates(problem: Problem) -> None:
    estimates(problem, np.array([[prior.initial for prior in problem.priors.values()]]))
