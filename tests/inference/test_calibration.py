"""Small, seeded versions of the calibration runs."""

import pytest
from scipy import stats

import bayespred as bp
from benchmarks import calibration, coverage

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "replicates"), list(zip(calibration.CASES, [40, 8, 8, 8], strict=True))
)
def test_ranks_are_uniform(name, replicates):
    model, design = calibration.CASES[name]
    result = calibration.calibrate(model, design, replicates)
    for parameter in model.parameters:
        assert result[parameter]["p_value"] > 1e-3
        assert (
            result[parameter]["coverage_90"] >= stats.binom.ppf(1e-3, replicates, 0.9) / replicates
        )


def test_intervals_hold_only_when_variable_predators_are_modelled():
    least = stats.binom.ppf(0.01, 30, 0.95) / 30
    assert min(coverage.coverage(coverage.VARIABLE, "wald", 30).values()) >= least
    assert (
        min(coverage.coverage(bp.Model("type2", process="binomial"), "wald", 30).values()) < least
    )
