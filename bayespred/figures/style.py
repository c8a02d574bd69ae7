"""What the plots share: colours, jitter, captions, and text that is shown as it was typed."""

import textwrap
from collections.abc import Iterable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Annotation

# Okabe and Ito's colours, which colour-blind readers can tell apart, then four more.
_COLOURS = [
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#6a3d9a",
    "#8c564b",
    "#999933",
    "#882255",
]
_MARKERS = "os^Dv"
INK = "#333333"


def colour(k: int) -> str:
    return _COLOURS[k % len(_COLOURS)]


def marker(k: int) -> str:
    """Changes when the colours run out, so that no two groups look alike."""
    return _MARKERS[k // len(_COLOURS) % len(_MARKERS)]


def shown(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


def literal(value: Any) -> str:
    """Matplotlib reads dollar signs as mathematics, and hides labels that start with "_"."""
    text = shown(value).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        ax = plt.subplots(figsize=(7.5, 5), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(
    count: int, columns: int, size: tuple[float, float] = (3.4, 2.9)
) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = plt.figure(
        figsize=(max(size[0] * columns, 4), size[1] * rows + 0.4), layout="constrained"
    )
    made = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for ax in made:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, made


def footnote(figure: Any, sentences: Iterable[str]) -> None:
    """Small print under a whole figure."""
    width = int(16 * figure.bbox.width / figure.dpi)
    text = textwrap.fill(" ".join(dict.fromkeys(sentences)), width)
    figure.supxlabel(literal(text), fontsize=8, color="#555555")


class Grid:
    """Titled panels. The first stands for them all, so that a later plot can be drawn over them.

    `by` names the columns that the panels split the trials by.
    """

    def __init__(
        self,
        titles: list[str],
        by: list[str],
        shared: bool = True,
        size: tuple[float, float] = (2.7, 2.3),
    ) -> None:
        self.by = by
        self._notes: list[str] = []
        self._columns = 2 if len(titles) == 4 else 3 if len(titles) <= 9 else 4
        self._columns = min(len(titles), self._columns if len(titles) <= 24 else 6)
        self._figure, made = panels(len(titles), self._columns, size)
        self.axes = dict(zip(titles, made, strict=True))
        for title, ax in self.axes.items():
            ax.set_title(literal(textwrap.fill(title, 34)), fontsize=9)
            if shared and ax is not made[0]:
                ax.sharey(made[0])
        self.first = made[0]
        vars(self.first)["_bayespred_grid"] = self

    def finish(self, across: str, up: str, notes: Iterable[str]) -> Axes:
        every = list(self.axes.values())
        for ax in every[-self._columns :]:
            ax.set_xlabel(across)
        self._figure.supylabel(up, fontsize=10)
        fits = [line for line in self.first.lines if line.get_gid() == "fit"]
        if named := [line for line in fits if not str(line.get_label()).startswith("_")]:
            self.first.legend(handles=named, fontsize=8, frameon=False)
        self._notes += notes
        footnote(self._figure, self._notes)
        return self.first


def grid_of(ax: Axes | None) -> Grid | None:
    return getattr(ax, "_bayespred_grid", None)


def jittered(values: Any, seed: int) -> np.ndarray:
    """Moved sideways a little, and never so far that neighbouring values mingle."""
    values = np.asarray(values, float)
    distinct, index = np.unique(values, return_inverse=True)
    gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
    widest = 0.012 * np.ptp(distinct) or 0.2
    reach = np.minimum(widest, 0.35 * np.minimum(gaps[:-1], gaps[1:]))[index]
    return values + np.random.default_rng(seed).uniform(-reach, reach, len(values))


def caption(ax: Axes, sentences: Iterable[str]) -> None:
    """Add to the small print under the axes, saying nothing twice."""
    note: Any = next((text for text in ax.texts if text.get_gid() == "caption"), None)
    if note is None:
        place: Any = ("axes fraction", ax.xaxis.label)
        note = Annotation("", (0, 0), (0, -5), place, "offset points", annotation_clip=False)
        note.set(va="top", fontsize=8, color="#555555", gid="caption", clip_on=False)
        note.sentences = {}
        ax.add_artist(note)
    note.sentences |= dict.fromkeys(sentences)
    width = max(30, int(16 * ax.bbox.width / ax.figure.dpi))
    note.set_text(literal(textwrap.fill(" ".join(note.sentences), width)))


def legend(ax: Axes) -> None:
    entries = len(ax.get_legend_handles_labels()[0])
    if entries > 5:
        columns = -(-entries // 24)
        ax.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns)
    elif entries:
        ax.legend(fontsize=9, loc="best", edgecolor="#cccccc")


def from_zero(ax: Axes) -> None:
    """Show zero, yet let later fits on the same axes widen the limits."""
    ax.update_datalim([(0, 0)], updatex=False)
    ax.autoscale_view()
