"""Plots of losses over time, and of what a planned experiment would tell."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayespred.analysis.fitted import Fitted
from bayespred.analysis.wording import nouns, with_unit
from bayespred.data.trials import Trials
from bayespred.errors import ModelError
from bayespred.figures import style

_MOST_NAMED = 10
_SIMULATED_LINES = 120


def _draw_events(ax: Axes, events: pd.DataFrame, faint: bool) -> None:
    if not {"arena", "time", "lost", "cause"} <= set(events):
        raise ModelError(
            "An event table needs arena, time, lost and cause, as from Model.simulate_events. Pass "
            "a table of counts through read_trials with arena= first."
        )
    for k, (_, rows) in enumerate(events.groupby("arena")):
        colour = "#999999" if faint else style.colour(k)
        path = np.r_[0, rows["time"]], np.r_[0, rows["lost"]]
        ax.step(*path, where="post", color=colour, linewidth=1, alpha=0.7, gid="events")
    natural = events[events["cause"] == "natural"]
    if len(natural):
        ax.scatter(
            natural["time"], natural["lost"], 14, style.INK, marker="x", label="natural death"
        )
    style.caption(ax, ["Steps: simulated arenas, each up to its last loss."])


def _draw_series(
    ax: Axes, trials: Trials, simulated: np.ndarray | None, arenas: Sequence[Any] | None
) -> None:
    if not trials.series:
        raise ModelError(
            "These trials are not a series. Read them with arena=, or use plot_trials."
        )
    frame = trials.frame
    rows_of = frame.groupby("arena", sort=False, observed=True).indices
    names = list(rows_of if arenas is None else arenas)
    if unknown := [name for name in names if name not in rows_of]:
        raise ModelError(f"There is no arena {unknown[0]!r}. Choose from: {list(rows_of)}.")
    for k, name in enumerate(names):
        index, colour = rows_of[name], style.colour(k)
        rows = frame.iloc[index]
        time = np.r_[0, rows["duration"].cumsum()]
        if simulated is not None:
            count = min(len(simulated), max(2, min(30, _SIMULATED_LINES // len(names))))
            chosen = simulated[np.linspace(0, len(simulated) - 1, count).astype(int)][:, index]
            paths = np.pad(chosen.cumsum(axis=1), ((0, 0), (1, 0)))
            ax.plot(time, paths.T, color=colour, alpha=0.15, linewidth=0.8, gid="simulated")
        control = not rows["predators"].any()
        ax.plot(
            time,
            np.r_[0, rows["lost"].cumsum()],
            "x--" if control else "o-",
            color=colour,
            markersize=4,
            zorder=3,
            gid="observed",
            label=style.literal(name) + " (control)" * control
            if len(names) <= _MOST_NAMED
            else None,
        )
    faint = ["Faint lines: the same arenas, simulated from the fit."] * (simulated is not None)
    style.caption(ax, ["Points: the counts in each arena.", *faint])


def plot_trajectories(
    source: Trials | Fitted | pd.DataFrame,
    ax: Axes | None = None,
    *,
    events: pd.DataFrame | None = None,
    arenas: Sequence[Any] | None = None,
) -> Axes:
    """The prey lost so far against time.

    `source` is a depletion series; a fit to one, which adds trajectories simulated from it; or a
    table from `Model.simulate_events`. Such a table may also go behind a series, as `events`.
    `arenas` names the arenas of a series to draw.
    """
    ax = style.axes(ax)
    if events is not None:
        _draw_events(ax, events, faint=True)
    if isinstance(source, pd.DataFrame):
        _draw_events(ax, source, faint=False)
    elif isinstance(source, Trials):
        _draw_series(ax, source, None, arenas)
    else:
        _draw_series(ax, source.trials, source._replicates, arenas)
    ax.set(xlabel="Time", ylabel="Prey lost so far")
    if not isinstance(source, pd.DataFrame):
        trials, model = (
            (source, None) if isinstance(source, Trials) else (source.trials, source.model)
        )
        words = nouns(trials, model)
        ax.set_xlabel(style.literal(with_unit("Time", trials.time_unit)))
        ax.set_ylabel(f"{words.prey.capitalize()} {words.lost} so far")
    style.legend(ax)
    return ax


def plot_design(variances: pd.DataFrame, names: str | Sequence[str] | None = None) -> Figure:
    """A panel for each parameter's variance, from `census_design` or `compare_designs`."""
    names = [names] if isinstance(names, str) else list(variances if names is None else names)
    if unknown := [name for name in names if name not in variances]:
        raise ModelError(f"There is no parameter {unknown[0]!r}. Choose from: {list(variances)}.")
    census = variances.index.name == "interval"
    table = variances.sort_index() if census else variances
    x = table.index.to_numpy(float) if census else np.arange(len(table))
    figure, axes = style.panels(len(names), 3)
    for ax, name in zip(axes, names, strict=True):
        values = table[name].to_numpy(float)
        known = np.isfinite(values)
        if census:
            ax.plot(x, np.where(known, values, np.nan), "o-", color=style.colour(0), markersize=4)
            ax.set_xlabel("Time between counts")
        else:
            ax.bar(x[known], values[known], 0.6, color=style.colour(0))
            labels = [style.literal(design) for design in table.index]
            ax.set_xticks(x, labels, rotation=30, ha="right")
            ax.set_xlim(-0.6, len(x) - 0.4)
        for place in x[~known]:
            ax.update_datalim([(place, 0)], updatey=False)
            ax.text(
                place,
                0.5,
                "not identified",
                transform=ax.get_xaxis_transform(),
                rotation=90,
                ha="center",
                va="center",
            )
        ax.set_ylabel(style.literal(f"Variance of {name}"))
        style.from_zero(ax)
    return figure


def plot_power(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The table from `power`: the chance of finding the effect, against the replicates."""
    if not {"replicates", "power", "se"} <= set(table):
        raise ModelError("plot_power takes the table from bp.power: replicates, power and se.")
    ax, table = style.axes(ax), table.sort_values("replicates")
    x, colour = table["replicates"], style.colour(sum(n.get_gid() == "power" for n in ax.lines))
    lower, upper = ((table["power"] + side * 2 * table["se"]).clip(0, 1) for side in (-1, 1))
    ax.vlines(x, lower, upper, color=colour)
    ax.plot(x, table["power"], "o-", color=colour, gid="power")
    ax.axhline(0.8, color="#999999", linestyle="--", linewidth=1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="Replicates of each trial", ylabel="Power", ylim=(0, 1.03))
    style.caption(ax, ["Bars: ± 2 standard errors of the simulation. Dashed: the customary 80%."])
    return ax
