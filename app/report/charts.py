"""Small SVG charts. A report holds hundreds, so they are written directly, at about two kilobytes each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np


class Chart:
    """Axes that cover the given values. Marks take their look from the page's CSS classes."""

    def __init__(self, title: str, x: Any, y: Any, x_label: str, size: tuple[int, int] = (280, 170)) -> None:
        self.width, self.height = size
        self.left, self.right, self.top, self.bottom = 46, self.width - 12, 24, self.height - 34
        self.title, self.x_range, self.y_range = title, _range(x, 0), _range(y, 0.06)
        self.marks = [f'<text class="title" x="{self.left}" y="13">{escape(_short(title, self.width // 7))}</text>']
        for tick in _ticks(*self.y_range, self.height // 45):
            at = self.y(tick)
            self.marks.append(f'<path class="grid" d="M{self.left} {at:.1f}H{self.right}"/>')
            self.marks.append(f'<text x="{self.left - 5}" y="{at + 3.5:.1f}" text-anchor="end">{tick:.4g}</text>')
        for tick in _ticks(*self.x_range, self.width // 70):
            self.text(self.x(tick), self.bottom + 14, f"{tick:.4g}")
        self.text((self.left + self.right) / 2, self.height - 4, x_label)

    def x(self, value: Any) -> np.ndarray:
        return np.interp(value, self.x_range, (self.left, self.right))

    def y(self, value: Any) -> np.ndarray:
        return np.interp(value, self.y_range, (self.bottom, self.top))

    def text(self, x: Any, y: Any, text: str, kind: str = "") -> None:
        self.marks.append(f'<text class="{kind}" x="{x:.1f}" y="{y:.1f}" text-anchor="middle">{escape(text)}</text>')

    def line(self, x: Any, y: Any, kind: str) -> None:
        """A polyline, without the points that lie on the line between their neighbours."""
        px, py = self.x(x).round(1), self.y(np.nan_to_num(y)).round(1)
        keep = np.ones(len(px), bool)
        keep[1:-1] = (py[1:-1] != py[:-2]) | (py[1:-1] != py[2:]) | (np.diff(px)[1:] * np.diff(px)[:-1] <= 0)
        points = " ".join(f"{a:g},{b:g}" for a, b in zip(px[keep].tolist(), py[keep].tolist(), strict=True))
        self.marks.append(f'<polyline class="{kind}" points="{points}"/>')

    def band(self, x: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        self.line(np.r_[x, x[::-1]], np.r_[low, high[::-1]], "band")

    def dots(self, points: Sequence[tuple[float, float, str, str, str]]) -> None:
        """Numbered dots (x, y, number, name, class). One that would cover another moves aside, on a leader."""
        placed: list[tuple[float, float]] = []
        for x, y, number, name, kind in points:
            cx, cy = float(self.x(x)), float(self.y(y))
            spots = ((cx + way * k, cy) for way in (-21.0, 21.0) for k in range(30))
            free = (p for p in spots if self.left < p[0] < self.right and all(math.dist(p, q) > 19 for q in placed))
            placed.append(spot := next(free, (cx, cy)))
            self.marks.insert(1, f'<path class="leader" d="M{cx:.1f} {cy - 2:.1f}v4m0-2H{spot[0]:.1f}"/>')
            circle = (
                f'<circle class="{kind}" cx="{spot[0]:.1f}" cy="{cy:.1f}" r="9"><title>{escape(name)}</title></circle>'
            )
            self.marks.append(circle)
            self.text(spot[0], cy + 3.5, number, kind)

    def __str__(self) -> str:
        box = f'viewBox="0 0 {self.width} {self.height}" role="img" aria-label="{escape(self.title)}"'
        return f'<svg class="chart" {box}>{"".join(self.marks)}</svg>'


def _short(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def _range(values: Any, margin: float) -> tuple[float, float]:
    finite = np.asarray(values, dtype=float)
    finite = finite[np.isfinite(finite)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    pad = (high - low) * margin if high > low else abs(high) or 1.0
    return low - pad, high + pad


def _ticks(low: float, high: float, count: int) -> list[float]:
    unit = 10 ** math.floor(math.log10((high - low) / count))
    step = next(unit * k for k in (1, 2, 5, 10) if (high - low) / (unit * k) <= count + 1)
    return [k * step for k in range(math.ceil(low / step), math.floor(high / step + 1e-9) + 1)]
