"""Showing how far fits have got: bars on a terminal, and elsewhere a line now and then."""

import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, TaskID, TextColumn
from rich.progress import Progress as Bars

from covjax.findings import Finding

Progress = Callable[[str, int, int | None, str], None]
"""Takes the stage, the steps done, the steps in all if known, and a note."""

COMPILING = "compiling"
"""The note before a stage's first step, whose time says nothing of the pace."""

NOTE = "note"
"""The stage under which a fit reports something that the user should read."""

_SECONDS_BETWEEN_LINES = (15, 120)


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def plain_console(**options: Any) -> Console:
    """One that never reads users' text as markup."""
    return Console(markup=False, highlight=False, emoji=False, **options)


def show_warnings(findings: Iterable[Finding], prefix: str = "") -> None:
    """On standard error, with each piece of advice once."""
    console, advised = plain_console(stderr=True), set()
    for finding in findings:
        text = finding.message if finding.advice in advised else str(finding)
        console.print(f"warning: {prefix}{text}", style="yellow", soft_wrap=True)
        advised.add(finding.advice)


@dataclass
class _Stage:
    name: str
    started: float
    shown: float = float("-inf")
    first: tuple[float, int] | None = None
    """When the first step was seen, and its number. Compiling says nothing about the pace."""
    bar: TaskID | None = None
    done: int = 0

    def describe(self, now: float, done: int, total: int | None, note: str) -> str:
        parts = []
        if done > 0:
            self.first = None if note == COMPILING else self.first or (now, done)
            parts.append(f"{done:,} of {total:,}" if total else f"evaluation {done:,}")
            if total and self.first and self.first[1] < done < total:
                pace = (now - self.first[0]) / (done - self.first[1])
                parts.append(f"about {duration(pace * (total - done))} left")
            else:
                parts.append(duration(now - self.started))
        return ", ".join([*parts, note] if note else parts) or "starting"


class Display:
    """One display for any number of fits, which may report from their own threads."""

    def __init__(self) -> None:
        self._console = plain_console(force_jupyter=False)
        self._bars = Bars(
            TextColumn("{task.description}", markup=False),
            BarColumn(20),
            TextColumn("{task.fields[text]}", markup=False),
            console=self._console,
            refresh_per_second=2,
            transient=True,
        )
        self._live = self._console.is_interactive
        self._stages: dict[str, _Stage] = {}
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        if self._live:
            self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._bars.stop()

    def of(self, label: str = "") -> Progress:
        """The callback for one fit."""

        def report(stage: str, done: int, total: int | None, note: str = "") -> None:
            with self._lock:
                self._report(label, stage, done, total, note)

        return report

    def note(self, text: str) -> None:
        self._console.print(text, soft_wrap=True)

    def finish(self, label: str = "") -> None:
        """Take a fit's bar away."""
        stage = self._stages.pop(label, None)
        if stage is not None and stage.bar is not None:
            self._bars.remove_task(stage.bar)

    def _report(self, label: str, name: str, done: int, total: int | None, note: str) -> None:
        now, prefix = time.monotonic(), f"{label}: " if label else ""
        if name == NOTE:
            self.note(prefix + note)
            return
        before = self._stages.get(label)
        # A stage that starts again has a pace of its own.
        if before is None or before.name != name or done < before.done:
            self.finish(label)
            bar = self._bars.add_task(prefix + name, total=total, text="") if self._live else None
            self._stages[label] = _Stage(name, now, bar=bar)
        stage = self._stages[label]
        stage.done = done
        text = stage.describe(now, done, total, note)
        least, most = _SECONDS_BETWEEN_LINES
        due = now - stage.shown >= min(max((now - stage.started) / 3, least), most)
        if stage.bar is not None:
            self._bars.update(stage.bar, completed=done, total=total, text=text)
        if done == total or (stage.bar is None and due):
            stage.shown = now
            self.note(f"{prefix}{name}: {text}")
