"""Who does a fit's tasks: worker processes, or this one."""

import contextlib
import os
import queue
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import jax

from covjax.errors import InputError
from covjax.runs.costs import Record, charge, charging
from covjax.runs.expectation import Progress
from covjax.runs.messages import Message, decode, send
from covjax.runs.packing import Arrays, describe_problem, save_problem
from covjax.runs.tasks import TASKS
from covjax.studies.problem import Problem

_ENVIRONMENT = {
    # A worker has one core's work: more threads only spend time in handing it round.
    "OPENBLAS_NUM_THREADS": "1",
    "PJRT_NPROC": "1",
    # Without huge pages, page faults are a quarter of a gradient's time.
    "GLIBC_TUNABLES": "glibc.malloc.hugetlb=1",
}


class WorkerError(RuntimeError):
    """A worker process failed or was killed."""


class Job(NamedTuple):
    arrays: Arrays
    settings: dict[str, Any]


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def on_one_cpu() -> bool:
    """Whether chains want a process each. On a GPU or several devices they are vmapped."""
    return [device.platform for device in jax.local_devices()] == ["cpu"]


class Team:
    """Up to `size` workers, started when first needed. With none, this process does the work."""

    def __init__(self, problem: Problem, size: int, record: Record) -> None:
        self.problem, self.size, self.record = problem, size, record
        self._workers: list[_Worker] = []
        self._replies: queue.Queue[tuple[_Worker, bytes]] = queue.Queue()
        self._compiled: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self._workers:
            worker.stop()

    def do(self, task: str, jobs: Sequence[Job], progress: Progress) -> list[Arrays]:
        """Each job's result. Their progress is reported as that of one."""
        tally = _Tally(len(jobs), progress)
        with charging(self.record, task, delegated=self.size > 0):
            if self.size > 0:
                return self._delegate(task, jobs, tally)
            return [
                TASKS[task](self.problem, tally.of(number), job.arrays, **job.settings)
                for number, job in enumerate(jobs)
            ]

    def _delegate(self, task: str, jobs: Sequence[Job], tally: "_Tally") -> list[Arrays]:
        while len(self._workers) < min(self.size, len(jobs)):
            self._workers.append(worker := _Worker(self._replies))
            worker.tell(files=_files(self.problem), description=describe_problem(self.problem))
        waiting = list(range(len(jobs)))
        results: dict[int, Arrays] = {}
        busy: dict[_Worker, int] = {}
        while len(results) < len(jobs):
            for worker in self._workers:
                # The first worker compiles alone, and the others then find its work in the cache.
                if waiting and worker not in busy and (not busy or task in self._compiled):
                    busy[worker] = waiting.pop(0)
                    job = jobs[busy[worker]]
                    worker.tell(job.arrays, task=task, settings=job.settings)
            worker, reply = self._next_reply()
            if "progress" in reply:
                tally.of(busy[worker])(*reply["progress"])
            else:
                results[busy.pop(worker)] = reply["arrays"]
                charge(self.record, task, reply["cpu"], memory=reply["memory"])
            if "progress" not in reply or reply["progress"][1] > 0:
                self._compiled.add(task)
        return [results[number] for number in range(len(jobs))]

    def _next_reply(self) -> tuple["_Worker", Message]:
        while True:
            # Without a timeout, Ctrl-C would not end the wait on Windows.
            with contextlib.suppress(queue.Empty):
                worker, line = self._replies.get(timeout=1)
                break
        if not line.endswith(b"\n"):
            raise worker.death()
        reply = decode(line)
        if "refused" in reply:
            raise InputError(reply["refused"])
        if "failed" in reply:
            error = WorkerError(reply["failed"])
            error.add_note(reply["trace"])
            raise error
        return worker, reply


class _Tally:
    """Adds up the progress of jobs of one size."""

    def __init__(self, jobs: int, progress: Progress) -> None:
        self._jobs, self._progress = jobs, progress
        self._done: dict[str, list[int]] = {}

    def of(self, job: int) -> Progress:
        def report(stage: str, done: int, total: int | None, note: str = "") -> None:
            counts = self._done.setdefault(stage, [0] * self._jobs)
            counts[job] = done
            note = note if done or not any(counts) else ""
            self._progress(stage, sum(counts), total and total * self._jobs, note)

        return report


class _Worker:
    def __init__(self, replies: "queue.Queue[tuple[_Worker, bytes]]") -> None:
        environment = _ENVIRONMENT | dict(os.environ)
        environment |= {"JAX_PLATFORMS": "cpu", "PYTHONPATH": _search_path()}
        if cache := jax.config.values["jax_compilation_cache_dir"]:
            environment["JAX_COMPILATION_CACHE_DIR"] = str(cache)
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", "covjax.runs.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=environment,
        )
        threading.Thread(target=self._listen, args=(replies,), daemon=True).start()

    def _listen(self, replies: "queue.Queue[tuple[_Worker, bytes]]") -> None:
        with self._process.stdout as pipe:
            for line in pipe:
                replies.put((self, line))
        replies.put((self, b""))

    def tell(self, arrays: Arrays | None = None, **fields: Any) -> None:
        # If it has died, the end of its replies says so, with the cause.
        with contextlib.suppress(OSError):
            send(self._process.stdin, arrays, **fields)

    def death(self) -> WorkerError:
        status = self._process.wait()
        self._log.seek(0)
        printed = self._log.read().decode(errors="replace").strip()
        how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        why = (
            "the machine may have run out of memory"
            if status == -9
            else printed.rpartition("\n")[2]
        )
        error = WorkerError(f"a worker process {how}: {why or 'it gave no cause'}")
        error.add_note(printed)
        return error

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        self._log.close()
        with contextlib.suppress(OSError):
            self._process.stdin.close()


def _search_path() -> str:
    """A worker imports the same covjax as this process, installed or not."""
    return os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)


def _files(problem: Problem) -> dict[str, str]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        save_problem(problem, folder)
        paths = [path for path in folder.rglob("*") if path.is_file()]
        return {path.relative_to(folder).as_posix(): path.read_bytes().decode() for path in paths}
