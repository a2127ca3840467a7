"""Locating poles: counting says how many lie right of a line, and Newton's method finds that many."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .reduced import Count, Reduced

FEW = 6


def rightmost(system: Reduced, spare: int = 0, top: float = math.inf) -> np.ndarray:
    """The few poles furthest right, less `spare` poles at 0. Of an endless chain, those of low frequency."""
    few, most = FEW + spare, len(system.poles) if not system.longest else math.inf
    if not most:
        return np.zeros(0, complex)

    def count(edge: float) -> Count:
        return system.count(edge, top=top, probes=1500)

    def crowded(found: Count) -> bool:
        return found.poles is None or found.poles > few

    # `high` has too few poles to its right, and `low` too many.
    step = 1.0137 * system.shift
    low, high, best = -math.inf, math.inf, None
    edge = -0.3 * step
    for _ in range(60):
        found = count(edge)
        if crowded(found):
            low = edge
            if found.poles and (best is None or not best[1].poles > spare * (best[0] < 0) or crowded(best[1])):
                best = edge, found
        else:
            high = edge
            if found.poles > spare * (edge < 0):
                best = edge, found
            if found.poles >= min(most, spare + 3):
                break
        if high - low < 1e-4 * abs(edge) + system.strip or -edge * system.longest > 200:
            break
        edge, step = (
            (low + high) / 2 if high - low < math.inf else edge + math.copysign(step, high > edge or -1),
            2 * step,
        )
    if best is None:
        return np.zeros(0, complex)
    poles = locate(system, *best)
    if len(poles) != best[1].poles and not crowded(best[1]):
        return np.zeros(0, complex)
    poles = np.delete(poles, np.argsort(abs(poles))[: spare * (best[0] < 0)])
    return poles[: FEW + (len(poles) > FEW and poles[FEW - 1].imag > 0)]


def locate(system: Reduced, edge: float, count: Count) -> np.ndarray:
    """The poles that were counted, from the rightmost on, each as often as it is repeated. Some may be missed."""
    height, scale = count.trail[-1], abs(edge) + system.shift
    known = system.poles[system.poles.real > edge - 3 * scale]
    roots: list[complex] = []

    def log(points: np.ndarray) -> np.ndarray:
        """The logarithm of the characteristic function, with the roots found so far divided out."""
        above, below = (np.log(points[:, None] - np.array(some, complex)).sum(axis=1) for some in (known, roots))
        return system.log_determinant(points) + above - below

    steps = np.diff(count.trail)
    tight = np.flatnonzero((steps[1:-1] <= steps[:-2]) & (steps[1:-1] <= steps[2:]))[:300] + 1
    seeds = np.concatenate(
        [edge + 1j * count.trail[[0, *tight]] + 1e-3j * scale, known[:100] + 1e-3 * scale * (1 + 1j)]
    )
    random = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        for _ in range(8):
            for root, error in _newton(log, seeds, scale, system.strip):
                radius = max(300 * error, 1e-7 * abs(root), 0.01 * system.strip)
                root = complex(root.real, abs(root.imag) if abs(root.imag) > radius / 2 else 0.0)
                if root.real > edge and root.imag < height and all(abs(root - other) > radius for other in roots):
                    circle = log(root + radius * np.exp(2j * np.pi * np.arange(129) / 128))
                    repeats = np.angle(np.exp(1j * np.diff(circle.imag))).sum() / (2 * np.pi)
                    roots += ([root, root.conjugate()] if root.imag else [root]) * round(np.nan_to_num(repeats))
            if len(roots) >= (count.poles or 0) or (count.poles or 0) > 500:
                break
            seeds = edge + scale * 10 ** random.uniform(-3, 2, 100) + 1j * random.choice(count.trail, 100)
    return np.array(sorted(roots, key=lambda z: (-float(f"{z.real:.7g}"), abs(z.imag), -z.imag)), complex)


def _newton(
    log: Callable[[np.ndarray], np.ndarray], points: np.ndarray, scale: float, least: float
) -> list[tuple[complex, float]]:
    """The points to which Newton's method converges, with their last steps, the most accurate first."""
    found, steps = [], np.full(len(points), 1e-3 * scale)
    for turn in range(120):
        reach = np.clip(1e-3 * steps, 1e-10 * abs(points) + 1e-4 * least, 1e-6 * (abs(points) + scale))
        move = np.nan_to_num(reach / np.expm1(log(points + reach) - log(points)))
        steps = abs(move)
        points = points - move * np.minimum(1, (0.5 * abs(points) + scale) / (steps + 1e-300))
        done = steps < (1e-11 if turn < 80 else 1e-5) * abs(points) + 1e-5 * least
        found += zip(points[done].tolist(), steps[done].tolist(), strict=True)
        points, steps = points[~done], steps[~done]
        if not len(points):
            break
    return sorted(found, key=lambda pair: pair[1])
