"""Public experiments, reduced to means and standard errors, against their own raw trials."""

import numpy as np
import pytest
from scipy import optimize

from benchmarks import means


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gammarus", "bythotrephes", "spider_mites"])
def test_a_table_gives_the_fit_of_its_raw_trials(real_data, name):
    result = means.refit(name)
    assert result["rows"] < result["trials"] / 5
    assert max(map(abs, result["shift"].values())) < 1
    assert all(1 / 1.5 < ratio < 1.5 for ratio in result["se_ratio"].values())


def test_the_invented_replicates_are_fitted_by_least_squares():
    def rogers(params):
        def gap(eaten, offered):
            return eaten + offered * np.expm1(params[0] * (params[1] * eaten - 1))

        return np.array([optimize.brentq(gap, 0, n, args=(n,)) for n in means.OFFERED])

    rows = rogers([0.8, 0.1]) * np.random.default_rng(0).lognormal(0, 0.2, (5, len(means.OFFERED)))
    for row, found in zip(rows, means.rogers_least_squares(rows), strict=True):
        best = optimize.least_squares(lambda p, row=row: rogers(p) - row, [1, 0.1], bounds=(0, 9))
        np.testing.assert_allclose(found, best.x, rtol=1e-3)
