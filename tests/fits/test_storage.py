import pickle
import shutil

import h5py
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from support import ROOT, fit_quietly, ml

import bayespred as bp

SAVED = ROOT / "tests" / "saved_fits"


def assert_same(first, second):
    assert (first.model, first.trials, first.warnings) == (
        second.model,
        second.trials,
        second.warnings,
    )
    assert first.info == second.info and first.trials.notes == second.trials.notes
    for table in (lambda f: f.summary(), lambda f: f.predict([3, 30]), lambda f: f.checks()):
        pd.testing.assert_frame_equal(table(first), table(second), check_exact=True)


def test_a_posterior_comes_back_identical_and_arviz_opens_it(posterior, tmp_path):
    import arviz

    path = tmp_path / "fit.nc"
    posterior.save(path)
    loaded = bp.load(path)
    assert_same(posterior, loaded)
    assert bp.compare({"before": posterior, "after": loaded})["difference"].tolist() == [0, 0]
    loaded.save(path)
    assert_same(posterior, bp.load(path))
    assert_same(posterior, pickle.loads(pickle.dumps(posterior)))
    np.testing.assert_array_equal(
        arviz.from_netcdf(path)["posterior"]["a"], posterior.idata["posterior"]["a"]
    )


def test_a_likelihood_fit_and_every_kind_of_column_come_back(trials, tmp_path):
    frame = trials.frame.assign(
        note=["é/<b>", None] * 14,
        kind=pd.Categorical(["z", "a"] * 14, ["z", "a"]),
        day=pd.Timestamp("2020-02-29"),
        mass=[0.1 + 0.2, np.nan] * 14,
        fed=True,
        count=pd.array([1, None] * 14),
    )
    fit = ml(bp.Model("type2"), bp.Trials(frame, notes=["A note."]))
    fit.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert_same(fit, loaded)
    pd.testing.assert_frame_equal(loaded.trials.frame, frame)
    pd.testing.assert_frame_equal(loaded.confint(), fit.confint())


@pytest.mark.parametrize("name", ["v1_nuts_arviz0", "v1_nuts_arviz1", "v1_ml"])
def test_files_of_format_version_1_open_for_good(name):
    fit = bp.load(SAVED / f"{name}.nc")
    expected = pd.read_csv(SAVED / f"{name}.csv")
    got = fit.predict([4, 16])
    assert got["kind"].tolist() == expected["kind"].tolist()
    columns = ["mean", "sd", "lower", "upper"]
    np.testing.assert_allclose(got[columns], expected[columns], rtol=1e-5)
    assert "log_a[kind[small]]" in fit.summary().index and fit.model.reference_duration == 24


def test_damaged_and_newer_files_are_refused(posterior, tmp_path):
    good, bad = tmp_path / "good.nc", tmp_path / "bad.nc"
    posterior.save(good)
    for content in (b"", b"offered,lost\n", good.read_bytes()[:20_000]):
        bad.write_bytes(content)
        with pytest.raises(bp.DataError, match="damaged"):
            bp.load(bad)
    shutil.copy(good, bad)
    with h5py.File(bad, "r+") as file:
        file["posterior/a"][0, 0] += 1e-9
    with pytest.raises(bp.DataError, match="damaged"):
        bp.load(bad)
    with h5py.File(bad, "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(bp.DataError, match="Upgrade"):
        bp.load(bad)
    with pytest.raises(bp.DataError, match="no file"):
        bp.load(tmp_path / "absent.nc")


def test_a_failed_save_loses_nothing(posterior, trials, tmp_path):
    path = tmp_path / "fit.nc"
    posterior.save(path)
    before = path.read_bytes()
    unusual = bp.Model("type2", priors={"a": dist.Pareto(0.1, 1.0)})
    with pytest.raises(bp.ModelError, match="no text form"):
        fit_quietly(unusual, trials, method="ml").save(path)
    with pytest.raises(bp.DataError, match="exists already"):
        posterior.save(path, overwrite=False)
    (tmp_path / "folder").mkdir()
    with pytest.raises(bp.DataError, match="Cannot write"):
        posterior.save(tmp_path / "folder")
    assert path.read_bytes() == before
    assert sorted(item.name for item in tmp_path.iterdir()) == ["fit.nc", "folder"]
