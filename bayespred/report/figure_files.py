"""Figures as files."""

import io
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt


def png_bytes(drawn: Any) -> bytes:
    """A figure, or the figure of some axes, as a PNG image. The figure is closed."""
    image = io.BytesIO()
    try:
        drawn.figure.savefig(image, format="png", dpi=160)
    finally:
        plt.close(drawn.figure)
    return image.getvalue()


def save_figure(drawn: Any, stem: Path) -> Path:
    """Write a figure, or the figure of some axes, as PNG and PDF, and close it. Returns the PNG."""
    figure = drawn.figure
    stem.parent.mkdir(exist_ok=True)
    try:
        figure.savefig(stem.with_suffix(".png"), dpi=160)
        figure.set_layout_engine("none")  # the layout is done, and takes as long as the drawing
        # Journals refuse Matplotlib's default Type 3 fonts.
        with plt.rc_context({"pdf.fonttype": 42}):
            figure.savefig(stem.with_suffix(".pdf"), metadata={"CreationDate": None})
    finally:
        plt.close(figure)
    return stem.with_suffix(".png")
