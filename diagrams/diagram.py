"""The diagram: named blocks, each naming its inputs."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from itertools import count
from typing import TYPE_CHECKING, Any

from ..blocks.base import Block, Number
from ..blocks.errors import CrossloopError, brief, located, unknown
from ..blocks.linear import Sum
from ..blocks.signal import Signal, as_signal

if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True)
class Node:
    """A block with the names of the signals that it reads."""

    block: Block
    inputs: tuple[str, ...] = ()
    ports: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        least, most = self.block.arity
        if not least <= len(self.inputs) <= most:
            wanted = least if least == most else f"{least} or {most if most < 100 else 'more'}"
            missing = "missing input: " if len(self.inputs) < least else ""
            raise CrossloopError(
                f"{missing}a {self.block.type} takes {wanted} signal(s) in 'in', not {len(self.inputs)}"
            )
        for port in self.ports:
            if port not in self.block.ports:
                raise unknown("input", port, self.block.ports)

    @property
    def sources(self) -> tuple[str, ...]:
        """Every signal that the block reads."""
        return (*self.inputs, *self.ports.values())


@dataclass(frozen=True)
class Loops:
    """Which signals are the plant's inputs and outputs, and the outputs' set points."""

    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    setpoints: tuple[str, ...] = ()


@dataclass
class Diagram:
    """A block diagram. `d["y"]` is the signal y, which may be used before it is defined; assigning defines it.

    >>> from crossloop import PID, Step, exp, s
    >>> d = Diagram("PI on a tank", until=200, score=["e"])
    >>> d["r"] = Step()
    >>> d["e"] = d["r"] - d["y"]
    >>> d["u"] = PID(kp=0.5, ki=0.03)(d["e"])
    >>> d["y"] = 12.8 * exp(-s) / (16.7 * s + 1) * d["u"]

    The options are those of the diagram file. `inputs` and `outputs` make the diagram usable as a `Subsystem`.
    """

    name: str = ""
    _: KW_ONLY
    description: str = ""
    time_unit: str = ""
    parameters: dict[str, Number] = field(default_factory=dict)
    until: Number | None = None
    record: Sequence[str] | None = None
    score: Sequence[str] = ()
    sample: Number | None = None
    dt: Number | None = None
    tolerance: Number | None = None
    scenarios: dict[str, dict[str, Number]] = field(default_factory=dict)
    loops: Loops | None = None
    expected: dict[str, Any] = field(default_factory=dict)
    inputs: Sequence[str] = ()
    outputs: Sequence[str] = ()
    nodes: dict[str, Node] = field(default_factory=dict, repr=False)
    source: str = field(default="", init=False, compare=False, repr=False)
    """The file that it was loaded from, for messages."""
    _named: dict[Signal, str] = field(default_factory=dict, init=False, compare=False, repr=False)

    def __setattr__(self, key: str, value: Any) -> None:
        if key in ("record", "score", "inputs", "outputs") and value is not None:
            value = [value] if isinstance(value, str) else list(value)
        super().__setattr__(key, value)

    def __getitem__(self, name: str | tuple[str, ...]) -> Any:
        return tuple(map(self.__getitem__, name)) if isinstance(name, tuple) else Signal(_text(name))

    def __contains__(self, name: str) -> bool:
        return name in self.nodes

    __iter__ = None  # with __getitem__ alone, Python would iterate for ever

    def __setitem__(self, name: str | tuple[str, ...], value: Any) -> None:
        """Define a signal, or replace its block. A bare block keeps the inputs of the one that it replaces."""
        if isinstance(name, tuple):
            if not isinstance(value, Sequence) or len(value) != len(name):
                raise CrossloopError(f"{len(name)} names need as many signals")
            for one, signal in zip(name, value, strict=True):
                self[one] = signal
            return
        check_name(name)
        with located(f"block '{name}'"):
            if isinstance(value, Block) and value.arity[0] and name in self.nodes:
                self.nodes[name] = Node(value, self.nodes[name].inputs, self.nodes[name].ports)
                return
            signal = as_signal(value)
            self._place(name, Sum("+")(signal) if signal.block is None or signal in self._named else signal, name)

    def __delitem__(self, name: str) -> None:
        del self.nodes[name]

    def _place(self, name: str, signal: Signal, stem: str) -> None:
        assert signal.block is not None
        self._named = (
            {known: other for known, other in self._named.items() if other != name} if name in self else self._named
        )
        self._named[signal] = name

        def wired(source: Signal) -> str:
            if source.block is None:
                return source.name
            if source not in self._named:
                taken = self._named.values()
                names = (f"{source.name or stem}_{k}" if k else source.name for k in count())
                self._place(next(n for n in names if n and n not in self.nodes and n not in taken), source, stem)
            return self._named[source]

        inputs = tuple(map(wired, signal.inputs))
        self.nodes[name] = Node(signal.block, inputs, {port: wired(source) for port, source in signal.ports.items()})

    def copy(self) -> Diagram:
        """A diagram that can be edited without changing this one."""
        twin = copy.copy(self)
        twin.nodes, twin.parameters, twin._named = dict(self.nodes), dict(self.parameters), {}
        twin.scenarios, twin.expected = copy.deepcopy(self.scenarios), copy.deepcopy(self.expected)
        for key in ("record", "score", "inputs", "outputs"):
            setattr(twin, key, getattr(self, key))
        return twin

    def _repr_svg_(self) -> str | None:
        """The picture that a notebook shows. An unfinished diagram is shown as text."""
        from .drawing import svg

        try:
            return svg(self)
        except CrossloopError:
            return None

    @property
    def graph(self) -> nx.MultiDiGraph:
        """The top-level blocks as a networkx graph. Nodes carry `block`; edges carry `signal` and `port`."""
        import networkx as nx

        graph = nx.MultiDiGraph(name=self.name)
        graph.add_nodes_from(self.inputs, block=None)
        graph.add_nodes_from((name, {"block": node.block}) for name, node in self.nodes.items())
        for name, node in self.nodes.items():
            for port, signal in (*enumerate(node.inputs), *node.ports.items()):
                if signal.split(".")[0] not in graph:
                    with located(self.source), located(f"block '{name}'"):
                        raise unknown("signal", signal, graph)
                graph.add_edge(signal.split(".")[0], name, signal=signal, port=port)
        return graph


def check_name(name: Any) -> None:
    if not _text(name) or "." in name or name[0] in "+-" or name != name.strip() or not name.isprintable():
        raise CrossloopError(f"{brief(repr(name))} cannot name a block; leave out dots, a leading sign and padding")


def _text(name: Any) -> str:
    if not isinstance(name, str):
        raise CrossloopError(f"a signal's name is text, not {brief(repr(name))}")
    return name
