import numpy as np
import pytest

import bayespred as bp


def test_each_prey_type_has_the_moments_of_the_joint_distribution(choice):
    table = choice.predict({"fly": [5, 20], "moth": 10})
    assert table[["prey", "offered", "offered_fly", "offered_moth"]].to_numpy().tolist() == [
        ["fly", 5, 5, 10],
        ["moth", 10, 5, 10],
        ["fly", 20, 20, 10],
        ["moth", 10, 20, 10],
    ]
    joint = np.asarray(choice.model.pmf({"fly": 20, "moth": 10}, choice.params))
    for row, pmf in zip(table[2:].itertuples(), (joint.sum(1), joint.sum(0)), strict=True):
        counts = np.arange(len(pmf))
        assert row.mean == pytest.approx(pmf @ counts)
        assert row.sd**2 == pytest.approx(pmf @ (counts - row.mean) ** 2)
        assert 0 < row.lower < row.mean < row.upper < row.offered


def test_a_type_that_is_not_named_is_absent(choice):
    absent = choice.predict({"moth": 6}).set_index("prey").loc["fly"]
    assert not absent[["offered", "mean", "sd", "lower", "upper"]].any()
    with pytest.raises(bp.ModelError, match="Did you mean 'moth'"):
        choice.predict({"moht": 6})
    with pytest.raises(bp.ModelError, match="several prey types"):
        choice.predict([5, 10])


def test_arena_size_dilutes_the_prey(sized):
    expected = -10 * np.expm1(-sized.params["a"] / np.array([1, 3]))
    assert sized.predict([10])[["arena_size", "mean"]].iloc[0].tolist() == pytest.approx(
        [1, expected[0]]
    )
    table = sized.predict([10], covariates={"arena_size": [1, 3]})
    np.testing.assert_allclose(table["mean"], expected)
    assert sized.predict(10, arena_size=[1, 3])["mean"].equals(table["mean"])
    with pytest.raises(bp.DataError, match="size"):
        sized.predict([10], covariates={"arena_size": -1})


@pytest.mark.parametrize("kind", ["means", "causes"])
def test_other_kinds_predict_the_total_lost_in_one_arena(kind, request):
    fit = request.getfixturevalue(kind)
    pmf = fit.model.pmf(9, fit.params)
    assert fit.predict([9])["mean"][0] == pytest.approx(float(pmf @ np.arange(10)))
