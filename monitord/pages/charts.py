"""Chart geometry. `templates/chart.html` draws it as SVG.

Shapes stretch to the width of the page, while text keeps its size, so it is legible on a phone.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from monitord.forecast.contract import Floats

_SIZE = 1000
_MOST_POINTS = 1200
_UNITS = (("y", 365 * 86400), ("d", 86400), ("h", 3600), ("min", 60), ("s", 1))


@dataclass(frozen=True, slots=True)
class Layer:
    """A line, dots (`style` "dots"), or with `tops` a band. `style` is a CSS class."""

    label: str
    style: str
    xs: ArrayLike
    ys: ArrayLike
    tops: ArrayLike | None = None


@dataclass(frozen=True, slots=True)
class Axis:
    low: float
    high: float
    ticks: list[tuple[float, str]]
    """Each one's place as a share of the axis, and its text."""


@dataclass(frozen=True, slots=True)
class Chart:
    title: str
    x_title: str
    x: Axis
    y: Axis
    shapes: list[tuple[str, str, str]]
    """Label, style and SVG path."""


def axis(low: float, high: float, text: Callable[[float], str] | None = None) -> Axis:
    """Ticks at round numbers."""
    if not high - low > 1e-12 * max(abs(low), abs(high), 1e-200):
        low, high = low - (abs(low) / 100 or 1), high + (abs(high) / 100 or 1)
    power = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(k * power for k in (1, 2, 5, 10, 20) if (high - low) / (k * power) <= 5)
    values = [k * step for k in range(math.ceil(low / step), math.floor(high / step + 1e-9) + 1)]
    label = text or (lambda value: _short(value, step))
    return Axis(low, high, [((value - low) / (high - low), label(value)) for value in values])


def _short(value: float, step: float) -> str:
    for suffix, size in (("T", 1e12), ("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if size / 100 <= step < size * 1000 and abs(value) >= size:
            return f"{value / size:.6g}{suffix}"
    return f"{value:.7g}"


def time_axis(low: float, high: float, *, wall_clock: bool = True) -> Axis:
    if not wall_clock:
        return axis(low, high)
    unit, size = next(((u, s) for u, s in _UNITS if high - low >= 3 * s), _UNITS[-1])
    scaled = axis(low / size, high / size, lambda value: f"{value:.6g} {unit}" if value else "0")
    return Axis(scaled.low * size, scaled.high * size, scaled.ticks)


def share_axis(low: float = 0.0, high: float = 1.0) -> Axis:
    return axis(low, high, lambda value: f"{value * 100:.8g} %")


def value_axis(values: Sequence[ArrayLike]) -> Axis:
    numbers = np.concatenate([np.ravel(np.asarray(part, float)) for part in values])
    numbers = numbers[np.isfinite(numbers)].clip(-1e150, 1e150)
    low, high = (float(numbers.min()), float(numbers.max())) if len(numbers) else (0.0, 1.0)
    return axis(low - (high - low) / 20, high + (high - low) / 20)


def chart(title: str, x_title: str, x: Axis, y: Axis, layers: Sequence[Layer]) -> Chart:
    shapes = [(layer.label, layer.style, _path(layer, x, y)) for layer in layers]
    return Chart(title, x_title, x, y, [shape for shape in shapes if shape[2]])


def _path(layer: Layer, x: Axis, y: Axis) -> str:
    xs, ys = np.asarray(layer.xs, float), np.asarray(layer.ys, float)
    if layer.tops is not None:
        xs, ys = np.r_[xs, xs[::-1]], np.r_[ys, np.asarray(layer.tops, float)[::-1]]
    known = np.isfinite(ys)
    xs, ys = xs[known], ys[known]
    if layer.tops is None:
        xs, ys = _thinned(xs, ys)
    across = (xs - x.low) / (x.high - x.low) * _SIZE
    down = (y.high - ys.clip(y.low, y.high)) / (y.high - y.low) * _SIZE
    points = [f"{a:.1f},{b:.1f}" for a, b in zip(across, down, strict=True)]
    if layer.style == "dots" or len(points) < 2:
        return "".join(f"M{point}h0" for point in points)
    return f"M{' '.join(points)}{'' if layer.tops is None else 'Z'}"


def _thinned(xs: Floats, ys: Floats) -> tuple[Floats, Floats]:
    """Keeps each stretch's highest and lowest point, since those are what reach a limit."""
    if len(xs) <= _MOST_POINTS:
        return xs, ys
    stretches = np.array_split(np.arange(len(xs)), _MOST_POINTS // 2)
    extremes = [s[pick(ys[s])] for s in stretches for pick in (np.argmin, np.argmax)]
    kept = np.unique([0, *extremes, len(xs) - 1])
    return xs[kept], ys[kept]
