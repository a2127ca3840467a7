"""Which part of a diagram is the plant, and which signals close the loops."""

from __future__ import annotations

import networkx as nx

from ..blocks.errors import CrossloopError, located
from ..blocks.pid import PID
from .diagram import Diagram, Loops
from .flatten import Flat, flatten


def find_loops(diagram: Diagram, flat: Flat | None = None) -> Loops:
    """The diagram's [loops] table, with what it leaves out read from the wiring, under the flat signal names.

    An output is a signal on a cycle that is subtracted from a set point, and a set point is a signal that no cycle
    feeds. Going back from the outputs, the plant ends at a PID, at an error, or at a signal that feeds several
    blocks once a dynamic block has been passed. `setpoints` is empty unless every output has one.
    """
    flat = flat or flatten(diagram)
    stated = diagram.loops or Loops()
    with located(diagram.source), located("[loops]"):
        inputs, outputs, setpoints = (tuple(map(flat.signal, names)) for names in vars(stated).values())
        if setpoints and outputs and len(setpoints) != len(outputs):
            raise CrossloopError("give one set point for each output, or none")
    if inputs and outputs:
        return Loops(inputs, outputs, setpoints)
    graph = signal_graph(flat)
    cyclic = {n for part in nx.strongly_connected_components(graph) for n in part if len(part) > 1}
    driven = {signal for layer in nx.bfs_layers(graph, list(cyclic)) for signal in layer}
    pairs: dict[str, str] = {}
    errors = set()
    for name, leaf in flat.leaves.items():
        signs = getattr(leaf.block, "signs", "+-" if isinstance(leaf.block, PID) and leaf.inputs[1:] else "")
        fed = [signal for signal in leaf.inputs if signal in driven]
        if signs and name in cyclic and len(fed) == 1 and signs[leaf.inputs.index(fed[0])] == "-":
            errors.add(name)
            pairs.setdefault(fed[0], next((signal for signal in leaf.inputs if signal not in driven), ""))
    outputs = outputs or tuple(pairs)
    setpoints = setpoints or tuple(_unfiltered(flat, pairs.get(output, "")) for output in outputs)
    found: dict[str, None] = {}
    todo, seen = [(output, False) for output in reversed(outputs)], set()
    while todo:
        signal, passed = todo.pop()
        leaf = flat.leaves[graph.nodes[signal]["block"]]
        if (signal, passed) in seen or signal not in driven:
            continue
        seen.add((signal, passed))
        shared = sum(reader in cyclic for reader in graph[signal]) > 1
        controls = any(source in errors for source in leaf.inputs)
        if signal in errors or isinstance(leaf.block, PID) or passed and (shared or controls):
            found[signal] = None
        else:
            passed |= leaf.block.type not in ("sum", "gain", "delay")
            todo += [(source, passed) for source in reversed(leaf.inputs)]
    return Loops(inputs or tuple(found), outputs, setpoints if all(setpoints) else ())


def plant_blocks(flat: Flat, loops: Loops) -> list[str]:
    """The blocks that lie between the plant's inputs and its outputs."""
    graph = signal_graph(flat)
    graph.remove_edges_from(list(graph.in_edges(loops.inputs)))
    after = {signal for layer in nx.bfs_layers(graph, list(loops.inputs)) for signal in layer}
    before = {signal for layer in nx.bfs_layers(graph.reverse(copy=False), list(loops.outputs)) for signal in layer}
    inside = {graph.nodes[signal]["block"] for signal in (after & before) - set(loops.inputs)}
    return [name for name in flat.leaves if name in inside]


def signal_graph(flat: Flat) -> nx.DiGraph:
    """A networkx graph from each signal to those that are computed from it. Nodes carry their `block`'s name."""
    graph = nx.DiGraph()
    for name, leaf in flat.leaves.items():
        graph.add_nodes_from(leaf.outputs, block=name)
        graph.add_edges_from((s, output) for s in (*leaf.inputs, *leaf.ports.values()) for output in leaf.outputs)
    return graph


def _unfiltered(flat: Flat, signal: str) -> str:
    """The set point before its filter."""
    leaf = flat.leaves.get(signal)
    filtered = leaf and len(leaf.inputs) == 1 and leaf.block.type not in ("sum", "gain")
    return _unfiltered(flat, leaf.inputs[0]) if leaf and filtered else signal
