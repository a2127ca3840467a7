"""Sequential quadratic programming on the tuner's models."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .tuning_models import Simulated


def optimize(
    models: Sequence[Simulated], start: np.ndarray, low: np.ndarray, high: np.ndarray, margin: float, precision: float
) -> np.ndarray:
    """Minimize a last variable that is at least the logarithm of each model's cost. Returns the best point seen."""
    from scipy.optimize import minimize

    scales, count = 0.3 * models[0].scales, len(start)
    seen: dict[bytes, Any] = {}
    best = [(math.inf, math.inf), start]

    def values(z: np.ndarray) -> Any:
        if (key := z[:count].tobytes()) not in seen:
            x = start + scales * z[:count]
            each: Any = [model.values(x) for model in models]
            seen[key] = None if any(v is None or v[0] <= 0 for v in each) else each
            if seen[key]:
                worst = max(v[1:].max(initial=0) for v in each)
                best[:] = min(
                    best, [(max(worst, 1 - margin / 2), max(v[0] for v in each)), x], key=lambda item: item[0]
                )  # type: ignore[arg-type,return-value]
        return seen[key]

    first = values(np.zeros(count + 1))
    if first is None:
        return start
    reference = max(v[0] for v in first)

    def slack(z: np.ndarray) -> np.ndarray:
        if (each := values(z)) is None:
            return np.full(sum(map(len, first)), -10.0)
        return np.concatenate([np.r_[z[-1] - np.log(v[0] / reference), 1 - margin - v[1:]] for v in each])

    def slopes(z: np.ndarray) -> np.ndarray:
        if (each := values(z)) is None:
            raise StopIteration
        blocks = []
        for model, v in zip(models, each, strict=True):
            block = np.column_stack([-model.slopes(start + scales * z[:count], v) * scales, np.arange(len(v)) == 0])
            block[0, :count] /= v[0]
            blocks.append(block)
        return np.vstack(blocks)

    last = np.eye(count + 1)[-1]
    bounds = [*zip((low - start) / scales, (high - start) / scales, strict=True), (-30, 30)]
    options = {"maxiter": 30 + 3 * count, "ftol": precision}
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", RuntimeWarning)
            constraint = {"type": "ineq", "fun": slack, "jac": slopes}
            minimize(
                lambda z: z[-1],
                0 * last,
                jac=lambda z: last,
                method="SLSQP",
                bounds=bounds,
                constraints=constraint,
                options=options,
            )
    except StopIteration:
        pass
    return best[1]  # type: ignore[return-value]
