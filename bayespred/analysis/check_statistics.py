"""The statistics in a table of checks, and when one misses the model's range."""

import pandas as pd

STATISTICS = {
    "mean": "Mean lost",
    "sd": "Standard deviation",
    "none_lost": "Share with none lost",
    "all_lost": "Share with all lost",
}


def outside(checks: pd.DataFrame) -> pd.Series:
    """Which observed statistics lie beyond the model's range, by more than rounding."""
    return (
        checks["observed"] - checks["observed"].clip(checks["lower"], checks["upper"])
    ).abs() > 1e-9
