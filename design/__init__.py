"""Design methods, tuning and model fitting. Each returns a diagram or a plant."""

from ..diagrams.schemes import with_loads, with_plant
from .blt import blt
from .conventional import ideal_decoupling, normalized_decoupling, simplified_decoupling, static_decoupling
from .generalized import generalized_decoupling
from .inverted import inverted_decoupling
from .msc import icd_msc, multiscale
from .msc_loop import MultiscaleLoop
from .pid_matrix import matrix_pid
from .shen import shen
from .simc import simc, simc_pid
from .wang import wang

__all__ = [
    "MultiscaleLoop",
    "blt",
    "generalized_decoupling",
    "icd_msc",
    "ideal_decoupling",
    "inverted_decoupling",
    "matrix_pid",
    "multiscale",
    "normalized_decoupling",
    "shen",
    "simc",
    "simc_pid",
    "simplified_decoupling",
    "static_decoupling",
    "wang",
    "with_loads",
    "with_plant",
]
