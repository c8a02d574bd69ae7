import pandas as pd
import pytest

import bayespred as bp
from bayespred.analysis.wording import in_units


@pytest.mark.parametrize(
    ("unit", "time", "size", "expected"),
    [
        ("1/(prey time)", None, None, "1/(prey time)"),
        ("size/time^2", "h", "L", "L/h^2"),
        ("size^2/(prey time)", "24 h", "cm2", "(cm2)^2/(prey (24 h))"),
        ("size/time", "size", "m^2", "m^2/size"),
    ],
)
def test_units_take_the_trials_names(unit, time, size, expected):
    frame = pd.DataFrame({"offered": [5], "lost": 1, "arena_size": 2})
    assert in_units(unit, bp.Trials(frame, sized=True, time_unit=time, size_unit=size)) == expected
