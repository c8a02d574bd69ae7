"""Plots of trials and of fitted curves. `Fit` looks up all its plots here."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import AutoLocator, MaxNLocator

from bayespred.analysis.fitted import Fitted
from bayespred.data.trials import Trials
from bayespred.errors import ModelError
from bayespred.figures import style
from bayespred.figures.curves import By, Curves, Group, raw_groups
from bayespred.figures.diagnostic_plots import plot_checks, plot_profiles
from bayespred.figures.series_plots import plot_design, plot_trajectories

__all__ = [
    "plot_checks",
    "plot_design",
    "plot_fit",
    "plot_profiles",
    "plot_trajectories",
    "plot_trials",
]

_DASHES = ["-", "--", "-.", (0, (5, 1, 1, 1, 1, 1))]
_MOST_WITH_SD = 4


def _colours(groups: list[Group]) -> list[str]:
    """Controls take the colour of the trials that they belong to, if there are such."""
    fed = {group.name: k for k, group in enumerate(groups) if not group.control}
    if not fed:
        return [style.colour(k) for k in range(len(groups))]
    keys = (fed.get(group.name.removeprefix("controls, ")) for group in groups)
    return [style.INK if k is None else style.colour(k) for k in keys]


def _control_offset(groups: list[Group], x: str) -> float:
    """Controls at the largest prey number alone would hide among its trials, so they step aside."""
    rows = pd.concat([group.rows for group in groups])
    controls = rows.loc[rows["predators"] == 0, x]
    aside = x == "offered" and len(controls) and (controls == rows[x].max()).all()
    return 0.05 * np.ptp(rows[x].to_numpy()) if aside else 0.0


def _draw_data(ax: Axes, groups: list[Group], x: str, colours: list[str], seed: int) -> None:
    rows = pd.concat([group.rows for group in groups])
    across = pd.Series(style.jittered(rows[x], seed), rows.index)
    if offset := _control_offset(groups, x):
        across += offset * (rows["predators"] == 0)
        style.caption(ax, [f"Controls had {rows[x].max()} prey, and are drawn to the right of it."])
    if rows[x].nunique() == 1:
        only = rows[x].iloc[0]
        ax.set(xticks=[only], xlim=(only - 1, only + 1))
    drawn = {item.get_gid() for item in ax.collections}
    for k, (group, colour) in enumerate(zip(groups, colours, strict=True)):
        identity = f"data {hash(group.rows[[x, 'lost']].to_numpy(float).tobytes())} {group.name}"
        if identity in drawn:
            continue
        look: dict[str, Any] = {"marker": style.marker(k), "facecolors": "none", "ec": colour}
        ax.scatter(
            across[group.rows.index],
            group.rows["lost"],
            s=20 if len(rows) < 300 else 12,
            linewidths=0.8,
            alpha=0.65,
            label=style.literal(group.name or "trials"),
            gid=identity,
            **({"marker": "x", "color": colour} if group.control else look),
        )


def _label_axes(ax: Axes, trials: Trials, x: str, net: bool = False) -> None:
    prey = "Prey present (replaced as eaten)" if trials.replaced else "Prey offered"
    if trials.series and not trials.replaced:
        prey = "Prey at the start of an interval"
    lost = "Prey eaten, without natural mortality" if net else "Prey lost"
    ax.set_xlabel(prey if x == "offered" else style.literal(x))
    ax.set_ylabel(lost + " in the interval" * trials.series)
    whole = x == "offered" and isinstance(ax.xaxis.get_major_locator(), AutoLocator)
    for axis in [ax.yaxis, *[ax.xaxis] * whole]:
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    style.from_zero(ax)
    style.legend(ax)


def plot_trials(trials: Trials, ax: Axes | None = None, *, by: By = None, seed: int = 0) -> Axes:
    """The prey lost against the prey offered, jittered sideways, with controls as crosses.

    `by` names the columns to colour by: by default the predators and duration, if they vary.
    """
    groups, notes = raw_groups(trials, by)
    ax = style.axes(ax)
    _draw_data(ax, groups, "offered", _colours(groups), seed)
    _label_axes(ax, trials, "offered")
    style.caption(ax, ["Points are jittered sideways.", *notes])
    return ax


def _draw_curve(ax: Axes, curve: pd.DataFrame, sd: bool, colour: str, **line: Any) -> None:
    x, mean = curve["x"].to_numpy(), curve["mean"].to_numpy()
    limits = [np.maximum(mean - curve["sd"].to_numpy(), 0), mean + curve["sd"].to_numpy()]
    single = len(x) == 1
    if single:
        ax.vlines(x, curve["lower"], curve["upper"], color=colour, alpha=0.4, linewidth=7)
        line |= {"marker": "D", "markersize": 5, "markeredgecolor": "white"}
    else:
        ax.fill_between(x, curve["lower"], curve["upper"], color=colour, alpha=0.16, linewidth=0)
    ax.plot(x, mean, color=colour, gid="mean", zorder=3, **line)
    for limit in limits if sd else ():
        ax.plot(x, limit, "_" if single else ":", color=colour, linewidth=1.1, gid="sd")


def plot_fit(
    fit: Fitted,
    ax: Axes | None = None,
    *,
    label: str | None = None,
    mortality: bool = True,
    by: By = None,
    along: str | None = None,
    offered: Any = None,
    duration: float | None = None,
    predators: float | None = None,
    covariates: Mapping[str, Any] | None = None,
    level: float = 0.95,
    data: bool | None = None,
    sd: bool | None = None,
    color: Any = None,
    seed: int = 0,
) -> Axes:
    """The trials, the fitted mean, its `level` interval, and the mean +- 1 sd of a single count.

    Pass the same `ax` to several fits, each with a `label`: their data are drawn once.
    `mortality=False` draws net predation, and no data where those include natural deaths.
    `by` names the columns that get a curve for each value: by default the factors in the formulas,
    and the predators, duration and covariates if they take only a few values. `along` puts a
    covariate, "predators" or "duration" on the horizontal axis. `offered`, `duration`, `predators`
    and `covariates` hold a condition at one value, or give the values along the axis. A caption
    states every condition in which the trials shown differ from their curve.
    `data` and `sd` show or hide those parts; the sd limits are left out past four groups.
    """
    if not mortality and fit.model.response is None:
        raise ModelError("A model of controls has no predation to draw. Leave out mortality=False.")
    given = {"offered": offered, "duration": duration, "predators": predators}
    held = {name: value for name, value in given.items() if value is not None}
    plan = Curves(fit, along or "offered", by, held | dict(covariates or {}), controls=mortality)
    curves, groups = plan.predictions(mortality, level), plan.groups
    net = not mortality and fit.model.mortality != "none"
    main = [group for group in groups if group.control == groups[0].control]
    sd = len(main) <= _MOST_WITH_SD if sd is None else sd
    data = not net if data is None else data

    ax = style.axes(ax)
    earlier = sum(line.get_gid() == "fit" for line in ax.lines)
    colours = _colours(groups)
    if data:
        _draw_data(
            ax, groups, plan.x, colours if len(main) > 1 else [style.INK] * len(groups), seed
        )
    # Dashes tell fits apart, and so does colour unless it is needed for groups.
    pooled = all(group.at == main[0].at for group in main)
    own = color or (style.colour(earlier) if len(main) == 1 else style.INK)
    dashes = _DASHES[earlier % len(_DASHES)]
    name = style.literal(label) if label else None
    ax.plot([], [], color=own, linestyle=dashes, linewidth=1.8, gid="fit", label=name)
    for group, curve, colour in zip(groups, curves, colours, strict=True):
        if curve is None:
            continue
        entry = style.literal(group.name) if group.name and not (data or earlier) else None
        shade = own if pooled or color else colour
        if group.control == groups[0].control:
            _draw_curve(ax, curve, sd, shade, linestyle=dashes, linewidth=1.8, label=entry)
            continue
        single = len(curve) == 1
        curve = curve.assign(x=curve["x"] + single * data * _control_offset(groups, plan.x))
        _draw_curve(ax, curve, sd and single, shade, linestyle=(0, (8, 3)), lw=1, label=entry)
        plan.notes.append(f"{'Diamond' if single else 'Thin dashes'}: the mean in controls.")

    _label_axes(ax, fit.trials, plan.x, net)
    notes = [f"Line and band: the mean and its {100 * level:g}% interval."]
    notes += ["Dotted: the mean ± 1 sd of a count."] * sd
    notes += ["The points include natural deaths, and the curves do not."] * (net and data)
    if fit.trials.series and (fit._problem.structure.latent or "beta" in fit.model.parameters):
        notes.append("Curves are for a fresh arena; later intervals also depend on its history.")
    style.caption(ax, notes + plan.notes)
    return ax
