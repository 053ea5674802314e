"""A worker process, as its parent sees it."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import jax

from covjax.runs.messages import Message, send

_ENVIRONMENT = {
    # A worker has one core's work: more threads only spend time in handing it round.
    "OPENBLAS_NUM_THREADS": "1",
    "PJRT_NPROC": "1",
    # Without huge pages, page faults are a quarter of a gradient's time.
    "GLIBC_TUNABLES": "glibc.malloc.hugetlb=1",
}


class WorkerError(RuntimeError):
    """A worker process failed or was killed."""


class Process:
    """It ends with its parent, however that ends."""

    def __init__(self) -> None:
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
        self.problem: object = None
        """What it was last sent."""

    def tell(self, request: Message) -> None:
        # If it has died, `hear` says so, with the cause.
        with contextlib.suppress(OSError, ValueError):
            send(self._process.stdin, request)

    def hear(self) -> Message:
        with contextlib.suppress(OSError, ValueError):
            if (line := self._process.stdout.readline()).endswith(b"\n"):
                return json.loads(line)
        raise self._death()

    def _death(self) -> WorkerError:
        status, printed = self._process.wait(), ""
        with contextlib.suppress(ValueError):
            self._log.seek(0)
            printed = self._log.read().decode(errors="replace").strip()
        how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        why = "the machine may have run out of memory" if status == -9 else printed
        last_line = why.rpartition("\n")[2] or "it gave no cause"
        error = WorkerError(f"a worker process {how}: {last_line}")
        error.add_note(printed)
        return error

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        for file in (self._log, self._process.stdin, self._process.stdout):
            with contextlib.suppress(OSError):
                file.close()


def _search_path() -> str:
    """A worker imports the same covjax as this process, installed or not."""
    return os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
