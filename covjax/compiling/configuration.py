"""The settings of JAX that covjax needs."""

import os
from pathlib import Path

import jax

from covjax.compiling import cache

_FOLDER = "jax_compilation_cache_dir"
_THREADS, _ASYNCHRONOUS = "PJRT_NPROC", "jax_cpu_enable_async_dispatch"
_LEAST_CACHED = "jax_persistent_cache_min_compile_time_secs"


def configure_jax() -> None:
    """Turn on float64. Unless told otherwise, use one thread and the user's cache folder."""
    jax.config.update("jax_enable_x64", True)
    if _is_ours_to_set(_FOLDER) and cache.folder_in_use() is None:
        folder = cache.own_folder() / "jax"
        jax.config.update(_FOLDER, str(folder))
        # Only this folder: one that the user chose may hold other work, and have another limit.
        cache.trim(folder)
        cache.remove_damaged(folder)
    if in_use := cache.folder_in_use():
        cache.remove_old_traces(Path(in_use))
    if _is_ours_to_set(_LEAST_CACHED):
        # A fit has dozens of programs that take far less than JAX's usual second, and add up.
        jax.config.update(_LEAST_CACHED, 0)
    if _THREADS not in os.environ:
        # A model's operations are too small to share out. XLA reads this once, as it starts.
        os.environ[_THREADS] = "1"
        if _ASYNCHRONOUS in jax.config.values:
            # Each caller's own thread then does its work, so that chains can run side by side.
            jax.config.update(_ASYNCHRONOUS, False)
        try:
            jax.devices()
        finally:
            os.environ.pop(_THREADS, None)


def _is_ours_to_set(setting: str) -> bool:
    return setting in jax.config.values and setting.upper() not in os.environ
