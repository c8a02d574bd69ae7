import numpy as np
import pytest
from scipy import stats
from support import ml

import bayespred as bp
from bayespred.analysis.prior_influence import in_words, influence

RANKS = (np.arange(2000) + 0.5) / 2000
PRIOR = stats.norm(1, 2)


@pytest.mark.parametrize(
    ("posterior", "from_prior"),
    [
        (stats.norm(1.2, 1.9), "both limits"),
        (stats.norm(1, 0.5), ""),
        (stats.norm(-6, 0.2), ""),
        # A likelihood that is flat up to a point only cuts the prior off.
        (stats.truncnorm(-np.inf, -1, 1, 2), "lower limit"),
        (stats.truncnorm(-np.inf, -3, 1, 2), "lower limit"),
        (stats.truncnorm(1, np.inf, 1, 2), "upper limit"),
    ],
)
def test_a_limit_is_the_priors_where_the_likelihood_is_flat(posterior, from_prior):
    assert influence(posterior.ppf(RANKS), PRIOR.ppf(RANKS))[2] == from_prior


def test_width_and_shift_are_in_the_priors_standard_deviations():
    width, shift, _ = influence(stats.norm(4, 0.5).ppf(RANKS), PRIOR.ppf(RANKS))
    assert (width, shift) == pytest.approx((0.25, 1.5), abs=0.005)


def test_a_prior_that_is_not_normal_is_taken_as_it_is():
    # The logarithm of a uniform variable has the density exp(x), far above a normal's tail.
    posterior, prior = stats.norm(-7, 0.2).ppf(RANKS), np.log(RANKS)
    assert influence(posterior, prior)[2] == "lower limit"
    assert influence(posterior, prior, lambda x: x)[2] == ""


@pytest.mark.slow
def test_a_straight_response_leaves_the_handling_time_to_the_prior():
    straight = bp.Model("type1").simulate([2, 5, 10, 20] * 7, {"a": 0.7}, seed=1)
    table = bp.fit(bp.Model("type2"), straight, seed=1, progress=False).prior_influence()
    assert table.set_index("parameter")["from_prior"].to_dict() == {"a": "", "h": "lower limit"}
    assert in_words(table) == {
        "h": "The data barely bound h from below, so the prior sets its lower limit."
    }


def test_a_likelihood_fit_has_no_prior(trials):
    with pytest.raises(bp.ModelError, match="Only a posterior"):
        ml(bp.Model("type2"), trials).prior_influence()
