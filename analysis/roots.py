"""Locating poles: counting says how many lie right of a line, and Newton's method finds that many."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from .reduced import Count, Reduced

FEW = 6
Log = Callable[[np.ndarray], np.ndarray]


def rightmost(system: Reduced, spare: int = 0, top: float = math.inf) -> np.ndarray:
    """The few poles furthest right, less `spare` poles at 0. Of an endless chain, some of low frequency."""
    found = _line(system, spare, top)
    if found is None:
        return np.zeros(0, complex)
    edge, count = found
    poles = locate(system, edge, count)
    if len(poles) != count.poles and count.whole and (count.poles or 0) <= FEW + spare:
        return np.zeros(0, complex)
    poles = np.delete(poles, np.argsort(abs(poles))[: spare * (edge < 0)])
    return poles[: FEW + (len(poles) > FEW and poles[FEW - 1].imag > 0)]


def _line(system: Reduced, spare: int, top: float) -> tuple[float, Count] | None:
    """A vertical line with a few poles to its right, or failing that, the last one with too many."""
    step, low, high = 1.0137 * system.shift, -math.inf, math.inf
    edge, few, many = -0.3 * step, None, None
    for _ in range(60):
        count = system.count(edge, top=top, probes=1500)
        poles = math.inf if count.poles is None else count.poles - spare * (edge < 0)
        if poles > FEW:
            low, many = edge, (edge, count) if poles < math.inf else many
        else:
            high, few = edge, (edge, count) if poles > 0 else few
            if (
                poles >= (3 if len(system.poles) < 100 else 1)
                or not system.longest
                and count.poles == len(system.poles)
            ):
                break
        if high - low < (0.02 if few else 1e-4) * abs(edge) + system.strip or -edge * system.longest > 200:
            break
        edge = (low + high) / 2 if high - low < math.inf else edge + (step if high > edge else -step)
        step *= 2
    return few or many


def locate(system: Reduced, edge: float, count: Count) -> np.ndarray:
    """The poles that were counted, from the rightmost on, each as often as it is repeated. Some may be missed."""
    roots: list[complex] = []
    with np.errstate(all="ignore"):
        for blur in (1e-7, 1e-4, 1e-2):  # rounding splits a repeated pole into a cluster, which is taken as one
            roots = _search(system, edge, count, blur)
            if len(roots) == count.poles or roots and not count.whole:
                break
    return np.array(sorted(roots, key=lambda z: (-float(f"{z.real:.7g}"), abs(z.imag), -z.imag)), complex)


def _search(system: Reduced, edge: float, count: Count, blur: float) -> list[complex]:
    height, scale, wanted = count.trail[-1], abs(edge) + system.shift, count.poles or 0
    known = system.poles[system.poles.real > edge - (0.3 if len(system.poles) < 100 else 0.001) * scale]
    roots: list[complex] = []

    def log(points: np.ndarray) -> np.ndarray:
        """The logarithm of the characteristic function, with the roots found so far divided out."""
        above, below = (np.log(points[:, None] - np.array(some, complex)).sum(axis=1) for some in (known, roots))
        return system.log_determinant(points) + above - below

    steps, random = np.diff(count.trail), np.random.default_rng(0)
    tight = np.flatnonzero((steps[1:-1] <= steps[:-2]) & (steps[1:-1] <= steps[2:]))[:300] + 1
    seeds = np.concatenate(
        [
            edge + 1j * count.trail[[0, *tight]],
            edge + scale * np.array([0.03, 0.3]),
            known[np.argsort(-known.real)[:20]],
        ]
    )
    for _ in range(6):
        for root, error in _newton(log, seeds + 1e-3 * scale * (1 + 1j), edge, scale, system.strip):
            radius = max(300 * error, blur * abs(root), 0.01 * system.strip)
            root = complex(root.real, abs(root.imag) if abs(root.imag) > radius / 2 else 0.0)
            if root.real > edge and root.imag < height and all(abs(root - other) > radius for other in roots):
                root, repeats = _cluster(log, root, radius)
                roots += ([root, root.conjugate()] if root.imag else [root]) * repeats
                if len(roots) >= wanted:
                    return roots
        if wanted > 500:
            break
        seeds = edge + scale * 10 ** random.uniform(-3, 1.5, 60) + 1j * random.choice(count.trail, 60)
    return roots


def _cluster(log: Log, centre: complex, radius: float) -> tuple[complex, int]:
    """The mean of the roots in a circle, and their number."""
    angles = np.linspace(0, 2 * np.pi, 129)
    values = np.nan_to_num(log(centre + radius * np.exp(1j * angles)))
    phase = np.unwrap(values.imag)
    repeats = round((phase[-1] - phase[0]) / (2 * np.pi))
    moment = -radius * ((values.real + 1j * (phase - repeats * angles)) * np.exp(1j * angles))[1:].mean()
    return centre + (moment if centre.imag else moment.real) / max(repeats, 1), repeats


def _newton(log: Log, points: np.ndarray, edge: float, scale: float, least: float) -> Iterator[tuple[complex, float]]:
    """The points to which Newton's method converges, with their last steps. One that strays far left is dropped."""
    steps = np.full(len(points), 1e-3 * scale)
    for turn in range(100):
        reach = np.clip(1e-3 * steps, 1e-10 * abs(points) + 1e-4 * least, 1e-6 * (abs(points) + scale))
        move = np.nan_to_num(reach / np.expm1(log(points + reach) - log(points)))
        steps = abs(move)
        points = points - move * np.minimum(1, (0.5 * abs(points) + scale) / (steps + 1e-300))
        done = steps < (1e-11 if turn < 60 else 1e-5) * abs(points) + 1e-5 * least
        yield from zip(points[done].tolist(), steps[done].tolist(), strict=True)
        going = ~done & (points.real > edge - 2 * scale)
        points, steps = points[going], steps[going]
        if not len(points):
            break
