"""A worker process: it does the tasks that it is sent, until its standard input closes."""

import json
import os
import queue
import signal
import sys
import threading
import traceback
from functools import partial


def main() -> None:
    # Ctrl-C reaches the whole process group, and is the parent's to handle.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing a library prints is taken for a reply
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()

    # Imported only now, as the parent may go while JAX loads.
    from covjax.errors import InputError
    from covjax.runs.messages import problem_in, send
    from covjax.runs.tasks import perform

    charged = 0.0
    while True:
        request = json.loads(requests.get())
        try:
            if "problem" in request:
                problem = problem_in(request["problem"])
            charged = perform(problem, request, partial(send, replies), charged)
        except InputError as error:
            send(replies, {"refused": str(error)})
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            send(replies, {"failed": cause, "trace": traceback.format_exc()})


def _listen(requests: "queue.SimpleQueue[bytes]") -> None:
    """The pipe closes however the parent ends, even by `kill -9`."""
    with os.fdopen(os.dup(sys.stdin.fileno()), "rb") as pipe:
        for line in pipe:
            requests.put(line)
    os._exit(0)


if __name__ == "__main__":
    main()
