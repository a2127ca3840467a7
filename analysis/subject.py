"""What an analysis is about: a diagram, for given parameters and one scenario."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..blocks import TF, Step
from ..blocks.base import Number
from ..blocks.errors import CrossloopError, unknown
from ..diagrams.diagram import Diagram, Loops
from ..diagrams.flatten import Flat, flatten
from ..diagrams.plant import Plant


class NoLoop(CrossloopError):
    """There is no loop to measure."""


def as_diagram(value: Any) -> Diagram:
    """A diagram as it is, or a loop gain closed by negative unity feedback through signals r, e and y."""
    if isinstance(value, Diagram):
        return value
    if isinstance(value, Plant):
        raise CrossloopError("this needs a diagram, and a plant has no loops; design a controller for it first")
    d = Diagram(loops=Loops(("e",), ("y",), ("r",)))
    d["r"] = Step()
    d["e"] = d["r"] - d["y"]
    d["y"] = TF(value)(d["e"])
    return d


def flat_of(diagram: Diagram, parameters: Mapping[str, Number] | None = None, scenario: str | None = None) -> Flat:
    """The diagram with a scenario's parameters, and then those given."""
    if scenario is not None and scenario not in diagram.scenarios:
        raise unknown("scenario", scenario, diagram.scenarios)
    changes = {} if scenario is None else diagram.scenarios[scenario]
    changes = {name: value for name, value in changes.items() if name != "until" or name in diagram.parameters}
    return flatten(diagram, {**changes, **(parameters or {})})


def dynamics(flat: Flat) -> list[Any]:
    """The settings of every block but the sources. Where two are equal, so are the linear forms."""
    found = []
    for leaf in flat.leaves.values():
        settings = vars(leaf.settings)
        texts = [
            settings.get("tf"),
            *(v for part in settings.values() if isinstance(part, dict) for v in part.values()),
        ]
        read = {name for text in texts for name in getattr(text, "names", ())}
        if leaf.inputs or read:
            found.append(settings | {"scope": {name: settings["scope"].get(name) for name in read}})
    return found
