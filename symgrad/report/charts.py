"""Figures and efficiencies in the coordinates of an SVG picture. The templates draw them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from symgrad.report.law_figures import Figure
from symgrad.runtime.base import Array

WIDTH, HEIGHT = 360, 220
LEFT, RIGHT, TOP, BOTTOM = 54, 344, 8, 196
BAR_PITCH = 24
_BARS_LEFT, _BARS_RIGHT = 76, 290
_MOST_LABELS = 8
_DECADES = 6


class Tick(NamedTuple):
    at: float
    label: str


class Stem(NamedTuple):
    x: float
    y: float
    side: str
    label: str


@dataclass(frozen=True)
class LineChart:
    """`areas` has the points of a polygon for each side: law, plus or minus."""

    columns: list[Tick]
    rows: list[Tick]
    zero: float
    areas: dict[str, str]
    stems: list[Stem]


class Bar(NamedTuple):
    method: str
    start: float
    length: float
    label: str
    doubtful: bool


@dataclass(frozen=True)
class _Axis:
    low: float
    high: float
    start: float
    stop: float

    def __call__(self, value: Array) -> Any:
        share = (np.clip(value, self.low, self.high) - self.low) / (self.high - self.low)
        return np.round(self.start + share * (self.stop - self.start), 1)

    def ticks(self, least_step: float = 0) -> list[Tick]:
        rough = max((self.high - self.low) / 6, least_step)
        unit = 10.0 ** math.floor(math.log10(rough))
        step = next(unit * k for k in (1, 2, 5, 10) if unit * k >= rough)
        counts = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        digits = max(4, len(str(max(map(abs, counts)))) + 1)
        labels = [f"{k * step:.{digits}g}".replace("-", "−") for k in counts]
        ticks = [Tick(self(k * step), label) for k, label in zip(counts, labels, strict=True)]
        return ticks[:: 1 + max(map(len, labels)) // 8]


def _padded(low: float, high: float, share: float) -> tuple[float, float]:
    margin = max(share * (high - low), 1e-13 * abs(high)) if high > low else abs(high) / 2 or 1.0
    return low - margin, high + margin


def chart_of(figure: Figure) -> LineChart | None:
    if not len(figure.x) and not figure.masses:
        return None
    curve = np.clip(figure.y, -figure.ceiling, figure.ceiling)
    masses = np.nan_to_num(list(figure.masses.values()))
    extent = np.abs(curve[np.isfinite(curve)]).max(initial=0)
    stems = masses * extent / np.abs(masses).max() if extent and masses.size else masses
    heights = np.concatenate([curve[np.isfinite(curve)], stems, [0]])
    labelled = not figure.lattice and (extent or masses.size <= _MOST_LABELS)
    margin = 0.12 if labelled and masses.size else 0.05
    low, high = _padded(heights.min(), heights.max(), margin)
    across = _Axis(*_padded(*figure.span, margin), LEFT, RIGHT)
    up = _Axis(low if figure.signed else 0, high, BOTTOM, TOP)

    def polygon(y: Array) -> str:
        x = np.concatenate([figure.x[:1], figure.x, figure.x[-1:]])
        corners = zip(across(x), up(np.concatenate([[0], y, [0]])), strict=True)
        return " ".join(f"{a:g},{b:g}" for a, b in corners)

    def side(height: float) -> str:
        return "law" if not figure.signed else "plus" if height > 0 else "minus"

    parts = {side(sign): sign * np.maximum(sign * np.asarray(figure.y), 0) for sign in (-1, 1)}
    return LineChart(
        across.ticks(1 if figure.lattice else 0),
        up.ticks(),
        up(0),
        {name: polygon(y) for name, y in parts.items() if y.any()},
        [
            Stem(across(x), up(y), side(y), f"{mass:.3g}".replace("-", "−") if labelled else "")
            for x, y, mass in zip(figure.masses, stems, masses, strict=True)
            if mass
        ],
    )


def efficiency_bars(
    rows: Iterable[tuple[str, float, bool]],
) -> tuple[Sequence[Bar], Sequence[Tick]]:
    """On a log scale. A row is a method, its relative efficiency, and whether it is in doubt."""
    rows = list(rows)
    logs = [math.log10(share) if share > 0 else -math.inf for _, share, _ in rows]
    finite = [0.0, *filter(math.isfinite, logs)]
    low = max(math.ceil(min(finite) - 1.1), -_DECADES)
    axis = _Axis(low, min(max(finite), _DECADES), _BARS_LEFT, _BARS_RIGHT)
    bars = [
        Bar(method, _BARS_LEFT, round(axis(log) - _BARS_LEFT, 1), f"{share:.2g}", doubtful)
        for (method, share, doubtful), log in zip(rows, logs, strict=True)
    ]
    powers = range(math.floor(axis.high), low - 1, -math.ceil((axis.high - low) / 4))
    return bars, [Tick(axis(power), f"{10.0**power:g}") for power in powers]
