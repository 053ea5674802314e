"""A task's record of its costly steps, from which it can be taken up again exactly.

A task is a pure function of its inputs. Run again with its journal, it is handed each recorded
result in turn, and so arrives at once where it stopped, with every state and key as it was.
"""

from collections.abc import Callable, Sequence
from typing import Any

from covjax.runs.packing import as_text, from_text, pack, unpack

Progress = Callable[[str, int, int | None, str], None]
"""Takes the stage, the steps done, the steps in all if known, and a note."""


class Journal:
    def __init__(self, progress: Progress = lambda *_: None, entries: Sequence[str] = ()) -> None:
        self.entries, self.steps = list(entries), 0
        self._progress, self._recorded = progress, len(entries)

    def step(self, compute: Callable[[], Any], kind: Any = None) -> Any:
        """The next result, on the host. `kind` is its named tuple, if it is one."""
        if self.steps == len(self.entries):
            self.entries.append(as_text(pack(step=compute())))
        self.steps += 1
        return unpack(from_text(self.entries[self.steps - 1]), "step", kind)

    def report(self, stage: str, done: int, total: int | None, note: str = "") -> None:
        """Silent over recorded steps, whose pace says nothing of the time left."""
        if self.steps >= self._recorded:
            self._progress(stage, done, total, note)
