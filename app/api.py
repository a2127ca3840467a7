"""The public names. Importing this module must stay cheap: heavy libraries load where they are used."""

from .analysis import frequency_response, margins, robustness, stability
from .analysis.export import to_control
from .analysis.sweeping import sweep
from .blocks import PID, TF, Constant, Delay, Equations, Gain, Integrator, Saturation, Step
from .blocks.errors import CrossloopError, CrossloopWarning
from .blocks.transfer import TransferFunction, exp, s, tf
from .design.fitting.run import fit
from .design.linearize import linearize
from .design.tuning import tune
from .diagrams.bridge.live import from_bdsim, to_bdsim
from .diagrams.diagram import Diagram, Loops
from .diagrams.drawing import draw
from .diagrams.files import load, load_plant, save
from .diagrams.plant import Plant
from .diagrams.subsystem import Matrix, Subsystem
from .report.folder import design_all
from .solvers.result import Result
from .solvers.simulate import simulate

__all__ = [
    "PID",
    "TF",
    "Constant",
    "CrossloopError",
    "CrossloopWarning",
    "Delay",
    "Diagram",
    "Equations",
    "Gain",
    "Integrator",
    "Loops",
    "Matrix",
    "Plant",
    "Result",
    "Saturation",
    "Step",
    "Subsystem",
    "TransferFunction",
    "design_all",
    "draw",
    "exp",
    "fit",
    "frequency_response",
    "from_bdsim",
    "linearize",
    "load",
    "load_plant",
    "margins",
    "robustness",
    "s",
    "save",
    "simulate",
    "stability",
    "sweep",
    "tf",
    "to_bdsim",
    "to_control",
    "tune",
]
