import json
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pytest
from renewal_oracles import assert_frequencies, attacks_log_probability, lognormal_at_least

from bayespred.kernels.handling import lay_out_renewal, renewal_log_probability
from benchmarks import events

# Every layout has 16 rows, so that the tests share compiled code.
HOSTS = 15
LOST = np.arange(HOSTS + 1)


@cache
def layout(hosts):
    return lay_out_renewal(None if hosts is None else np.full(16, hosts), LOST, 0 * LOST)


def log_pmf(rate, mean, sd, shape, hosts=HOSTS, **options):
    cycle = map(np.float64, (rate, mean, sd, shape))
    return np.asarray(renewal_log_probability(*cycle, layout(hosts), **options))


def test_reference_likelihoods():
    cases = json.loads((Path(__file__).parents[1] / "reference/renewal.json").read_text())
    cycles = []
    for case in cases:
        p, hosts, time = case["params"], case["trial"]["offered"], case["trial"]["duration"]
        rate = p.get("a", p.get("b")) * hosts ** (1 + p.get("q", 0)) * time
        cycles.append([rate, p["h"] / time, p["h_sd"] / time, p.get("search_shape", 1.0)])
    hosts, lost = ([case["trial"][key] for case in cases] for key in ("offered", "lost"))
    rows = lay_out_renewal(hosts, lost, np.arange(len(cases)))
    got = renewal_log_probability(*np.array(cycles).T, rows)
    np.testing.assert_allclose(got, [case["log_likelihood"] for case in cases], rtol=0, atol=1e-8)


@pytest.mark.parametrize("rate", [1e-6, 0.7, 12.0, 400.0, 3000.0])
@pytest.mark.parametrize("hosts", [15, 4000])
def test_without_handling_hosts_escape_independently_however_many_the_attacks(rate, hosts):
    expected = np.r_[0, np.cumsum(np.log((hosts - LOST[:-1]) / LOST[1:]))]
    expected += LOST * np.log(-np.expm1(-rate / hosts)) - (hosts - LOST) * rate / hosts
    np.testing.assert_allclose(log_pmf(rate, 0, 0, 1, hosts), expected, rtol=1e-8, atol=1e-8)


def test_a_sum_that_cannot_be_finished_is_nan():
    got = log_pmf(1e6, 0, 0, 1, 10**6)
    assert got[0] == pytest.approx(-1e6)  # no hosts hit needs only one term
    assert np.isnan(got[1:]).all()


@pytest.mark.parametrize("lognormal", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_constant_handling_matches_the_closed_form_in_both_tails(lognormal):
    for shape in (0.05, 1.0, 2.7, 60.0):
        for rate, mean in [(0.2, 0.3), (13, 0.118), (480, 0.21), (11, 0.004), (3, 0.6), (9, 0.97)]:
            expected = [attacks_log_probability(rate, mean, shape, n) for n in LOST]
            got = log_pmf(rate, mean, 0, shape, None, lognormal=lognormal)
            np.testing.assert_allclose(got, expected, rtol=1e-8, atol=1e-8)


def test_gamma_handling_on_the_searches_own_scale_makes_one_gamma_cycle():
    for rate, mean, shape in [(0.3, 0.2, 0.5), (9, 0.118, 1.0), (200, 0.01, 3.0), (90, 0.5, 2.0)]:
        scale = 1 / (rate * shape)
        cycle = 1 / (1 / rate + mean), 0, shape + mean / scale
        expected = [attacks_log_probability(*cycle, n) for n in LOST]
        got = log_pmf(rate, mean, np.sqrt(mean * scale), shape, None)
        np.testing.assert_allclose(got, expected, rtol=1e-8, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("variation", [0.05, 0.3, 1.0, 2.5])
def test_lognormal_handling_matches_quadrature(variation):
    for rate, mean, shape in [(2, 0.3, 0.6), (12, 0.45, 1.0), (30, 1.2, 2.5), (9, 0.05, 1.0)]:
        one, two = (lognormal_at_least(rate, mean, variation * mean, shape, n) for n in (1, 2))
        got = log_pmf(rate, mean, variation * mean, shape, None, lognormal=True)
        np.testing.assert_allclose(got[:2], np.log([1 - one, one - two]), rtol=1e-7, atol=1e-7)


@pytest.mark.slow
def test_an_unresolved_lognormal_tail_is_nan_unless_absolute_accuracy_will_do():
    strict = log_pmf(200, 0.02, 0.01, 1, None, lognormal=True)
    assert np.isnan(strict[0])
    loose = log_pmf(200, 0.02, 0.01, 1, None, lognormal=True, strict=False)
    assert np.exp(loose[np.isnan(strict)]).max() < 1e-8


@pytest.mark.parametrize(
    ("hosts", "lognormal", "unfinished"),
    [
        (HOSTS, False, False),
        (None, False, False),
        pytest.param(HOSTS, True, True, marks=pytest.mark.slow),
        pytest.param(None, True, False, marks=pytest.mark.slow),
    ],
)
def test_matches_simulated_events(hosts, lognormal, unfinished):
    rng = np.random.default_rng(2)
    options = {"lognormal": True} if lognormal else {}
    options |= {"count_unfinished": True} if unfinished else {}
    lost = [
        events.renewal(rng, HOSTS, 1, 0.6, 0.13, 0.1, 1.8, replaced=hosts is None, **options)
        for _ in range(5000)
    ]
    chances = np.exp(log_pmf(0.6 * HOSTS, 0.13, 0.1, 1.8, hosts, **options))
    assert chances.sum() == pytest.approx(1, abs=1e-7)
    assert_frequencies(lost, chances)


def test_edges():
    np.testing.assert_array_equal(np.exp(log_pmf(0, 0.1, 0.05, 1)), LOST == 0)
    np.testing.assert_array_equal(np.exp(log_pmf(5, 1.0, 0, 1)), LOST == 0)
    for cycle in [(np.nan, 0.1, 0.05, 1), (-1, 0.1, 0.05, 1), (5, -0.1, 0, 1), (5, 0.1, 0.05, 0)]:
        assert np.isnan(log_pmf(*cycle)).all()
    with pytest.raises(ValueError, match="between 0 and the hosts"):
        lay_out_renewal([3], [4], [0])


@pytest.mark.slow
@pytest.mark.parametrize("lognormal", [False, True])
def test_gradients_match_finite_differences_in_a_batch(lognormal):
    def total(x):
        return renewal_log_probability(*x, layout(HOSTS), lognormal=lognormal)[1:8].sum()

    both = jax.jit(jax.vmap(jax.value_and_grad(total)))
    steps = 1e-6 * np.vstack([np.zeros(4), np.eye(4), -np.eye(4)])
    for x in np.array([[9, 0.118, 0.06, 1.7], [9, 0.118, 0, 0.6], [0.3, 0.118, 0.1, 2.0]]):
        values, slopes = both(x + steps)
        expected = (values[1:5] - values[5:]) / 2e-6
        np.testing.assert_allclose(slopes[0], expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("lognormal", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_gradient_lowers_for_cuda(lognormal):
    def total(x):
        return renewal_log_probability(*x, layout(HOSTS), lognormal=lognormal).sum()

    lowered = jax.jit(jax.grad(total)).trace(np.ones(4)).lower(lowering_platforms=("cuda",))
    assert "custom_call" not in lowered.as_text()
