import itertools

import jax
import numpy as np
import pytest
from scipy import special, stats

from bayespred.kernels.summaries import lay_out_summaries, summary_log_likelihood

NAN = np.nan
likelihood = jax.jit(summary_log_likelihood)


def beta_binomial(prey, share, size=8.0):
    return stats.betabinom.logpmf(np.arange(prey + 1), prey, size * share, size * (1 - share))


def one_row(log_p, mean, sd=NAN, se=NAN, n=1, most=None):
    table = lay_out_summaries(mean, sd, se, n, len(log_p) - 1 if most is None else most)
    return float(likelihood(log_p[None], table)[0]), table


def joint(p, n, total, squares):
    """The distribution of the sums of n counts and of their squares, up to those given."""
    table = np.zeros((total + 1, squares + 1))
    table[0, 0] = 1
    for _ in range(n):
        table, before = np.zeros_like(table), table
        for k in range(min(len(p), total + 1, int(squares**0.5) + 1)):
            table[k:, k * k :] += p[k] * before[: total + 1 - k, : squares + 1 - k * k]
    return table


def as_printed(log_p, n, mean, se, se_slack):
    total = int(n * (mean + 0.05) + 1e-6)
    squares = int(total**2 / n + n * (n - 1) * (se + se_slack) ** 2) + 1
    s, q = np.ogrid[: total + 1, : squares + 1]
    errors = np.sqrt(np.maximum(q - s * s / n, 0) / (n * (n - 1)))
    inside = (abs(s / n - mean) < 0.05 + 1e-8) & (abs(errors - se) < se_slack + 1e-8)
    return np.log(joint(np.exp(log_p), n, total, squares)[inside].sum())


@pytest.mark.parametrize("n", [2, 3, 5])
def test_every_small_outcome_is_exact(n):
    log_p = beta_binomial(6, 0.3)
    counts = np.array(list(itertools.product(range(7), repeat=n)))
    keys = np.column_stack([counts.sum(1), (counts**2).sum(1)])
    _, first, kind = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    expected = np.bincount(kind.ravel(), np.exp(log_p[counts].sum(1)))
    table = lay_out_summaries(counts[first].mean(1), counts[first].std(1, ddof=1), NAN, n, 6)
    assert table.matched.all() and table.exact.all()
    found = likelihood(np.tile(log_p, (len(first), 1)), table)
    np.testing.assert_allclose(np.exp(found), expected, rtol=1e-12)


def test_one_replicate_is_a_raw_trial_and_padding_is_zero():
    log_p = np.tile(beta_binomial(9, 0.4), (4, 1))
    table = lay_out_summaries([0, 4, 9], NAN, [0, NAN, 0], 1, [9, np.inf, 9])
    np.testing.assert_array_equal(table.highest[:3], [0, 4, 9])
    np.testing.assert_array_equal(likelihood(log_p, table), [*log_p[0, [0, 4, 9]], 0])


@pytest.mark.parametrize(
    ("prey", "n", "mean", "se", "slack"),
    [
        (30, 10, 8.6, 1.47, 0.005),
        (10, 20, 6.8, 0.7, 0.05),
        (10, 40, 1.4, 0.2, 0.05),
        (2, 200, 1.8, 0.03, 0.005),
        (3, 200, 1.7, 0.1, 0.05),
    ],
)
def test_the_approximation_is_near_the_exact_sum_in_the_tails_too(prey, n, mean, se, slack):
    share = mean / prey
    for model, allowed in [((share, 6), 0.1), ((0.8 * share, 12), 0.15), ((0.97, 30), 0.6)]:
        log_p = beta_binomial(prey, *model)
        found, table = one_row(log_p, mean, se=se, n=n)
        assert not table.exact[0]
        assert found == pytest.approx(as_printed(log_p, n, mean, se, slack), abs=allowed)


@pytest.mark.parametrize("share", [1e-6, 0.3, 0.999])
@pytest.mark.parametrize(
    ("prey", "n", "mean", "totals"),
    [(2000, 50, 612.34, [30617]), (30, 40, 7.3, range(290, 295)), (5, 400, 0, range(21))],
)
def test_a_total_without_a_spread_is_exact(prey, n, mean, totals, share):
    found, _ = one_row(stats.binom.logpmf(np.arange(prey + 1), prey, share), mean, n=n)
    expected = special.logsumexp(stats.binom.logpmf(totals, n * prey, share))
    assert found == pytest.approx(expected, rel=1e-10, abs=1e-8)


def test_the_approximation_holds_beside_the_widest_spread():
    log_p = beta_binomial(2, 0.3, 0.05)
    found, _ = one_row(log_p, 0.6, se=0.1, n=200)
    assert found == pytest.approx(as_printed(log_p, 200, 0.6, 0.1, 0.05), abs=0.1)


def test_the_spread_of_single_prey_adds_nothing():
    found, table = one_row(np.log([0.6, 0.4]), 0.35, se=0.03, n=200)
    assert table.exact[0]
    assert found == pytest.approx(np.log(stats.binom.pmf([69, 70, 71], 200, 0.4).sum()))


def test_unbounded_counts_are_needed_only_up_to_the_total():
    found, table = one_row(stats.poisson.logpmf(np.arange(59), 3.0), 8.29, n=7, most=np.inf)
    assert table.highest[0] == 58
    assert found == pytest.approx(stats.poisson.logpmf(58, 21.0), rel=1e-11)


@pytest.mark.parametrize("share", [0.3, 0.05, 0.9])
def test_two_thousand_prey_in_fifty_arenas(share):
    # Given their total, binomial counts do not depend on the share, and their spread is chi-square.
    log_p = stats.binom.logpmf(np.arange(2001), 2000, share)
    found, table = one_row(log_p, 612.34, sd=22.1, n=50)
    variance = 612.34 * (1 - 612.34 / 2000)
    band = np.diff(stats.chi2.cdf(49 * np.array([22.05, 22.15]) ** 2 / variance, 49))[0]
    assert found == pytest.approx(
        stats.binom.logpmf(30617, 100_000, share) + np.log(band), abs=0.03
    )
    assert table.highest[0] < 770


def test_rows_that_no_counts_give_take_the_nearest():
    log_p = beta_binomial(40, 0.8)
    above, table = one_row(log_p, 40.02, se=0, n=5)
    assert above == pytest.approx(5 * log_p[40]) and not table.matched[0]
    assert one_row(log_p, 7, se=0, n=4)[0] == pytest.approx(4 * log_p[7])
    even = np.log(10) + 3 * log_p[12] + 2 * log_p[13]
    assert one_row(log_p, 12.4, se=0, n=5)[0] == pytest.approx(even)
    assert one_row(log_p[:5], 2, sd=90, n=4)[0] == pytest.approx(
        np.log(6) + 2 * log_p[[0, 4]].sum()
    )
    p = np.exp(log_p)
    between = np.convolve(np.convolve(p, p), np.convolve(p, p))[[33, 34]].sum()
    assert one_row(log_p, 8.37, n=4)[0] == pytest.approx(np.log(between))


def test_a_column_of_whole_numbers_is_taken_as_rounded():
    log_p = np.tile(stats.binom.logpmf(np.arange(41), 40, 0.4), (3, 1))
    found = likelihood(log_p, lay_out_summaries([10, 15, 20], NAN, NAN, 7, 40))
    assert found[0] == pytest.approx(np.log(stats.binom.pmf(range(67, 74), 280, 0.4).sum()))


@pytest.fixture(scope="module")
def mixed():
    """Rows for each method."""
    se = [0.3, 1.47, NAN, 0.5, NAN]
    table = lay_out_summaries([0.4, 8.6, 11.3, 5.1, 3], NAN, se, [4, 10, 12, 30, 1], 30)
    assert None not in (table.listed, table.cells, table.totals)
    return table, np.tile(beta_binomial(30, 0.3), (5, 1))


def test_only_the_counts_asked_for_are_read(mixed):
    table, log_p = mixed
    counts = np.arange(31)
    asked = (counts >= table.lowest[:5, None]) & (counts <= table.highest[:5, None])
    expected = likelihood(log_p, table)
    np.testing.assert_array_equal(likelihood(np.where(asked, log_p, NAN), table), expected)
    assert np.isnan(likelihood(np.where(asked, NAN, log_p), table)).all()
    assert np.isnan(likelihood(log_p[:, :8], table)).tolist() == [0, 1, 1, 1, 0]


def test_impossible_rows_have_no_gradient(mixed):
    table, log_p = mixed
    slope = jax.jit(jax.grad(lambda log_p: summary_log_likelihood(log_p, table).sum()))
    for possible, impossible in [(1, [1] * 5), (10, [0, 1, 1, 0, 0]), (25, [0] * 5)]:
        cut = np.where(np.arange(31) < possible, log_p, -np.inf)
        assert (likelihood(cut, table) == -np.inf).tolist() == impossible
        # Each arena counts once.
        expected = np.where(impossible, 0, [4, 10, 12, 30, 1])
        np.testing.assert_allclose(slope(cut).sum(1), expected, atol=1e-9)


@pytest.mark.slow
def test_derivatives_match_differences(mixed):
    table, log_p = mixed
    shapes = (np.arange(31) / 15) ** np.array([[1], [2], [5]])

    def total(x):
        return summary_log_likelihood(log_p + x @ shapes, table).sum()

    x, steps = np.array([0.5, -1.0, 0.1]), 1e-5 * np.eye(3)
    around = jax.jit(jax.vmap(jax.value_and_grad(total)))(x + np.vstack([steps, -steps]))
    slope, curvature = ((part[:3] - part[3:]) / 2e-5 for part in around)
    np.testing.assert_allclose(around[1].mean(0), slope, rtol=1e-7)
    np.testing.assert_allclose(jax.jit(jax.hessian(total))(x), curvature, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("prey", "n", "rate"), [(60, 4, 0.3), (30, 10, 0.3), (10, 8, 0.1)])
def test_rounded_tables_give_unbiased_estimates_and_honest_errors(prey, n, rate):
    # Scores that average 0, with the information as their variance, are what intervals rest on.
    z, weights = np.polynomial.hermite_e.hermegauss(60)

    def log_p(x):
        shares = -np.expm1(-rate * np.exp(x[0] + (0.7 + x[1]) * z))
        return np.log(weights @ stats.binom.pmf(np.arange(prey + 1), prey, shares[:, None]))

    rng, rows = np.random.default_rng(3), 3000
    counts = rng.binomial(prey, -np.expm1(-rate * np.exp(0.7 * rng.normal(size=(rows, n)))))
    se = counts.std(1, ddof=1) / np.sqrt(n)
    table = lay_out_summaries(counts.mean(1).round(1), NAN, se.round(1), n, prey)
    assert table.matched.all()
    for step in 1e-3 * np.eye(2):
        models = (log_p(k * step) - np.log(weights.sum()) for k in (-1, 0, 1))
        below, at, above = (likelihood(np.tile(model, (rows, 1)), table) for model in models)
        score, curvature = (above - below) / 2e-3, (above - 2 * at + below) / 1e-6
        for should_vanish in (score, score**2 + curvature):
            assert abs(should_vanish.mean()) < 3.5 * should_vanish.std() / np.sqrt(rows)


def test_lowers_for_cuda(mixed):
    table, log_p = mixed
    slope = jax.jit(jax.grad(lambda log_p, table: summary_log_likelihood(log_p, table).sum()))
    assert "while" in slope.trace(log_p, table).lower(lowering_platforms=("cuda",)).as_text()


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ((NAN, 1, NAN, 4, 9), "mean must be a number"),
        ((12, 1, NAN, 4, 9), "must not exceed"),
        ((3, NAN, -1, 4, 9), "spread"),
        ((3, 1, NAN, 2.5, 9), "replicates"),
    ],
)
def test_bad_rows_are_refused(row, cause):
    with pytest.raises(ValueError, match=cause):
        lay_out_summaries(*row)
