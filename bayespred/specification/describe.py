"""A model in words and equations."""

from bayespred.specification import priors
from bayespred.specification.specification import Specification
from bayespred.specification.structure import Structure

_INTERFERENCE = {
    "beddington": "A is divided by 1 + interference (P - 1)",
    "crowley_martin": "A is divided, and h multiplied, by 1 + interference (P - 1)",
    "hassell_varley": "A is divided by P^interference",
}
_MORTALITY = {
    "constant": "phi is the same in every arena",
    "mixture": "each arena has one of the values phi, with probabilities weights",
    "beta": "each arena's phi is Beta(r, s), with mean phi and phi_theta = 1 / (r + s)",
}
_DISPERSION = {
    "constant": "theta",
    "by_arm": "theta (theta_control in controls)",
    "declining": "theta + theta_slope / N",
    "declining_by_arm": "theta + theta_slope / N (theta_control in controls)",
}


def _feeding(s: Structure) -> str:
    response = s.response
    if response is None:
        return "none (controls only)"
    equation = response.equation or f"{response.name}(n)"
    if response.mean is not None:
        return f"the mean eaten out of N is {equation}"
    if response.rate is not None:
        return f"with n prey left, each of P predators kills at g = {equation}"
    rate = "A n / (1 + A h n)" if response.has_handling_time else "A n"
    return f"with n prey left, each of P predators kills at g = {rate}, where A = {equation}"


def _process(s: Structure) -> str:
    if s.process == "chain":
        return "a Markov chain of " + (
            "kills and natural deaths (bivariate)" if s.bivariate else "the total lost (univariate)"
        )
    if s.process == "handling":
        unfinished = "counts" if s.count_unfinished else "does not count"
        return f"searches at rate A n, then gamma meals (h, h_sd); an unfinished meal {unfinished}"
    mean = "by Abbott's formula" if s.mean_curve else "from dn/dt = -P g - m n"
    spread = f", overdispersion {_DISPERSION[s.dispersion]}" if s.overdispersed else ""
    return f"{s.process.replace('_', '-')} around the mean {mean}{spread}"


def equations(model: Specification) -> list[tuple[str, str]]:
    s = model._structure
    lines = [("Feeding", _feeding(s)), ("Prey lost", _process(s))]
    if s.interference:
        lines.append(("Interference", _INTERFERENCE[s.interference]))
    if s.heterogeneity:
        varied = "A" if s.heterogeneity == "attack" else "g"
        lines.append(
            ("Heterogeneity", f"each arena's {varied} is multiplied by exp(sigma z), z ~ N(0, 1)")
        )
    if s.mortality != "none":
        span = (
            f"{model.reference_duration:g}"
            if model.reference_duration
            else "the commonest duration"
        )
        lines.append(("Natural death", f"at m = -log(1 - phi) / {span}; {_MORTALITY[s.mortality]}"))
    lines += [
        ("Formula", f"{s.parameters[name].linked_name} ~ {text}")
        for name, text in model.formulas.items()
    ]
    return lines


def _prior(model: Specification, name: str, table: dict[str, str] | None) -> str:
    if name in model.fixed:
        return f"fixed at {model.fixed[name]}"
    if table is not None:
        return f"~ {table[name]}"
    prior = model.priors.get(name, model._structure.parameters[name].prior)
    if prior is None or (callable(prior) and not hasattr(prior, "log_prob")):
        return "~ default, scaled to the design"
    return f"~ {priors.describe(prior)}"


def describe(model: Specification, table: dict[str, str] | None = None) -> str:
    """`table` holds the priors once trials have given them their scale."""
    lines = [model._call(), *(f"  {topic + ':':<15}{text}" for topic, text in equations(model))]
    lines.append("  Parameters:")
    parameters = model._structure.parameters
    for name, parameter in parameters.items():
        unit = f" [{parameter.unit}]" if parameter.unit else ""
        lines.append(f"    {name:<14}{parameter.meaning + unit:<44} {_prior(model, name, table)}")
    others = table or {name: priors.describe(prior) for name, prior in model.priors.items()}
    lines += [f"    {name:<58} ~ {text}" for name, text in others.items() if name not in parameters]
    return "\n".join(lines)
