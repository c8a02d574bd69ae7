"""What a user declares: responses, processes, parameters, priors and formulas."""

import warnings

with warnings.catch_warnings():
    # In a notebook, NumPyro asks for widgets for a progress bar that is never shown.
    warnings.filterwarnings("ignore", message="IProgress not found")
    import numpyro  # noqa: F401
