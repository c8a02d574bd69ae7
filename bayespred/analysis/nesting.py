"""How one model sits inside another, which decides the null distribution of their test."""

import math

import numpy as np

from bayespred.engine.problem import Problem
from bayespred.errors import ModelError

# Reached only as a limit, or at a point where other parameters lose their meaning.
IRREGULAR = math.nan

# (reduced, full): the full model's parameters that are held, and what the reduced one's are called.
_RESPONSES: dict[tuple[str, str], tuple[dict[str, float], dict[str, str]]] = {
    ("type1", "type2"): ({"h": 0}, {}),
    ("type1", "generalized"): ({"h": 0, "q": 0}, {"a": "b"}),
    ("type2", "generalized"): ({"q": 0}, {"a": "b"}),
    ("type3", "generalized"): ({"q": 1}, {}),
    ("type3", "hassell"): ({"c": 0}, {}),
    ("type3", "juliano"): ({"c": 0, "d": 0}, {}),
    ("hassell", "juliano"): ({"d": 0}, {}),
    ("type1", "juliano"): ({"h": 0, "b": 0, "c": 0}, {"a": "d"}),
    ("type2", "juliano"): ({"b": 0, "c": 0}, {"a": "d"}),
    ("type2", "hassell"): ({"c": IRREGULAR}, {"a": "b"}),
    ("saturating", "gompertz"): ({"b": IRREGULAR}, {}),
}
_PROCESSES = {("binomial", "beta_binomial"), ("poisson", "negative_binomial")}
_DISPERSIONS = {
    ("constant", "by_arm"),
    ("constant", "declining"),
    ("constant", "declining_by_arm"),
    ("by_arm", "declining_by_arm"),
}
_MORTALITIES = {("none", "constant"), ("constant", "beta")}
_IRREGULAR_MORTALITIES = {("none", "beta"), ("none", "mixture"), ("constant", "mixture")}


def _not_nested(reason: str) -> ModelError:
    return ModelError(
        f'The first model is not a special case of the second: {reason}. Use bp.compare(ic="aic").'
    )


def _held_by_structure(reduced: Problem, full: Problem) -> tuple[dict[str, float], dict[str, str]]:
    small, large = reduced.structure, full.structure
    held: dict[str, float] = {}
    renamed: dict[str, str] = {}
    if small.response is not large.response:
        pair = tuple(getattr(s.response, "name", "none") for s in (small, large))
        if pair not in _RESPONSES:
            raise _not_nested(f"the responses are {pair[0]!r} and {pair[1]!r}")
        held, renamed = (dict(item) for item in _RESPONSES[pair])  # type: ignore[assignment]
    for keyword, steps in (
        ("process", _PROCESSES),
        ("dispersion", _DISPERSIONS),
        ("count_unfinished", ()),
    ):
        pair = getattr(small, keyword), getattr(large, keyword)
        if pair[0] != pair[1] and pair not in steps:
            raise _not_nested(f"{keyword} is {pair[0]!r} and {pair[1]!r}")
    for keyword in ("heterogeneity", "interference"):
        if getattr(small, keyword) not in (None, getattr(large, keyword)):
            raise _not_nested(f"their {keyword} differs")
    forms = small.mortality, large.mortality
    if forms in _IRREGULAR_MORTALITIES or small.components < large.components * (
        forms[0] == "mixture"
    ):
        held["phi"] = IRREGULAR
    elif forms not in _MORTALITIES and (
        forms[0] != forms[1] or small.components > large.components
    ):
        raise _not_nested(f"mortality is {forms[0]!r} and {forms[1]!r}")
    if small.mortality == "beta" and reduced.reference_duration != full.reference_duration:
        raise _not_nested("their reference durations differ")
    shared = {renamed.get(name, name) for name in small.parameters}
    for name in large.parameters.keys() - shared - held.keys():
        # theta_control is held equal to theta, which is an ordinary restriction.
        if not (name == "theta_control" and small.overdispersed):
            held[name] = 0
    return held, renamed


def _matrix(problem: Problem, name: str) -> np.ndarray:
    used = problem.covariates.rows_of(name)
    terms = problem.covariates.terms.get(name)
    return np.ones((len(used), 1)) if terms is None else terms(used)


def restrictions(reduced: Problem, full: Problem) -> tuple[int, bool]:
    """How many restrictions lie on a boundary, and whether any is irregular."""
    held, renamed = _held_by_structure(reduced, full)
    held |= {renamed.get(name, name): value for name, value in reduced.model.fixed.items()}
    for name, value in full.model.fixed.items():
        if not np.array_equal(held.pop(name, math.inf), value):
            raise _not_nested(f"only the second fixes {name} at {value}")
    for name in reduced.model.formulas:
        inner, outer = _matrix(reduced, name), _matrix(full, renamed.get(name, name))
        same_link = (
            reduced.structure.parameters[name].lower
            == full.structure.parameters[renamed.get(name, name)].lower
        )
        if not (
            same_link
            and len(inner) == len(outer)
            and np.allclose(outer @ np.linalg.lstsq(outer, inner, rcond=None)[0], inner)
        ):
            raise _not_nested(f"its formula for {name} has terms that the second lacks")
    bounds = [
        name
        for name, value in held.items()
        if np.any(np.equal(value, full.structure.parameters[name].lower))
    ]
    irregular = any(np.isnan(value).any() for value in held.values())
    return len(bounds), irregular or any(name in full.model.formulas for name in bounds)
