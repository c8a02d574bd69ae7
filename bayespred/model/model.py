"""`Model`, the user's handle on a response, a process and a form of natural mortality."""

import html
import inspect
import math
from collections.abc import Callable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from types import MappingProxyType
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from bayespred.data.trials import Trials
from bayespred.engine import evaluation, simulation
from bayespred.engine.problem import Problem
from bayespred.errors import ModelError
from bayespred.model import queries
from bayespred.model.numpyro_model import numpyro_model
from bayespred.specification import model_files
from bayespred.specification.describe import describe
from bayespred.specification.formulas import Formula, parse_formula
from bayespred.specification.priors import as_distribution, as_text, checked_prior
from bayespred.specification.responses import BUILT_IN, Response, find_response
from bayespred.specification.structure import Structure, check_structure, suggestion

Params = Mapping[str, Any]


class Model:
    """A response, a process and a form of natural mortality. Immutable; print it for its equations.

    `response`: "type1", "type2", "type3", "generalized", "hassell", "juliano", "faddy", the mean
        curves "gompertz" and "saturating", a `Response` of your own, or None for controls only.
    `process`: the exact "chain"; "binomial", "beta_binomial", "poisson" or "negative_binomial"
        around a deterministic mean; or "handling", with gamma-distributed handling times.
    `mortality`: "none", "constant", a "mixture" of `components` values, or "beta".
    `dispersion`: the form of theta: "constant", "by_arm", "declining" or "declining_by_arm".
    `heterogeneity`: log-normal variation between arenas, in the "attack" rate or the whole "rate".
    `interference`: "beddington", "crowley_martin" or "hassell_varley".
    `count_unfinished`: whether a prey still being handled at the end counts as lost.
    `formulas`, `fixed`, `priors`: by parameter, such as {"a": "temperature + (1|id)"},
        {"beta": 0} and {"h": "LogNormal(-3, 1.5)"}.
    `reference_duration`: the time that phi refers to; by default the commonest in the trials.
    """

    response: str | Response | None
    process: str
    mortality: str
    components: int
    dispersion: str
    heterogeneity: str | None
    interference: str | None
    count_unfinished: bool
    formulas: Mapping[str, str]
    fixed: Mapping[str, Any]
    priors: Mapping[str, Any]
    reference_duration: float | None
    _structure: Structure
    _formulas: dict[str, Formula]

    def __init__(
        self,
        response: str | Response | None,
        *,
        process: str = "chain",
        mortality: str = "none",
        components: int = 2,
        dispersion: str = "constant",
        heterogeneity: str | None = None,
        interference: str | None = None,
        count_unfinished: bool = False,
        formulas: Mapping[str, str] | None = None,
        fixed: Params | None = None,
        priors: Params | None = None,
        reference_duration: float | None = None,
    ) -> None:
        declared = find_response(response)
        formulas, fixed, priors = (
            _by_parameter(*item)
            for item in (("formulas", formulas), ("fixed", fixed), ("priors", priors))
        )
        remembers = declared is not None and declared.takes_kills
        if declared is not None and np.array_equal(fixed.get(declared.memory or "", 1), 0):
            remembers = False
        if not isinstance(count_unfinished, bool):
            raise ModelError(f"count_unfinished is True or False, not {count_unfinished!r}.")
        choices = {
            "process": process,
            "mortality": mortality,
            "components": components,
            "dispersion": dispersion,
            "heterogeneity": heterogeneity,
            "interference": interference,
            "count_unfinished": count_unfinished,
        }
        structure = Structure(declared, **choices, remembers_kills=remembers)  # type: ignore[arg-type]
        check_structure(structure)
        _check_names(structure, formulas, fixed, priors)
        vars(self).update(
            choices,
            response=declared.name if declared and declared.name in BUILT_IN else declared,
            formulas=MappingProxyType(formulas),
            fixed=MappingProxyType({name: _fixed(structure, name, fixed[name]) for name in fixed}),
            priors=MappingProxyType(priors),
            reference_duration=_duration(reference_duration),
            _structure=structure,
            _formulas={
                name: parse_formula(formulas[name])
                for name in structure.parameters
                if name in formulas
            },
        )

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters that are not fixed."""
        return tuple(name for name in self._structure.parameters if name not in self.fixed)

    def replace(self, **changes: Any) -> "Model":
        """A model like this one, with some keywords changed."""
        return Model(**(self._keywords() | changes))

    def describe(self, trials: Trials | None = None) -> str:
        """The equations and parameters; with `trials`, the default priors as they scale to them."""
        if trials is None:
            return describe(self)
        problem = Problem(self, trials)
        return describe(problem.settled_model(), problem.prior_table())

    def log_likelihood(self, trials: Trials, params: Params, backend: str = "auto") -> Array:
        """One value for each row; in a series, given the arena's earlier counts.

        Works under `jax.jit` and `jax.grad` in `params`. A value that cannot be computed accurately
        is an error, or NaN where JAX is tracing. `backend="expm"` uses the dense Q matrix.
        """
        problem = Problem(self, trials, backend)
        return evaluation.row_log_likelihood(problem, evaluation.read_params(problem, params))

    def simulated_log_likelihood(
        self, trials: Trials, params: Params, *, simulations: int = 10_000, seed: int = 0
    ) -> np.ndarray:
        """Okuyama's Monte Carlo estimate of `log_likelihood`: an independent check on it."""
        problem = Problem(self, trials)
        checked = evaluation.read_params(problem, params)
        return queries.simulated_log_likelihood(problem, checked, simulations, seed)

    def pmf(
        self,
        offered: int,
        params: Params,
        duration: float = 1,
        predators: float = 1,
        *,
        replaced: bool = False,
    ) -> Array:
        """The probability of losing 0, 1 ... prey: up to `offered`, or as far as it matters."""
        problem = queries.one_arena(self, offered, duration, predators, replaced)
        checked = evaluation.read_params(problem, params)
        rows = problem.rows
        if self.mortality == "none" and not predators:
            return jnp.zeros(int(offered) + 1).at[0].set(1.0)
        return jnp.asarray(evaluation.distributions(problem, rows, problem.design, checked)[0])

    def joint_pmf(
        self, offered: int, params: Params, duration: float = 1, predators: float = 1
    ) -> Array:
        """A chain's probability of x natural deaths and y kills, at [x, y]."""
        return queries.joint_pmf(queries.one_arena(self, offered, duration, predators), params)

    def generator(self, offered: int, params: Params, predators: float = 1) -> Array:
        """The Q matrix, per unit time, of an arena with the given phi and no heterogeneity.

        States are 0 ... N lost, or for a bivariate chain (deaths, kills) in the order (0, 0),
        (0, 1) ... (0, N), (1, 0) ... (N, 0). A mixture gives one matrix for each component.
        """
        return queries.generator(queries.one_arena(self, offered, 1, predators), params)

    def simulate(
        self, design: Any, params: Params, *, seed: int = 0, replaced: bool = False
    ) -> Trials:
        """Simulated trials. `design` is `Trials`, a table or dict of columns, or the prey offered.

        A table with a column `arena` is a series: each row is an interval, `offered` is the arena's
        starting number, and an optional column `added` restocks it before the interval.
        Group effects that `params` leaves out are drawn. Columns of `Trials` that repeat the losses
        or survivors under another name get the simulated ones.
        """
        return queries.simulate(self, design, params, seed, replaced)

    def simulate_events(
        self, design: Any, params: Params, *, seed: int = 0, replaced: bool = False
    ) -> pd.DataFrame:
        """The `time` and `cause` of every loss, with one `arena` for each row of `design`."""
        trials, _ = queries.as_design(design, replaced)
        if trials.series:
            raise ModelError("Event times need one row for each arena, with its whole duration.")
        problem = Problem(self, trials)
        checked = queries.with_effects(problem, params, np.random.default_rng(seed))
        return simulation.simulate_events(problem, checked, seed)

    def numpyro_model(self, trials: Trials, backend: str = "auto") -> Callable[..., None]:
        """A NumPyro model that needs no arguments. Its observed site is "lost"."""
        return numpyro_model(Problem(self, trials, backend))

    @classmethod
    def from_toml(cls, path: str | PathLike, *, response: Response | None = None) -> "Model":
        """Read a model file. One that names a response of your own needs it as `response`."""
        try:
            text = Path(path).read_text(encoding="utf-8-sig")
        except (OSError, UnicodeError) as error:
            raise ModelError(
                f"Cannot read the model file: {error}. Give a UTF-8 TOML file."
            ) from None
        return cls._from_text(text, response)

    @classmethod
    def _from_text(cls, text: str, response: Response | None) -> "Model":
        return cls(**model_files.read_keywords(text, list(_DEFAULTS), response))

    def to_toml(self, path: str | PathLike | None = None) -> str:
        """The keywords as TOML text, also written to `path` if one is given."""
        text = model_files.to_toml(self)
        if path is not None:
            Path(path).write_text(text, encoding="utf-8")
        return text

    def _keywords(self) -> dict[str, Any]:
        """The keywords that differ from their defaults."""
        values = {name: getattr(self, name) for name in _DEFAULTS}
        values = {
            name: dict(v) or None if isinstance(v, Mapping) else v for name, v in values.items()
        }
        return {name: value for name, value in values.items() if value != _DEFAULTS[name]}

    def _call(self) -> str:
        keywords = self._keywords()
        response = keywords.pop("response")
        keywords.pop("priors", None)
        shown = (f"{name}={value!r}" for name, value in keywords.items())
        return f"Model({', '.join([repr(getattr(response, 'name', response)), *shown])})"

    def _identity(self) -> dict[str, Any]:
        texts = {
            name: as_text(as_distribution(prior)) or id(prior)
            for name, prior in self.priors.items()
        }
        return self._keywords() | {"priors": texts}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._structure)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Model is immutable. Make a changed copy with model.replace(...).")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Model, **self._keywords()), ()

    def __repr__(self) -> str:
        return describe(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(describe(self))}</pre>"


_DEFAULTS = {name: item.default for name, item in inspect.signature(Model).parameters.items()}


def _by_parameter(keyword: str, value: Any) -> dict[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise ModelError(f"{keyword} must be a dict from parameter names, not {value!r}.")
    return dict(value or {})


def _duration(value: Any) -> float | None:
    if value is not None and not (
        isinstance(value, int | float | np.number) and 0 < value < math.inf
    ):
        raise ModelError(f"reference_duration must be a positive number, not {value!r}.")
    return None if value is None else float(value)


def _fixed(s: Structure, name: str, value: Any) -> float | tuple[float, ...]:
    array = s.parameters[name].checked(value, s.shape(name))
    if name == "weights" and abs(array.sum() - 1) > 1e-6:
        raise ModelError(f"weights must sum to 1, not {array.sum():g}.")
    return tuple(array.tolist()) if array.ndim else float(array)


def _check_names(s: Structure, formulas: dict, fixed: dict, priors: dict) -> None:
    # Coefficients get their names from the trials, and are checked against them.
    linked = tuple(
        s.parameters[name].linked_name + mark
        for name in formulas
        if name in s.parameters
        for mark in ("[", "_by_")
    )
    for name in [*formulas, *fixed, *(name for name in priors if not str(name).startswith(linked))]:
        if name not in s.parameters:
            raise ModelError(
                f"This model has no parameter {name!r}. {suggestion(name, s.parameters)}"
            )
        if name in fixed and (name in formulas or name in priors):
            raise ModelError(
                f"{name} is fixed, so it cannot also have a formula or a prior. Drop one."
            )
    if "weights" in formulas:
        raise ModelError('The weights of a mixture take no formula. Put it on "phi".')
    for name, prior in priors.items():
        if name in s.parameters:
            checked_prior(s.parameters[name], prior, s.components if name == "weights" else 0)
        else:
            as_distribution(prior)
