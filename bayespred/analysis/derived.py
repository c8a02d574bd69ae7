"""The quantities people report: parameters by treatment, what follows from them, and contrasts."""

from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from bayespred.analysis.fitted import Fitted
from bayespred.analysis.prediction import covariate_table, settings_for
from bayespred.analysis.vocabulary import in_units
from bayespred.coordinates.labelled import Quantities
from bayespred.engine import sites
from bayespred.engine.covariates import Design
from bayespred.engine.rates import Values
from bayespred.errors import ModelError
from bayespred.runtime.threads import over_draws
from bayespred.specification.parameters import Parameter, unbounded
from bayespred.specification.responses import Response
from bayespred.specification.structure import suggestion

_FROM_HANDLING = {"max_rate": "prey/time", "half_saturation": "prey", "a/h": "1/time^2"}
_FROM_HANDLING_SIZED = _FROM_HANDLING | {"half_saturation": "prey/size", "a/h": "size/time^2"}
_WIDEST = 200.0  # the logarithm of the largest prey number searched


def _half_saturation(response: Response, values: Values, shape: tuple[int, ...]) -> Array:
    """The n at which A n h = 1, by bisection on log n."""

    def halve(k: Array, y: Array) -> Array:
        above = response(jnp.exp(y), values) * jnp.exp(y) * values["h"] > 1
        return y + jnp.where(above, -_WIDEST, _WIDEST) * 0.5 ** (k + 1)

    y = lax.fori_loop(0, 60, halve, jnp.zeros(shape))
    return jnp.where(y > _WIDEST - 1e-6, jnp.inf, jnp.where(y < 1e-6 - _WIDEST, 0.0, jnp.exp(y)))


@partial(jax.jit, static_argnums=0)
def _natural(
    blueprint: sites.Blueprint, constants: sites.Constants, design: Design, params: Values
) -> Values:
    response = blueprint.structure.response

    def one(params: Values) -> Values:
        values = sites.by_setting(blueprint, constants, design, params)
        if response is not None and response.has_handling_time:
            shape = (max(len(value) for value in values.values()),)
            values["half_saturation"] = _half_saturation(response, values, shape)
            values["max_rate"] = 1 / values["h"]
            if response.name == "type2":
                values["a/h"] = values["a"] / values["h"]
        return values

    return jax.vmap(one)(params)


class Contrast(NamedTuple):
    """The "difference" or "ratio" of a quantity between two rows of `Treatments.table`."""

    label: str
    kind: str
    first: int
    second: int

    def of(self, values: dict[str, np.ndarray]) -> np.ndarray:
        combine = np.divide if self.kind == "ratio" else np.subtract
        with np.errstate(all="ignore"):
            return combine(values[self.label][:, self.first], values[self.label][:, self.second])


class Treatments:
    """Every natural-scale quantity, for each row of a table of covariates."""

    def __init__(self, fit: Fitted, covariates: Any) -> None:
        self._fit = fit
        self._problem = problem = fit._problem
        self.table = covariate_table(problem, covariates)
        rows = self.table if "predators" in self.table else self.table.assign(predators=1.0)
        self._design, self._setting, self._extend = settings_for(fit, rows)
        s = problem.structure
        self.scales: dict[str, Parameter] = {}
        self._sources: dict[str, tuple[str, tuple]] = {}
        for name in fit.model.parameters:
            if name == "theta_control" and name in fit.model.formulas:
                continue  # its covariates are those of controls, which this table does not list
            for index in np.ndindex(s.shape(name)):
                label = f"{name}[{index[0]}]" if index else name
                self.scales[label], self._sources[label] = s.parameters[name], (name, index)
        if s.response is not None and s.response.has_handling_time and "h" not in fit.model.fixed:
            for name, unit in (
                _FROM_HANDLING_SIZED if fit.trials.sized else _FROM_HANDLING
            ).items():
                if name != "a/h" or s.response.name == "type2":
                    self.scales[name], self._sources[name] = (
                        Parameter("derived", unit, None),
                        (name, ()),
                    )

    def values(self, params: dict) -> dict[str, np.ndarray]:
        """Each quantity and each parameter, fixed ones too, by (set of parameters, row)."""
        problem = self._problem
        evaluate = partial(_natural, problem.blueprint, problem.constants, self._design)
        found = over_draws(evaluate, self._extend(params), 64)
        found = {
            name: value[:, self._setting * (value.shape[1] > 1)] for name, value in found.items()
        }
        return found | {
            label: found[name][..., *index] for label, (name, index) in self._sources.items()
        }

    def varies_with(self, label: str, column: str) -> bool:
        covariates, name = self._problem.covariates, self._sources[label][0]
        response = self._problem.structure.response
        feeding = [item.name for item in response.parameters] if response else []
        sources = ["h"] if name == "max_rate" else feeding if name in _FROM_HANDLING else [name]
        return any(
            column in (*terms.columns, covariates.group_column.get(key))
            for key, terms in covariates.terms.items()
            if covariates.owner[key] in sources
        )

    def labels_of(self, name: str) -> list[str]:
        """One label, or for a mixture one for each component."""
        return [label for label, (source, _) in self._sources.items() if source == name]

    def estimates(self, labels: list[str], level: float, method: str | None) -> pd.DataFrame:
        """These quantities in each row, with intervals and units."""
        count = len(self.table)

        def quantities(params: dict, _: int) -> np.ndarray:
            values = self.values(params)
            return np.concatenate([values[label] for label in labels], axis=1)

        scales = [self.scales[label] for label in labels for _ in range(count)]
        result = self._fit._summarise(quantities, scales, level, method).drop(
            columns="probability", errors="ignore"
        )
        rows = self.table.iloc[np.tile(np.arange(count), len(labels))].reset_index(drop=True)
        names = pd.DataFrame({"quantity": np.repeat(labels, count)})
        units = [in_units(scale.unit, self._fit.trials) for scale in scales]
        return pd.concat([names, rows, result], axis=1).assign(unit=units)

    def compared(self, wanted: list[Contrast], level: float, method: str | None) -> pd.DataFrame:
        """An estimate and interval for each. `probability` is that of a positive value."""

        def quantities(params: dict, _: int) -> np.ndarray:
            values = self.values(params)
            return np.column_stack([contrast.of(values) for contrast in wanted])

        scales = [
            Parameter("ratio", "", None) if contrast.kind == "ratio" else unbounded("gap")
            for contrast in wanted
        ]
        return self._fit._summarise(quantities, scales, level, method)


def derived(fit: Fitted, covariates: Any, level: float, method: str | None) -> pd.DataFrame:
    treatments = Treatments(fit, covariates)
    return treatments.estimates(list(treatments.scales), level, method)


def pairs_of(table: pd.DataFrame, by: str, reference: Any) -> list[tuple[int, int]]:
    if by not in table:
        raise ModelError(f"{by!r} is not among the covariates. {suggestion(by, table)}")
    if reference is not None and not (table[by] == reference).any():
        raise ModelError(
            f"{by} has no value {reference!r}. {suggestion(reference, table[by].unique())}"
        )
    others = table.drop(columns=by).to_numpy().tolist()
    pairs = [(j, i) for i, j in combinations(range(len(table)), 2) if others[i] == others[j]]
    if reference is not None:
        is_reference = (table[by] == reference).to_numpy()
        pairs = [
            (i, j) if is_reference[j] else (j, i) for i, j in pairs if is_reference[[i, j]].any()
        ]
    if not pairs:
        raise ModelError(
            f"There is one value of {by} to compare. Give covariates={{{by!r}: [x, y]}}."
        )
    return pairs


def contrasts(
    fit: Fitted, by: str, covariates: Any, reference: Any, level: float, method: str | None
) -> pd.DataFrame:
    treatments = Treatments(fit, covariates)
    table = treatments.table
    wanted = [
        Contrast(label, kind, first, second)
        for label, scale in treatments.scales.items()
        for kind in ("difference", "ratio")[: 1 + (scale.lower == 0)]
        for first, second in pairs_of(table, by, reference)
        if treatments.varies_with(label, by)
    ]
    result = treatments.compared(wanted, level, method)
    labels, kinds, first, second = (list(column) for column in zip(*wanted, strict=True))
    if "probability" in result:
        # That the first is the larger, which each ratio takes from its difference.
        chance = dict(zip(wanted, result["probability"], strict=True))
        result["probability"] = [chance[item._replace(kind="difference")] for item in wanted]
    heading = pd.DataFrame({"quantity": labels, "contrast": kinds})
    rows = table.iloc[first].reset_index(drop=True).assign(versus=table[by].to_numpy()[second])
    return pd.concat([heading, rows, result], axis=1)


def type3_criterion(fit: Fitted, covariates: Any, level: float) -> pd.DataFrame:
    if fit.model.response not in ("juliano", "generalized"):
        raise ModelError(
            'This response cannot be both type II and III. Fit "juliano" or "generalized".'
        )
    treatments = Treatments(fit, covariates)

    def criterion(params: dict, _: int) -> np.ndarray:
        v = treatments.values(params)
        if "q" in v:
            return v["q"]
        with np.errstate(divide="ignore"):
            return (v["b"] - v["c"] * v["d"]) / v["d"] ** 2 - v["h"]

    quantities: Quantities = criterion
    result = fit._summarise(
        quantities, [unbounded("criterion")] * len(treatments.table), level, None
    )
    return pd.concat([treatments.table, result], axis=1)
