"""Where tasks are done: in this process, or in worker processes that any number of fits share."""

import os
import sys
import threading
import time
from collections.abc import Callable
from typing import Self

import jax

from covjax.runs.messages import Message, as_message, is_last
from covjax.runs.process import Process, WorkerError
from covjax.runs.tasks import perform
from covjax.studies.problem import Problem

ATTEMPTS = 3
Ask = Callable[[], Message]
"""The request, with its journal as it now stands."""
Hear = Callable[[Message], None]


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def on_one_cpu() -> bool:
    """Whether chains want a process each. On a GPU or several devices they are vmapped."""
    return [device.platform for device in jax.local_devices()] == ["cpu"]


class Pool:
    """The plainest kind: this process does each task, in the thread that asks."""

    size = 0
    """How many tasks other processes can do at once."""
    has_spare = False
    """Whether a worker that shares the others' cache is idle while a fit has one task."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def run(self, problem: Problem, ask: Ask, hear: Hear) -> None:
        """Return once `hear` has had the last reply."""
        perform(problem, ask(), hear, time.process_time())


class Processes(Pool):
    """Workers start when first needed. One that dies is replaced, and its task goes on."""

    def __init__(self, size: int, fits: int = 1) -> None:
        self.size, self.has_spare, self._closed = size, size > 1 and fits == 1, False
        self._free, self._lock = threading.Semaphore(size), threading.Lock()
        self._started: list[Process] = []
        self._idle: list[Process] = []

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closed = True
        for process in self._started:
            process.stop()

    def run(self, problem: Problem, ask: Ask, hear: Hear) -> None:
        with self._free:
            for attempt in range(1, ATTEMPTS + 1):
                request = ask()
                process = self._take(problem)
                if process.problem is not problem:
                    request["problem"], process.problem = as_message(problem), problem
                try:
                    process.tell(request)
                    while not is_last(reply := process.hear()):
                        hear(reply)
                    break
                except BaseException as error:
                    process.stop()
                    if not isinstance(error, WorkerError) or attempt == ATTEMPTS or self._closed:
                        raise
                    hear({"lost": str(error)})
            with self._lock:
                self._idle.append(process)
        hear(reply)

    def _take(self, problem: Problem) -> Process:
        with self._lock:
            if self._closed:
                raise WorkerError("the workers have been stopped")
            if self._idle:
                self._idle.sort(key=lambda process: process.problem is problem)
                return self._idle.pop()
            self._started.append(Process())
            return self._started[-1]
