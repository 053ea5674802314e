"""Tasks on a Dask cluster. Inputs, journals and results travel as text through its queues.

A Dask task only relays between the fit and a worker process of its own, so the draws are those of
a local fit. Dask runs a lost task again, and that asks the fit for the journal as it then stands.
"""

import contextlib
import json
import logging
import queue
import threading
import uuid
from typing import Any

from covjax.errors import InputError
from covjax.runs.messages import Message, as_message, is_last
from covjax.runs.pools import Ask, Hear, Pool
from covjax.runs.process import Process, WorkerError
from covjax.studies.problem import Problem

_SECONDS_TO_CONNECT = 5
_SECONDS_BETWEEN_CHECKS = 1
_LEAST_SIZE = 32


class Cluster(Pool):
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError('--scheduler needs Dask: pip install "covjax[dask]"') from None
        try:
            self._client = distributed.Client(
                address, timeout=_SECONDS_TO_CONNECT, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(f"scheduler {address}: cannot be reached: {error}") from None
        # A cluster may grow to meet the tasks that wait for it.
        self.size = max(sum(self._client.nthreads().values()), _LEAST_SIZE)

    def __exit__(self, *_: object) -> None:
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        self._client.close()

    def run(self, problem: Problem, ask: Ask, hear: Hear) -> None:
        import distributed

        name, attempt = f"covjax-{uuid.uuid4().hex}", None
        replies = distributed.Queue(name, self._client)
        future = self._client.submit(_relay, name, key=name, retries=2)
        try:
            while True:
                try:
                    sender, reply = json.loads(replies.get(timeout=_SECONDS_BETWEEN_CHECKS))
                except TimeoutError:
                    if future.status in ("error", "cancelled"):
                        cause = future.exception() if future.status == "error" else "cancelled"
                        raise WorkerError(f"a task on the cluster failed: {cause}") from None
                    continue
                if reply is None:
                    if attempt is not None:
                        hear({"lost": "a worker on the cluster was lost"})
                    attempt, request = sender, ask() | {"problem": as_message(problem)}
                    distributed.Queue(sender, self._client).put(json.dumps(request))
                elif sender == attempt:
                    hear(reply)
                    if is_last(reply):
                        return
        finally:
            with contextlib.suppress(Exception):
                future.release()
                replies.close()


def _relay(name: str) -> None:
    import distributed

    worker, attempt = distributed.get_worker(), f"{name}-{uuid.uuid4().hex}"
    replies, requests = distributed.Queue(name), distributed.Queue(attempt)
    heard: queue.SimpleQueue[Message | WorkerError] = queue.SimpleQueue()

    def wanted() -> bool:
        # Dask marks the task so when the fit gives it up, or its client goes.
        task: Any = worker.state.tasks.get(name)
        return task is not None and task.state != "cancelled"

    def listen() -> None:
        try:
            while True:
                heard.put(process.hear())
        except WorkerError as error:
            heard.put(error)

    process, request = Process(), None
    try:
        replies.put(json.dumps([attempt, None]))
        while wanted():
            with contextlib.suppress(TimeoutError, queue.Empty):
                if request is None:
                    request = json.loads(requests.get(timeout=_SECONDS_BETWEEN_CHECKS))
                    process.tell(request)
                    threading.Thread(target=listen, daemon=True).start()
                reply = heard.get(timeout=_SECONDS_BETWEEN_CHECKS)
                if isinstance(reply, WorkerError):
                    raise reply
                replies.put(json.dumps([attempt, reply]))
                if is_last(reply):
                    return
    finally:
        process.stop()
        requests.close()
