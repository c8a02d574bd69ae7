"""A specification bound to trials: likelihood, moments and simulation."""

from bayespred.runtime.compile_cache import enable_compile_cache

enable_compile_cache()
