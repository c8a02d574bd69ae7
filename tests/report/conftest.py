import numpy as np
import pandas as pd
import pytest

import bayespred as bp
from bayespred.report.workflow import analyse


@pytest.fixture(scope="session")
def diets():
    """Handling takes four times as long on a tough diet. The unit of time is the hour."""
    design = pd.DataFrame(
        {"offered": np.repeat([2, 5, 10, 20], 24), "diet type": ["soft", "tough"] * 48}
    )
    parts = [
        bp.Model("type2").simulate(rows, {"a": 2, "h": h}, seed=3).frame
        for (_, rows), h in zip(design.groupby("diet type"), (0.07, 0.28), strict=True)
    ]
    return bp.Trials(pd.concat(parts), time_unit="h")


@pytest.fixture(scope="session")
def compared(diets):
    return analyse(diets, bp.Model("type2"), compare="diet type", method="ml", progress=False)


@pytest.fixture(scope="session")
def report(compared, tmp_path_factory):
    return compared.write_report(tmp_path_factory.mktemp("compared") / "results")
