"""Where a function runs: in this process, or in workers that any number of fits share."""

import os
import pickle
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Self

import loky

from covjax.execution import worker
from covjax.execution.worker import Outcome

ATTEMPTS = 3
_ENVIRONMENT = {
    # A worker has one core's work: more threads only spend time in handing it round.
    "OPENBLAS_NUM_THREADS": "1",
    "PJRT_NPROC": "1",
    # Without huge pages, page faults are a quarter of a gradient's time.
    "GLIBC_TUNABLES": "glibc.malloc.hugetlb=1",
    # Nothing is imported from the working folder before the parent's search path is set.
    "PYTHONSAFEPATH": "1",
    # loky would take compiled programs for a leak, and replace the worker.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",
}


class WorkerError(RuntimeError):
    """A worker process failed or was killed."""


def cores() -> int:
    """How many this process may use, by its affinity and its container's quota."""
    return loky.cpu_count()


class Pool:
    """The plainest kind: the thread that submits a function runs it."""

    size = 0
    """How many functions other processes can run at once."""
    threads = 1
    """How many this one can, if there are no others."""
    shares_a_cache = False
    """Whether what one worker compiles is then at hand for the others."""

    @property
    def at_once(self) -> int:
        return self.size or self.threads

    @property
    def can_compile_ahead(self) -> bool:
        return self.shares_a_cache and self.at_once > 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Outcome]:
        """The function must be pure: if its worker is lost, it is simply run again."""
        future: Future[Outcome] = Future()
        future.set_result(Outcome(function(*arguments)))
        return future


class Threads(Pool):
    """For work that is too short to start processes for. Compiled code runs without the GIL."""

    shares_a_cache = True

    def __init__(self, threads: int) -> None:
        self.threads, self._executor = threads, ThreadPoolExecutor(threads)

    def __exit__(self, *failure: object) -> None:
        self._executor.shutdown(wait=not any(failure), cancel_futures=True)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Outcome]:
        return self._executor.submit(lambda: Outcome(function(*arguments)))


class Processes(Pool):
    """Each worker starts when first needed, and is loky's only one, so that it dies alone."""

    shares_a_cache = True

    def __init__(self, size: int, environment: dict[str, str] | None = None) -> None:
        self.size, self._threads = size, ThreadPoolExecutor(size)
        defaults = {name: value for name, value in _ENVIRONMENT.items() if name not in os.environ}
        self._environment = defaults | (environment or {})
        self._lock, self._closed = threading.Lock(), False
        self._started: list[loky.ProcessPoolExecutor] = []
        self._idle: list[loky.ProcessPoolExecutor] = []

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closed = True
        for executor in self._started:
            executor.shutdown(kill_workers=True)
        self._threads.shutdown(cancel_futures=True)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Outcome]:
        return self._threads.submit(self.run, pickle.dumps((function, arguments)))

    def run(self, call: bytes) -> Outcome:
        """Wait for a pickled function and its arguments to be run."""
        lost: list[str] = []
        while len(lost) < ATTEMPTS:
            try:
                with self._lock:
                    executor = self._idle.pop() if self._idle else self._start()
                    future = executor.submit(worker.perform, call)
                if not isinstance(future.exception(), loky.BrokenProcessPool):
                    self._idle.append(executor)
                return future.result()._replace(lost=tuple(lost))
            except loky.BrokenProcessPool as error:
                lost.append(_cause(error))
        raise WorkerError(f"{lost[-1]}, in each of {ATTEMPTS} tries")

    def _start(self) -> loky.ProcessPoolExecutor:
        if self._closed:
            raise WorkerError("the workers have been stopped")
        executor = loky.ProcessPoolExecutor(
            1, initializer=worker.begin, initargs=(os.getpid(),), env=self._environment
        )
        self._started.append(executor)
        return executor


def _cause(error: Exception) -> str:
    if "SIGKILL" in str(error):
        return "a worker process was killed, perhaps as the machine ran out of memory"
    return f"a worker process ended: {' '.join(str(error).split())}"
