"""A worker process: it is sent a problem, then does tasks until its standard input closes."""

import os
import queue
import signal
import sys
import tempfile
import threading
import time
import traceback
from pathlib import Path


def main() -> None:
    # Ctrl-C reaches the whole process group, and is the parent's to handle.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing a library prints is taken for a reply
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()

    # Imported only now, as the parent may go while JAX loads.
    from covjax.errors import InputError
    from covjax.runs.costs import peak_memory
    from covjax.runs.messages import decode, send
    from covjax.runs.packing import open_problem
    from covjax.runs.tasks import TASKS

    setup = decode(requests.get())
    with tempfile.TemporaryDirectory() as folder:
        for name, text in setup["files"].items():
            path = Path(folder, name)
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(text.encode())
        problem = open_problem(Path(folder), setup["description"])

    def progress(stage: str, done: int, total: int | None, note: str = "") -> None:
        send(replies, progress=[stage, int(done), total, note])

    charged = 0.0
    while True:
        job = decode(requests.get())
        try:
            result = TASKS[job["task"]](problem, progress, job["arrays"], **job["settings"])
        except InputError as error:
            send(replies, refused=str(error))
        except Exception as error:
            send(replies, failed=f"{type(error).__name__}: {error}", trace=traceback.format_exc())
        else:
            spent = time.process_time()
            send(replies, result, cpu=spent - charged, memory=peak_memory())
            charged = spent


def _listen(requests: "queue.SimpleQueue[bytes]") -> None:
    """The pipe closes however the parent ends, even by `kill -9`."""
    with os.fdopen(os.dup(sys.stdin.fileno()), "rb") as pipe:
        for line in pipe:
            requests.put(line)
    os._exit(0)


if __name__ == "__main__":
    main()
