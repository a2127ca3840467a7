"""Design methods, tuning and model fitting. Each returns a diagram or a plant."""

from .blt import blt as blt
from .conventional import ideal_decoupling as ideal_decoupling
from .conventional import normalized_decoupling as normalized_decoupling
from .conventional import simplified_decoupling as simplified_decoupling
from .conventional import static_decoupling as static_decoupling
from .generalized import generalized_decoupling as generalized_decoupling
from .inverted import inverted_decoupling as inverted_decoupling
from .msc import icd_msc as icd_msc
from .msc import multiscale as multiscale
from .pid_matrix import matrix_pid as matrix_pid
from .shen import shen as shen
from .simc import simc as simc
from .simc import simc_pid as simc_pid
from .wang import wang as wang
