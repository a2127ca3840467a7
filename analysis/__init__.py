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
from .loop_margins import margins
from .pairing import pairings
from .regression import regress
from .response import frequency_response, loop_gain
from .sensitivity import robustness
from .verdict import integrity, stability
from .zeros import rhp_zeros

__all__ = [
    "condition_number",
    "frequency_response",
    "integrity",
    "interaction_index",
    "loop_gain",
    "margins",
    "niederlinski",
    "normalized_gain",
    "pairings",
    "rarta",
    "residence_times",
    "regress",
    "rga",
    "rhp_zeros",
    "rnga",
    "robustness",
    "stability",
]
