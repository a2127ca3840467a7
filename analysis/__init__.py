"""Frequency response, stability, margins and interaction measures, all with exact delays."""

from .export import to_control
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
from .loop_margins import Margins, margins
from .pairing import Pairing, pairings
from .regression import regress
from .response import FrequencyResponse, frequency_response, loop_gain
from .sensitivity import Robustness, robustness
from .verdict import Stability, integrity, stability
from .zeros import rhp_zeros

__all__ = [
    "FrequencyResponse",
    "Margins",
    "Pairing",
    "Robustness",
    "Stability",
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
    "to_control",
]
