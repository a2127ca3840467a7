"""Design methods, tuning and model fitting. Each returns a diagram or a plant."""

from .pid_matrix import matrix_pid as matrix_pid
from .simc import simc as simc
from .simc import simc_pid as simc_pid
