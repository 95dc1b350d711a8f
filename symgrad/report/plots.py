"""Plots of a sweep and of an optimiser's path. They need matplotlib, which is an extra."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from symgrad.errors import InputError
from symgrad.files.writing import require_writable, write_atomically
from symgrad.report.entries import Document, entries, label

_FORMATS = ("png", "svg", "pdf")


def require_plotting(path: Path) -> None:
    """Called before the run, so that none is wasted."""
    if path.suffix.lower().lstrip(".") not in _FORMATS:
        raise InputError(f"--plot {path}: end the name with one of .{', .'.join(_FORMATS)}.")
    try:
        import matplotlib.figure  # noqa: F401
    except ImportError:
        raise InputError(
            '--plot needs matplotlib. In the clone, run: pip install ".[plot]".'
        ) from None
    require_writable(path)


def _panels(rows: int, columns: int) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.4 * columns + 0.8, 3.3 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def _save(figure: Any, path: Path) -> None:
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix.lower().lstrip("."), dpi=110)
    write_atomically(path, image.getvalue())


def plot_sweep(document: Document, path: Path, confidence: float) -> None:
    order = np.argsort(document["grid"])
    grid, points = np.array(document["grid"])[order], [document["points"][k] for k in order]
    curves = list(zip(*(entries(point["outputs"]) for point in points), strict=True))
    rows = len(points[0]["outputs"])
    figure, panels = _panels(rows, len(curves) // rows)
    for panel, curve in zip(panels, curves, strict=True):
        for key, shade, scope in (
            ("band", 0.2, "at all points"),
            ("interval", 0.4, "at each point"),
        ):
            ends = np.array([entry[key] for *_, entry in curve]).T
            panel.fill_between(
                grid,
                *ends,
                color="C0",
                alpha=shade,
                linewidth=0,
                label=f"{100 * confidence:g}% {scope}",
            )
        panel.plot(grid, [entry["value"] for *_, entry in curve], color="C0", linewidth=1)
        panel.set(xlabel=document["over"], title=label(*curve[0][:2]))
        panel.grid(alpha=0.25)
    panels[0].legend(frameon=False)
    _save(figure, path)


def plot_path(document: Document, path: Path) -> None:
    figure, panels = _panels(len(document["parameters"]), 1)
    for panel, (name, value) in zip(panels, document["parameters"].items(), strict=True):
        panel.plot([step[name] for step in document["path"]], linewidth=1, label="path")
        panel.axhline(value, color="C1", linestyle="--", linewidth=1, label=f"average {value:.5g}")
        panel.set(xlabel="iteration", ylabel=name)
        panel.legend(frameon=False)
    _save(figure, path)
