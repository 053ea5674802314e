"""The journals and results of a fit's jobs, kept on disk until the fit has been saved."""

import gzip
import json
import threading
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from covjax.data.output import replacing
from covjax.errors import InputError

FORMAT_VERSION = 1
SECONDS_BETWEEN_SAVES = 20.0
SUFFIX = ".json.gz"


def write_piece(path: Path, **content: Any) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **content})
    with replacing(path) as temporary:
        temporary.write_bytes(gzip.compress(text.encode(), compresslevel=1))


def read_piece(path: Path) -> dict[str, Any] | None:
    """None if it is damaged, which gzip's checksum shows."""
    try:
        content = json.loads(gzip.decompress(path.read_bytes()))
        version = int(content["format_version"])
    except (OSError, EOFError, ValueError, KeyError, TypeError, zlib.error):
        return None
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: is from a newer covjax; upgrade it")
    return content


class Checkpoint:
    """One job's. Each save adds a file and changes none, so a failed one loses only itself.

    Without a folder, it is kept in memory, for a job whose worker is lost.
    """

    def __init__(
        self, folder: Path | None, name: str, length: int, note: Callable[[str], None]
    ) -> None:
        """Jobs that differ only in `length` have one `name`, and share their journal."""
        self.entries: list[str] = []
        self.result: str | None = None
        self.earlier_cpu = self._unsaved_cpu = 0.0
        self._folder, self._name, self._end = folder, name, f"end{length}"
        self._lock, self._last_save = threading.Lock(), time.monotonic()
        while (piece := self._read(str(len(self.entries)), note)) is not None:
            self.entries += piece["entries"]
            self.earlier_cpu += piece["cpu"]
        self._saved = len(self.entries)
        if (piece := self._read(self._end, note)) is not None:
            self.result = piece["result"]
            self.earlier_cpu += piece["cpu"]

    def add(self, first: int, entries: list[str], cpu: float, result: str | None) -> None:
        """`first` is the first entry's place: a job that was retried may repeat some."""
        with self._lock:
            self.entries += entries[len(self.entries) - first :]
            self._unsaved_cpu += cpu
        if result is not None or time.monotonic() - self._last_save >= SECONDS_BETWEEN_SAVES:
            self.save()
        if result is not None:
            with self._lock:
                self._write(self._end, result=result)
            self.result = result

    def save(self) -> None:
        with self._lock:
            if len(self.entries) > self._saved:
                self._write(str(self._saved), entries=self.entries[self._saved :])
                self._saved, self._last_save = len(self.entries), time.monotonic()

    def _write(self, part: str, **content: Any) -> None:
        if self._folder is not None:
            path = self._folder / f"{self._name}-{part}{SUFFIX}"
            write_piece(path, cpu=self._unsaved_cpu, **content)
        self._unsaved_cpu = 0.0

    def _read(self, part: str, note: Callable[[str], None]) -> dict[str, Any] | None:
        path = self._folder and self._folder / f"{self._name}-{part}{SUFFIX}"
        if path is None or not path.exists():
            return None
        if (piece := read_piece(path)) is None:
            note(f"{path} is damaged, so the fit goes on from the checkpoint before it.")
        return piece
