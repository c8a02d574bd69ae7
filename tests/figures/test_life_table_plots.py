import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bayespred.errors import ModelError
from bayespred.figures.life_table_plots import plot_density_dependence
from bayespred.life_table.cohort import life_table_from_counts
from bayespred.life_table.density_tests import density_dependence


@pytest.fixture
def table():
    counts = {"population": [1, 2, 3], "density": [1, 10, 100], "entering": 1000}
    yield life_table_from_counts(pd.DataFrame({**counts, "wasp": [500, 950, 995]}))
    plt.close("all")


@pytest.mark.parametrize("y", ["k", "marginal"])
def test_points_intervals_and_line(table, y):
    ax = plot_density_dependence(density_dependence(table), y=y)
    ax.figure.canvas.draw()
    dots, line = ax.lines
    assert_allclose(dots.get_xydata(), np.c_[[1, 10, 100], table.rates[y]])
    assert_allclose(line.get_xydata()[[0, -1]], dots.get_xydata()[[0, -1]])
    bars = np.array(ax.collections[0].get_segments())[:, :, 1]
    assert_allclose(bars, table.rates[[f"{y}_lower", f"{y}_upper"]])
    assert ax.get_legend().get_texts()[0].get_text().startswith("wasp")


def test_given_axes_and_points_without_intervals(table):
    result = density_dependence(table.rates[["cause", "k"]].assign(density=[1, 2, 3]))
    ax = plt.subplots()[1]
    assert plot_density_dependence(result, ax) is ax
    assert not ax.collections
    with pytest.raises(ModelError, match="marginal"):
        plot_density_dependence(result, y="rate")
