"""Exact likelihoods and posteriors for predator feeding trials.

Importing this package switches JAX to 64-bit floats, which the likelihoods need.
"""

import importlib
import os
import sys
from typing import Any

from bayespred._version import __version__

if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"

# Names load on first use, so that `bayespred --help` does not wait for JAX.
_PUBLIC = {
    "errors": "BayespredError BayespredWarning DataError DataWarning FitWarning LimitError "
    "ModelError",
    "data.trials": "Trials",
    "data.reading.reader": "read_trials",
    "life_table.rates": "abbott competition_coefficient marginal_rates",
    "life_table.table": "LifeTable life_table_from_counts",
    "life_table.density_tests": "DensityDependence density_dependence",
    "model.model": "Model",
    "specification.parameters": "Parameter",
    "specification.responses": "Response",
    "fits.fitting": "fit load",
    "fits.posterior_fit": "PosteriorFit",
    "fits.likelihood_fit": "LikelihoodFit",
    "fits.comparison": "compare",
    "fits.likelihood_ratio": "compare_parameters likelihood_ratio_test",
    "analysis.field_methods": "least_squares shape_test",
    "analysis.planning": "census_design compare_designs fisher_information",
    "fits.many": "fit_many",
    "figures.fit_plots": "plot_design plot_trajectories plot_trials",
    "figures.life_table_plots": "plot_density_dependence",
}
_MODULE_OF = {name: module for module, names in _PUBLIC.items() for name in names.split()}

__all__ = ["__version__", "datasets", *_MODULE_OF]


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return importlib.import_module("bayespred.data.datasets")
    if name in _MODULE_OF:
        return getattr(importlib.import_module(f"bayespred.{_MODULE_OF[name]}"), name)
    raise AttributeError(f"module 'bayespred' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
