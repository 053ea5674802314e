"""Upkeep of JAX's cache of compiled programs.

Any process may lose any entry at any moment, and then compiles again. So nothing here needs a lock.
"""

import os
import re
from contextlib import suppress
from pathlib import Path

import jax
import platformdirs

MOST_BYTES = 1_000_000_000

_ENTRY = re.compile(r".+-[0-9a-f]{64}-(cache|trace)")
_OLD_TRACE = re.compile(r"([0-9a-f]{32})?traced_\w+-[0-9a-f]{64}-cache")
_FIRST_BYTES = {b"x", b"("}  # of zlib and zstd; which of them JAX uses depends on the Python


def own_folder() -> Path:
    return platformdirs.user_cache_path("covjax")


def folder_in_use() -> str | None:
    """Where this process keeps compiled programs, if anywhere."""
    return jax.config.values.get("jax_compilation_cache_dir")


def trim(folder: Path) -> None:
    """Delete the entries that have gone longest unused, until the rest fit in `MOST_BYTES`.

    JAX's own limit needs a second file for each entry, and in 0.10 caches nothing more once one
    is missing, as after a kill.
    """
    entries = []
    with suppress(OSError), os.scandir(folder) as listing:
        for entry in listing:
            with suppress(OSError):
                if _ENTRY.fullmatch(entry.name) and entry.is_file(follow_symlinks=False):
                    about = entry.stat()
                    entries.append((max(about.st_atime, about.st_mtime), about.st_size, entry.path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        if (total := total + size) > MOST_BYTES:
            with suppress(OSError):
                Path(path).unlink()


def remove_old_traces(folder: Path) -> None:
    """An earlier release named them as JAX's entries, which stops a cache that has a limit."""
    with suppress(OSError):
        for path in folder.glob("*traced_*-cache"):
            if _OLD_TRACE.fullmatch(path.name):
                path.unlink(missing_ok=True)


def remove_damaged(folder: Path) -> None:
    """Among the entries written since the last look, as a kill or a full disk can leave them.

    JAX never replaces such an entry: it warns and compiles, each time.
    """
    with suppress(OSError, ImportError):
        folder.mkdir(parents=True, exist_ok=True)
        mark = folder / "checked"
        since = mark.stat().st_mtime if mark.exists() else float("inf")
        mark.touch()
        for path in folder.glob("*-cache"):
            with suppress(OSError):
                if path.stat().st_mtime >= since and _is_damaged(path.read_bytes()):
                    path.unlink()


def _is_damaged(entry: bytes) -> bool:
    from jax._src.compilation_cache import compress_executable, decompress_executable

    try:
        return not decompress_executable(entry)
    except Exception:
        return entry[:1] not in _FIRST_BYTES - {compress_executable(b"")[:1]}
