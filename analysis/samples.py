"""The rows of a sweep: stability and metrics for each of some parameter values."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..blocks.errors import CrossloopError
from ..diagrams.diagram import Diagram
from ..solvers.result import Metrics
from ..solvers.simulate import run_scenarios
from .verdict import stability

Row = tuple[Any, ...]


def columns(diagram: Diagram) -> list[str]:
    each = [f"{metric}({signal})" for signal in dict.fromkeys(diagram.score) for metric in Metrics._fields]
    return ["stable", *Metrics._fields, *each, "note"]


def evaluate(diagram: Diagram, names: Sequence[str], points: np.ndarray) -> list[Row]:
    return [_alone(diagram, dict(zip(names, point, strict=True))) for point in points.tolist()]


def _alone(diagram: Diagram, parameters: dict[str, float]) -> Row:
    stable, metrics = None, [math.nan] * (len(columns(diagram)) - 2)
    try:
        verdict = stability(diagram, parameters=parameters)
        stable = verdict.stable
        result = run_scenarios(diagram, parameters, record=())
        each = [value for values in result.metrics.values() for value in values]
        metrics = [math.fsum(each[k::3]) for k in range(3)] + each
        note = next(iter(result.warnings), verdict.reason if stable is None else "")
    except CrossloopError as error:
        note = str(error).removeprefix(f"{diagram.source}: ")
    return stable, *metrics, note
