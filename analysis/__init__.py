"""Frequency response, stability, margins and interaction measures, all with exact delays."""

from .interaction import (
    condition_number,
    interaction_index,
    niederlinski,
    normalized_gain,
    rarta,
    residence_times,
    rga,
    rnga,
)
from .pairing import Pairing, pairings

__all__ = [
    "Pairing",
    "condition_number",
    "interaction_index",
    "niederlinski",
    "normalized_gain",
    "pairings",
    "rarta",
    "residence_times",
    "rga",
    "rnga",
]
