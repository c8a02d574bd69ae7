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


def panels(count: int, columns: int) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = plt.figure(figsize=(3.4 * columns, 2.9 * rows + 0.3), layout="constrained")
    made = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for ax in made:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, made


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
