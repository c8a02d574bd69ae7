"""The choices that fix a model's equations, and which of them go together."""

import difflib
from dataclasses import dataclass
from functools import cached_property

from bayespred.errors import ModelError
from bayespred.specification.parameters import Parameter, log_normal
from bayespred.specification.responses import Response

CHOICES = {
    "process": ("chain", "binomial", "beta_binomial", "poisson", "negative_binomial", "handling"),
    "mortality": ("none", "constant", "mixture", "beta"),
    "dispersion": ("constant", "by_arm", "declining", "declining_by_arm"),
    "heterogeneity": (None, "attack", "rate"),
    "interference": (None, "beddington", "crowley_martin", "hassell_varley"),
}
MOST_COMPONENTS = 8


def _overdispersion(name: str, meaning: str, prior: str = "LogNormal(-3, 1.5)") -> Parameter:
    return Parameter(name, "", prior, meaning=meaning, closed=True)


PHI = Parameter("phi", "", "Beta(1, 2)", meaning="chance of natural death", upper=1.0, closed=True)
WEIGHTS = Parameter(
    "weights", "", None, meaning="share of arenas with each phi", upper=1.0, closed=True
)
_PHI_THETA = _overdispersion("phi_theta", "spread of phi between arenas")
_THETA = _overdispersion("theta", "overdispersion", "LogNormal(-2.5, 1.5)")
_THETA_CONTROL = _overdispersion("theta_control", "overdispersion of controls")
_THETA_SLOPE = Parameter(
    "theta_slope", "prey", "LogNormal(-1, 1.5)", meaning="overdispersion times prey", closed=True
)
_SIGMA = Parameter("sigma", "", "HalfNormal(1)", meaning="log-scale sd between arenas", closed=True)
_INTERFERENCE = Parameter(
    "interference",
    "1/predator",
    lambda s: log_normal(0.5 / s.predators, 1.5),
    meaning="interference between predators",
    closed=True,
)
_INTERFERENCE_POWER = Parameter(
    "interference", "", "HalfNormal(1)", meaning="interference between predators", closed=True
)
_HANDLING_SD = Parameter(
    "h_sd",
    "time",
    lambda s: log_normal(0.5 * s.effort / s.prey, 2),
    meaning="sd of the handling time",
    closed=True,
)


@dataclass(frozen=True)
class Structure:
    """Everything that compiled code depends on, other than the shapes of arrays."""

    response: Response | None
    process: str
    mortality: str
    components: int
    dispersion: str
    heterogeneity: str | None
    interference: str | None
    count_unfinished: bool
    remembers_kills: bool
    replaced: bool = False

    @property
    def classical(self) -> bool:
        return self.process not in ("chain", "handling")

    @property
    def overdispersed(self) -> bool:
        return self.process in ("beta_binomial", "negative_binomial")

    @property
    def bivariate(self) -> bool:
        """Whether kills must be followed apart from natural deaths."""
        return self.remembers_kills and self.mortality != "none"

    @property
    def latent(self) -> bool:
        """Whether arenas differ in something that is integrated out."""
        return self.heterogeneity is not None or self.mortality in ("mixture", "beta")

    @property
    def mean_curve(self) -> bool:
        return self.response is not None and self.response.mean is not None

    @property
    def scatter(self) -> str:
        """The distribution of a count around a known mean. Prey left alone die independently."""
        return self.process if self.classical else "poisson" if self.replaced else "binomial"

    @property
    def bounded(self) -> bool:
        """Whether no more can be lost than were offered."""
        return self.scatter in ("binomial", "beta_binomial")

    @property
    def uses_quadrature(self) -> bool:
        depletes = self.classical and not (self.replaced or self.mean_curve or not self.response)
        return depletes or self.heterogeneity is not None or self.mortality == "beta"

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        found = list(self.response.parameters) if self.response else []
        if self.process == "handling" and self.response and self.response.has_handling_time:
            found.append(_HANDLING_SD)
        if self.interference:
            power = self.interference == "hassell_varley"
            found.append(_INTERFERENCE_POWER if power else _INTERFERENCE)
        found += [_SIGMA] * (self.heterogeneity is not None)
        found += {"constant": [PHI], "mixture": [PHI, WEIGHTS], "beta": [PHI, _PHI_THETA]}.get(
            self.mortality, []
        )
        if self.overdispersed:
            found += [_THETA_CONTROL] * ("by_arm" in self.dispersion) + [_THETA]
            found += [_THETA_SLOPE] * ("declining" in self.dispersion)
        return {parameter.name: parameter for parameter in found}

    def shape(self, name: str) -> tuple[int, ...]:
        mixed = self.mortality == "mixture" and name in ("phi", "weights")
        return (self.components,) if mixed else ()

    def arm(self, name: str) -> str:
        """The rows that a parameter bears on: "fed", "controls" or "all"."""
        if name == "theta_control":
            return "controls"
        shared_theta = name in ("theta", "theta_slope") and "by_arm" not in self.dispersion
        return "all" if shared_theta or name in ("phi", "phi_theta", "weights") else "fed"


RESERVED = frozenset(
    [
        "h_sd",
        "interference",
        "sigma",
        "phi",
        "phi_theta",
        "weights",
        "theta",
        "theta_control",
        "theta_slope",
        "kills",
        "lost",
        "chain",
        "draw",
        "trial",
        "arena",
    ]
)


def suggestion(word: object, options: object) -> str:
    """The options, and the nearest of them, for an error message."""
    names = [str(option) for option in options]  # type: ignore[attr-defined]
    nearest = difflib.get_close_matches(str(word).lower(), names, n=1)
    return (
        f"Did you mean {nearest[0]!r}? " if nearest else ""
    ) + f"Choose from: {', '.join(names)}."


def check_structure(s: Structure) -> None:
    """Refuse a combination that has no meaning, naming the nearest that does."""
    for keyword, options in CHOICES.items():
        if (value := getattr(s, keyword)) not in options:
            raise ModelError(f"Unknown {keyword} {value!r}. {suggestion(value, options)}")
    response = s.response
    name = f"The response {response.name!r}" if response else "A model with no response"
    searches = response is not None and response.attack is not None
    clashes = RESERVED & {item.name for item in response.parameters} if response else set()
    refusals = [
        (bool(clashes), f"The parameter names {sorted(clashes)} are reserved. Rename them."),
        (
            type(s.components) is not int or not 2 <= s.components <= MOST_COMPONENTS,
            f"components must be a whole number from 2 to {MOST_COMPONENTS}. For one value of phi "
            'use mortality="constant"; for a continuum, mortality="beta".',
        ),
        (
            s.components != 2 and s.mortality != "mixture",
            'components counts the values of phi in a mixture. Add mortality="mixture".',
        ),
        (
            response is None and s.mortality == "none",
            'With no response and no natural mortality nothing dies. Add mortality="constant".',
        ),
        (
            s.dispersion != "constant" and not s.overdispersed,
            'dispersion gives the form of theta. Use it with process="beta_binomial" or '
            '"negative_binomial"; a chain takes heterogeneity= instead.',
        ),
        (
            "by_arm" in s.dispersion and (response is None or s.mortality == "none"),
            f"dispersion={s.dispersion!r} needs both a response and natural mortality. Add the "
            'missing one, or use dispersion="constant" or "declining".',
        ),
        (
            s.mean_curve and not s.classical,
            f'{name} is a mean curve, not a rate. Use process="beta_binomial" or "binomial", or '
            'for a chain the response "type2".',
        ),
        (
            s.remembers_kills and s.classical,
            f'{name} depends on the kills so far, which only process="chain" follows. Use that'
            + (f", or fixed={{{response.memory!r}: 0}}." if response and response.memory else "."),
        ),
        (
            s.process == "handling" and not searches,
            f'{name} has no attack rate for process="handling" to search at. Use a Holling '
            'response such as "type2", or process="chain".',
        ),
        (
            s.process == "handling" and s.mortality != "none",
            'process="handling" with natural mortality has no exact likelihood here. Use '
            'process="chain", or mortality="none".',
        ),
        (
            s.process == "handling" and s.interference is not None,
            'process="handling" is for one predator, so it cannot have interference. Use '
            'process="chain".',
        ),
        (
            s.count_unfinished and s.process != "handling",
            'count_unfinished applies to process="handling" only. Add that, or leave it out.',
        ),
        (
            s.heterogeneity is not None and (response is None or s.mean_curve),
            f'{name} has no feeding rate for heterogeneity to vary. Use process="beta_binomial", '
            'or a rate response such as "type2".',
        ),
        (
            s.heterogeneity == "attack" and not searches,
            f'{name} has no separate attack rate. Use heterogeneity="rate".',
        ),
        (
            s.interference is not None and not searches,
            f"{name} has no attack rate for interference to act on. Use a Holling response such "
            'as "generalized".',
        ),
    ]
    for applies, message in refusals:
        if applies:
            raise ModelError(message)
