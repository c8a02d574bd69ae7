"""Plots of life tables."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter

from bayespred.errors import ModelError
from bayespred.life_table.density_tests import DensityDependence

_LABELS = {"k": "k-value", "marginal": "Marginal attack rate"}
_MARKERS = "os^Dv"


def plot_density_dependence(
    result: DensityDependence, ax: Axes | None = None, *, y: str = "k"
) -> Axes:
    """Each cause's mortality against density, with its fitted line and any credible intervals.

    `y` is "k", the scale of the test, or "marginal" for the same points and lines as rates.
    """
    if y not in _LABELS:
        raise ModelError(f'y is {y!r}. Choose "k" or "marginal".')
    if ax is None:
        ax = plt.subplots(layout="constrained")[1]

    def height(k: pd.Series | np.ndarray) -> np.ndarray:
        return np.asarray(k) if y == "k" else 1 - 10.0 ** -np.asarray(k)

    for i, (cause, fit) in enumerate(result.slopes.iterrows()):
        points = result.points[result.points["cause"] == cause]
        density = points["density"]
        label = f"{cause} (slope of k {fit['slope']:.2g}, p = {fit['p']:.2g})"
        (dots,) = ax.plot(density, height(points["k"]), _MARKERS[i % len(_MARKERS)], label=label)
        colour = dots.get_color()
        if {"k_lower", "k_upper"} <= set(points):
            lower, upper = height(points["k_lower"]), height(points["k_upper"])
            ax.vlines(density, lower, upper, color=colour, alpha=0.5, linewidth=1)
        grid = np.geomspace(density.min(), density.max(), 100)
        line = fit["intercept"] + fit["slope"] * np.log10(grid)
        ax.plot(grid, height(np.where(line >= 0, line, np.nan)), color=colour)

    ax.set(xscale="log", xlabel="Density", ylabel=_LABELS[y])
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(LogFormatter())
    # From 0, so that a constant rate is not magnified into a trend.
    ax.set_ylim(0, 1.02 if y == "marginal" else None)
    ax.legend()
    return ax
