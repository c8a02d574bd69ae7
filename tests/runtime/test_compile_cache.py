import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from bayespred.runtime.compile_cache import Store

HOST = """
import json, sys, jax
jax.config.update("jax_compilation_cache_max_size", 10**7)
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
from bayespred.runtime import compile_cache
compile_cache.platformdirs.user_cache_path = lambda _: compile_cache.Path(sys.argv[1])
compile_cache.enable_compile_cache()
hits = []
jax.monitoring.register_event_listener(lambda name, **_: hits.append(name.endswith("cache_hits")))
for _ in range(2):
    jax.jit(lambda x: x + 1)(1.0)
    jax.clear_caches()
names = "jax_compilation_cache_max_size", "jax_persistent_cache_min_compile_time_secs"
print(json.dumps([sum(hits), *(jax.config.values[name] for name in names)]))
"""


def test_jax_uses_the_store_and_the_hosts_settings_stand(tmp_path):
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    done = subprocess.run(
        [sys.executable, "-c", HOST, tmp_path], env=environment, capture_output=True, check=True
    )
    assert json.loads(done.stdout) == [1, 10**7, 0.0]
    names = [item.name for item in (tmp_path / "compiled").iterdir()]
    assert len(names) == 1, "JAX no longer opens its cache through get_file_cache"


def test_an_interrupted_write_leaves_no_entry(tmp_path, monkeypatch):
    write = Path.write_bytes

    def half(path, value):
        write(path, value[:2])
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "write_bytes", half)
    store = Store(tmp_path, 100)
    with pytest.raises(KeyboardInterrupt):
        store.put("key", b"whole")
    assert store.get("key") is None and not list(tmp_path.iterdir())


def test_the_entry_least_recently_used_goes_first(tmp_path):
    store = Store(tmp_path, 10)
    for age, key in enumerate("ab"):
        store.put(key, b"1234")
        os.utime(next(tmp_path.glob(f"{key}-*")), (age, age))
    assert store.get("a") == b"1234"
    store.put("c", b"5678")
    assert [store.get(key) for key in "abc"] == [b"1234", None, b"5678"]


def test_one_python_does_not_read_the_entries_of_another(tmp_path, monkeypatch):
    store = Store(tmp_path, 100)
    store.put("key", b"ours")
    with monkeypatch.context() as other:
        other.setattr(sys.implementation, "cache_tag", "another-python")
        assert store.get("key") is None
        store.put("key", b"theirs")
    assert store.get("key") == b"ours"
