"""Data that ship with the package."""

from importlib.resources import files

import pandas as pd

from bayespred.data.trials import Trials


def spider_mites() -> Trials:
    """Spider mites lost in one day: 94 arenas with one predatory mite, and 25 controls.

    Table 1 of Faddy, Fenlon & Skirvin (2010), doi:10.1007/s13253-009-0007-9.
    """
    with files("bayespred.data").joinpath("spider_mites.csv").open("rb") as source:
        return Trials(
            pd.read_csv(source), notes=["From Faddy et al. (2010). Durations are in days."]
        )
