"""Small helpers shared by the tests."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayespred as bp

ROOT = Path(__file__).parent.parent
TYPE2 = {"a": 1.2, "h": 0.1}
FADDY = {"alpha": 0.86, "beta": 0.06, "delta": 0.44, "epsilon": 0.77}
# Small enough to share one compiled shape with most other tests.
DESIGN = np.repeat([2, 5, 10, 20], 7)


def reference(name):
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def trials_of(replaced=False, series=False, **columns):
    arrays = np.broadcast_arrays(*map(np.atleast_1d, columns.values()))
    frame = pd.DataFrame(dict(zip(columns, arrays, strict=True)))
    return bp.Trials(frame, replaced=replaced, series=series)


def fit_quietly(model, trials, **options):
    """A fit whose warnings are left to be read from `fit.warnings`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bp.FitWarning)
        return bp.fit(model, trials, progress=False, **options)


def ml(model, trials):
    return fit_quietly(model, trials, method="ml")


def assert_follows(counts, pmf):
    """The counts' distribution function lies within the DKW band that holds 99.99% of the time."""
    observed = np.bincount(np.ravel(counts), minlength=len(pmf))[: len(pmf)] / np.size(counts)
    band = np.sqrt(np.log(2 / 1e-4) / (2 * np.size(counts)))
    assert np.abs(np.cumsum(observed - np.asarray(pmf))).max() < band
