"""Which of JAX's unstable interfaces work here.

XLA can abort a process rather than raise, so `probes.py` tries them in another. That takes a few
seconds, once: the answers are kept for as long as JAX and this folder stay the same.
"""

import hashlib
import json
import logging
import os
import platform
import subprocess
import sys
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path

import jax
import jaxlib

from covjax.compiling.cache import own_folder
from covjax.compiling.sources import fingerprint

LOOPS, ELEMENTWISE, LAYOUT = "loop kernels", "elementwise kernels", "layout constraints"
SPARSE, TRACES = "sparse products", "stored traces"
# A model is hundreds of short loops. Over those, LLVM's higher levels and XLA's newer emitters take
# much longer to make code that is no faster.
OPTIONS = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_use_fusion_emitters": False,
    # XLA would hand long sums to this library too, and then has to store all that goes into them.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    # XLA uses half of a 512-bit register unless told otherwise.
    "xla_cpu_prefer_vector_width": 512,
}
INTERFACES = (*OPTIONS, LAYOUT, ELEMENTWISE, LOOPS, SPARSE, TRACES)

_HERE = Path(__file__).parent
_COMMAND = [sys.executable, "-P", "-m", "covjax.compiling.probes"]
_TIMEOUT = 300  # seconds
_STOPPED = (-1, -2, -9, -15)  # by SIGHUP, SIGINT, SIGKILL or SIGTERM, which says nothing of JAX

_log = logging.getLogger(__name__)


def works(interface: str) -> bool:
    """Whether to use one of `INTERFACES`. All are meant for a CPU, and are tried on one."""
    if jax.default_backend() != "cpu" or os.environ.get("COVJAX_PLAIN_JAX"):
        return False
    return verdicts().get(interface, False)


@cache
def verdicts() -> dict[str, bool]:
    """Whether each interface passed its trial. One whose trial could not be held is missing."""
    record = own_folder() / "trials" / f"{_installation()}.json"
    with suppress(OSError, ValueError):
        stored = json.loads(record.read_bytes())
        if isinstance(stored, dict) and set(stored) == set(INTERFACES):
            return stored
    found = _hold_trials()
    # After an upgrade, the trials were of other code than this process's.
    if len(found) == len(INTERFACES) and fingerprint():
        with suppress(OSError):
            record.parent.mkdir(parents=True, exist_ok=True)
            partial = record.with_suffix(f".{uuid.uuid4().hex}")
            partial.write_text(json.dumps(found, indent=1), encoding="utf-8")
            partial.replace(record)
    # Options come and go with XLA's versions, and matter less.
    if lost := [name for name in INTERFACES if name not in OPTIONS and not found.get(name)]:
        _log.warning(
            "covjax could not use %s with JAX %s here. Results are the same, but come more slowly.",
            " or ".join(lost),
            jax.__version__,
        )
    return found


def _installation() -> str:
    versions = (jax.__version__, jaxlib.__version__, sys.version, sys.platform, platform.machine())
    sources = [path.read_bytes() for path in sorted(_HERE.glob("*.py"))]
    return hashlib.sha256(b"".join([repr(versions).encode(), *sources])).hexdigest()[:16]


def _hold_trials() -> dict[str, bool]:
    found: dict[str, bool] = {}
    while waiting := [name for name in INTERFACES if name not in found]:
        try:
            ended = subprocess.run(
                [*_COMMAND, *waiting],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                env=_environment(),
                timeout=_TIMEOUT,
            )
        except (OSError, subprocess.TimeoutExpired):
            break
        lines = ended.stdout.decode(errors="replace").splitlines()
        begun = [name for name in waiting if f"trying {name}" in lines]
        if not begun or ended.returncode in _STOPPED:
            break
        found |= {name: f"passed {name}" in lines for name in begun}
    return found


def _environment() -> dict[str, str]:
    """This process's packages, but none of its settings of JAX, since others share the answers."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "XLA_", "COVJAX_"))}
    return kept | {
        "JAX_PLATFORMS": "cpu",
        "JAX_ENABLE_X64": "1",
        "PYTHONPATH": os.pathsep.join([*filter(None, sys.path), str(_HERE.parents[1])]),
    }
