"""Keeping compiled code on disk, so that a new process need not compile it again."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import platformdirs

from bayespred.runtime.atomic_writes import atomically

_MOST_BYTES = 2**30
_SHORTEST_KEPT = "jax_persistent_cache_min_compile_time_secs"
_JAX_DEFAULT_SECONDS = 1.0


class Store:
    """JAX's interface to a cache, with entries that appear whole or not at all.

    JAX's own writes in place, so an interrupt leaves half an entry, which is never replaced.
    """

    def __init__(self, folder: Path, most_bytes: int) -> None:
        self._path, self._most_bytes = folder, most_bytes

    def _entry(self, key: str) -> Path:
        # Python 3.14 and later compress entries in another way, which JAX's key does not record.
        return self._path / f"{key}-{sys.implementation.cache_tag}"

    def get(self, key: str) -> bytes | None:
        entry = self._entry(key)
        with suppress(OSError):
            os.utime(entry)
            return entry.read_bytes()
        return None

    def put(self, key: str, value: bytes) -> None:
        with suppress(OSError):  # a full disk costs only the time to compile again
            self._path.mkdir(parents=True, exist_ok=True, mode=0o700)
            with atomically(self._entry(key)) as temporary:
                temporary.write_bytes(value)
            self._drop_least_used()

    def _drop_least_used(self) -> None:
        files = []
        for item in os.scandir(self._path):
            with suppress(FileNotFoundError):  # another process got there first
                if item.is_file():
                    files.append((item.stat().st_mtime_ns, item.stat().st_size, item.path))
        total = 0
        for _, size, path in sorted(files, reverse=True):
            if (total := total + size) > self._most_bytes:
                Path(path).unlink(missing_ok=True)


def _serve(folder: Path) -> None:
    """Have JAX open this folder, and no other, as a `Store`. It has no public way to do so."""
    try:
        from jax._src import compilation_cache

        usual = compilation_cache.get_file_cache
    except (ImportError, AttributeError):
        return

    def opened(path: str) -> Any:
        if path != str(folder):
            return usual(path)
        limit = jax.config.values["jax_compilation_cache_max_size"]
        return Store(folder, _MOST_BYTES if limit < 0 else limit), path

    compilation_cache.get_file_cache = opened
    compilation_cache.reset_cache()


def enable_compile_cache() -> None:
    """Give JAX's persistent cache a folder, unless the user has set one or turned it off."""
    settings = jax.config.values
    if (
        settings["jax_compilation_cache_dir"] is not None
        or not settings["jax_enable_compilation_cache"]
    ):
        return
    folder = platformdirs.user_cache_path("bayespred") / "compiled"
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except OSError:
        return
    if not os.access(folder, os.W_OK):
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    if (
        settings[_SHORTEST_KEPT] == _JAX_DEFAULT_SECONDS
        and _SHORTEST_KEPT.upper() not in os.environ
    ):
        jax.config.update(_SHORTEST_KEPT, 0.1)
    _serve(folder)
