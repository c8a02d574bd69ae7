import numpyro.distributions as dist
import pytest

from bayespred.specification import priors


@pytest.mark.parametrize(
    "text",
    [
        "HalfNormal(2)",
        "TruncatedNormal(0.3, 2, low=-1)",
        "TruncatedNormal(0, 1, high=3)",
        "Uniform(2, 7)",
        "Beta(1, 2)",
        "Normal(1, 3)",
    ],
)
def test_centres_and_their_coordinates_are_numpyros(text):
    prior = priors.as_distribution(text)
    centre = priors.centre(prior)
    assert centre == pytest.approx(float(prior.mean), rel=1e-12)
    back = dist.biject_to(prior.support)(priors.unconstrained(prior, centre))
    assert float(back) == pytest.approx(centre, rel=1e-12)
