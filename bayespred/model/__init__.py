"""Responses, processes, natural mortality, priors and formulas."""

import warnings

from bayespred.model.compile_cache import enable_compile_cache

with warnings.catch_warnings():
    # In a notebook, NumPyro asks for widgets for a progress bar that is never shown.
    warnings.filterwarnings("ignore", message="IProgress not found")
    import numpyro  # noqa: F401

enable_compile_cache()
