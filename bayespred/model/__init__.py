"""Responses, processes, natural mortality, priors and formulas."""

from bayespred.model.compile_cache import enable_compile_cache

enable_compile_cache()
