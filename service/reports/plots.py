"""Plots, scaled here to a unit square and drawn by report.typ."""

from collections.abc import Mapping, Sequence
from math import ceil, floor, log10
from typing import Literal, NamedTuple

from .blocks import Block, Blocks, number

SIDE_COLOURS = {"left": "#0b5cad", "right": "#d1620a"}
COLOURS = (*SIDE_COLOURS.values(), "#2a7d46", "#7b4397", "#8a6d00", "#008b8b")
LIMIT, GREY = "#b3261e", "#777777"

_MOST_POINTS = 300


class Series(NamedTuple):
    name: str
    """Empty to keep it out of the legend."""
    points: Sequence[tuple[float, float]]
    colour: str
    style: Literal["line", "dashed", "dotted", "dots", "rings", "bars"] = "line"


def plot(
    title: str,
    x_label: str,
    y_label: str,
    series: Sequence[Series],
    x_ticks: Mapping[float, str] | None = None,
) -> Blocks:
    """Nothing, if there are no points."""
    series = [one for one in series if one.points]
    if not series:
        return []
    xs, ys = zip(*(point for one in series for point in one.points), strict=True)
    across, up = _ticks(xs), _ticks(ys)
    left, right = (min(x_ticks) - 0.5, max(x_ticks) + 0.5) if x_ticks else (across[0], across[-1])

    def x(value: float) -> float:
        return round((value - left) / (right - left), 4)

    def y(value: float) -> float:
        return round((value - up[0]) / (up[-1] - up[0]), 4)

    def drawn(one: Series) -> Block:
        stride = ceil(len(one.points) / _MOST_POINTS) if one.style in ("line", "dashed", "dotted") else 1
        return one._asdict() | {"points": [(x(a), y(b)) for a, b in one.points[::stride]]}

    return [
        {
            "title": title,
            "x_label": x_label,
            "y_label": y_label,
            "x_ticks": [(x(at), text) for at, text in (x_ticks or {t: number(t) for t in across}).items()],
            "y_ticks": [(y(at), number(at)) for at in up],
            "series": list(map(drawn, series)),
        }
    ]


def figures(plots: Blocks) -> Blocks:
    """Two to a row."""
    return [{"kind": "plots", "plots": plots[i : i + 2]} for i in range(0, len(plots), 2)]


def _ticks(values: Sequence[float]) -> list[float]:
    low, high = min(values), max(values)
    span = max(high - low, 1.0)
    power = 10.0 ** floor(log10(span / 6))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= span / 6)
    first, last = floor(low / step - 0.05), ceil(high / step + 0.05)
    first = max(first, 0) if low >= 0 else first
    return [round(i * step, 6) for i in range(first, last + 1)]
