"""Convergence with default settings on public data: `python -m benchmarks.real_experiments`."""

from typing import Any

import bayespred as bp
from benchmarks.harness import main, real_trials, timed_posterior


def archer() -> dict[str, Any]:
    formulas = dict.fromkeys(("a", "h", "phi"), "Temperature")
    return timed_posterior(
        bp.Model("type2", mortality="constant", formulas=formulas), real_trials("archer")
    )[0]


def schroeder() -> dict[str, Any]:
    trials = real_trials("schroeder", lost="Feeding", duration=2, invalid="drop")
    return timed_posterior(
        bp.Model("type2", formulas=dict.fromkeys("ah", "log(Size) + (1|ID)")), trials
    )[0]


def critter() -> dict[str, Any]:
    model = bp.Model("type2", heterogeneity="rate", formulas=dict.fromkeys("ah", "treatment"))
    return timed_posterior(model, real_trials("critter"))[0]


def papanikolaou() -> dict[str, Any]:
    trials, results, fits = real_trials("papanikolaou"), {}, {}
    for form in ("beddington", "crowley_martin", "hassell_varley"):
        model = bp.Model("type2", interference=form, formulas=dict.fromkeys("ah", "ID"))
        results[form], fits[form] = timed_posterior(model, trials)
    return results | {"loo": bp.compare(fits)[["difference", "difference_se"]].to_dict("index")}


def prokopenko() -> dict[str, Any]:
    return timed_posterior(
        bp.Model("type2", heterogeneity="rate"), real_trials("prokopenko", replaced=True)
    )[0]


if __name__ == "__main__":
    cases = (archer, schroeder, critter, papanikolaou, prokopenko)
    main("benchmarks.real_experiments", {case.__name__: case for case in cases})
