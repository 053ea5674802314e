"""What a fit and its workers say to each other: a line of JSON at a time.

A request has a `task` with its `settings` and `arrays`, the `entries` of its journal so far, and
perhaps the `problem`. Replies report `progress` and new `entries`, until one has the result's
`arrays`, or says that the task was `refused` or has `failed`.
"""

import json
import tempfile
from pathlib import Path
from typing import IO, Any

from covjax.runs.packing import describe_problem, open_problem, save_problem
from covjax.studies.problem import Problem

Message = dict[str, Any]


def send(stream: IO[bytes], message: Message) -> None:
    stream.write(json.dumps(message).encode() + b"\n")
    stream.flush()


def is_last(reply: Message) -> bool:
    return any(key in reply for key in ("arrays", "refused", "failed"))


def as_message(problem: Problem) -> Message:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        save_problem(problem, folder)
        paths = [path for path in folder.rglob("*") if path.is_file()]
        files = {path.relative_to(folder).as_posix(): path.read_bytes().decode() for path in paths}
    return {"files": files, "description": describe_problem(problem)}


def problem_in(message: Message) -> Problem:
    with tempfile.TemporaryDirectory() as folder:
        for name, text in message["files"].items():
            path = Path(folder, name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(text.encode())
        return open_problem(Path(folder), message["description"])
