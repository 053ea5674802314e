"""Which code this process runs. It is imported first of all, and imports nothing large.

Files can change under an open process, as with an upgrade, and modules are imported when needed.
"""

import hashlib
import sys
from contextlib import suppress
from functools import cache
from importlib import import_module, util
from pathlib import Path

LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "numpyro", "blackjax", "optax")

_FILES = sorted(Path(__file__).parents[1].rglob("*.py"))
_FILES += [Path(spec.origin) for spec in map(util.find_spec, LIBRARIES) if spec and spec.origin]


def _stamps() -> list[tuple[int, ...]] | None:
    """These change even if a file is put back as it was."""
    with suppress(OSError):
        return [(x.st_size, x.st_mtime_ns, x.st_ctime_ns) for x in map(Path.stat, _FILES)]
    return None


_AT_THE_START = _stamps()


def fingerprint() -> str | None:
    """A digest of covjax and its libraries' versions; None if those in memory may be others."""
    with suppress(OSError, ImportError):
        digest, versions = _on_disk()
        # A library may have been imported, and then upgraded, before covjax was.
        loaded = {n: getattr(sys.modules.get(n), "__version__", v) for n, v in versions.items()}
        if loaded == versions and _AT_THE_START and _stamps() == _AT_THE_START:
            return digest
    return None


@cache
def _on_disk() -> tuple[str, dict[str, str]]:
    versions = {name: import_module("importlib.metadata").version(name) for name in LIBRARIES}
    content = b"".join([repr(versions).encode(), *map(Path.read_bytes, _FILES)])
    return hashlib.sha256(content).hexdigest(), versions
