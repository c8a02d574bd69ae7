"""Less sampling for the few short lists whose posteriors would take minutes."""

from typing import Any

from bayespred.data.trials import Trials
from bayespred.errors import BayespredError
from bayespred.model.model import Model
from bayespred.report.noise import QuickFit

_MANY_LOST = 10_000
# The draws still go on until they are enough.
BRIEF = {"chains": 2, "warmup": 100}
_DECISIVE = 10.0  # a lead in AIC that leave-one-out scores would not overturn


def is_costly(model: Model, trials: Trials) -> bool:
    """Whether many prey are lost, in a process that is solved afresh for each kind of arena.

    That is counted, not timed, so that a seed gives the same analysis on any machine.
    """
    only_rescales_time = model.heterogeneity == "rate" and model.mortality == "none"
    integrated = model.heterogeneity is not None and not only_rescales_time
    dear = model.process == "handling" or (model.process == "chain" and integrated)
    return dear and trials.frame["lost"].sum() > _MANY_LOST


def has_fine_quadrature(model: Model, sigma_held: bool) -> bool:
    """Whether each gradient needs many nodes, however few the prey."""
    return sigma_held or (model.heterogeneity is not None and model.mortality == "beta")


def screened(
    models: dict[str, Model], trials: Trials, first_aic: float | None, **quick: Any
) -> tuple[dict[str, Model], list[str]]:
    """Of type II and the generalized response, one alone if the likelihood leaves no doubt."""
    if len(models) != 2 or any(f.groups for m in models.values() for f in m._formulas.values()):
        return models, []
    (simple, first), (flexible, second) = models.items()
    try:
        aic = QuickFit(first, trials, **quick).aic if first_aic is None else first_aic
        lead = aic - QuickFit(second, trials, **quick).aic
    except BayespredError:
        return models, []
    if 0 < lead < _DECISIVE:
        return models, []
    best, other = (flexible, simple) if lead > 0 else (simple, flexible)
    why = (
        f"Posteriors of these trials are slow, so only {best} is sampled: it leads {other} by "
        f"{abs(lead):.1f} in AIC."
    )
    return {best: models[best]}, [why]
