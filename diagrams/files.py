"""Diagram files and plant files."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

from .. import blocks
from ..blocks.base import Block, formulas, listed, number, typed
from ..blocks.errors import MAX_BLOCKS, MAX_NESTING, MAX_SCENARIOS, CrossloopError, brief, located, unknown
from ..blocks.net import Net
from ..blocks.storage import PathLike, write_text
from . import toml
from .diagram import Diagram, Loops, Node, check_name
from .flatten import check_size, flatten, resolve, setting
from .plant import Plant
from .subsystem import Matrix, Subsystem

_EXAMPLES = Path(__file__).parents[1] / "examples"  # the same place in a checkout and in an installed package
_TEXTS = ("name", "description", "time_unit")
_NUMBERS = ("until", "sample", "dt", "tolerance")
_TABLES = ("parameters", "simulation", "scenarios", "loops", "blocks", "subsystems", "expected")
_TYPES: dict[str, type[Block]] = {
    kind.type: kind
    for kind in (*(getattr(blocks, name) for name in blocks.__all__), Matrix, Subsystem)
    if kind is not blocks.PythonFunction
}


def load(path: PathLike) -> Diagram:
    """Read and check a diagram file, a .bd file of bdsim's, or a benchmark diagram such as "wood_berry"."""
    found = load_any(_located(path, _EXAMPLES, _EXAMPLES / "plants"))
    if isinstance(found, Plant):
        raise CrossloopError(f"{path}: this is a plant file; a diagram file has a [blocks] table")
    return found


def load_plant(path: PathLike) -> Plant:
    """Read and check a plant file, or a benchmark plant such as "wood_berry". A file of that name comes first."""
    found = load_any(path)
    if isinstance(found, Diagram):
        raise CrossloopError(f"{path}: this is a diagram file; a plant file has a matrix G")
    return found


def _located(path: PathLike, *folders: Path) -> PathLike:
    """The path, or the benchmark in these folders that a bare name stands for if no file has that name."""
    name = str(typed(path, str | os.PathLike, "the path of a file"))
    if not re.fullmatch(r"[\w-]+", name) or os.path.exists(name) and not os.path.isdir(name):
        return path
    known = {file.stem: file for folder in reversed(folders) for file in sorted(folder.glob("*.toml"))}
    if found := known.get(name.lower().replace("-", "_")):
        return found
    if os.path.isfile(f"{name}.toml"):
        raise CrossloopError(f"{name}: there is no such file; did you mean '{name}.toml'?")
    raise CrossloopError(
        f"{brief(name)}: there is no such file; give a path, or one of the benchmarks {', '.join(known)}"
    )


def load_any(path: PathLike) -> Diagram | Plant:
    path = _located(path, _EXAMPLES / "plants", _EXAMPLES)
    with located(path):
        if Path(path).suffix.lower() == ".bd":
            from .bridge import bdfile

            diagram = bdfile.read(path)
        else:
            data = toml.read(path)
            if not any(key.lower() == "blocks" for key in data) and any(key.lower() == "g" for key in data):
                return Plant(**_texts(toml.known_keys(data, [setting.name for setting in fields(Plant)])))
            diagram = diagram_from(data, Path(path).parent)
        diagram.source = str(path)
        if diagram.inputs:
            check_size(diagram)
        else:
            check(diagram)
        return diagram


def diagram_from(data: dict[str, Any], folder: Path) -> Diagram:
    """The diagram in the tables of a file in `folder`."""
    return _Reader(data, folder).diagram()


def save(value: Diagram | Plant, path: PathLike) -> None:
    """Write a diagram or a plant, so that loading it gives an equal one. A name in .bd gives bdsim's format."""
    typed(value, Diagram | Plant, "a diagram or a plant, and then the path")
    with located(path):
        if Path(path).suffix.lower() != ".bd":
            text = _plant_text(value) if isinstance(value, Plant) else diagram_text(value, Path(path).parent)
        elif isinstance(value, Plant):
            raise CrossloopError("a .bd file holds a diagram, not a plant; end the name in .toml")
        else:
            from .bridge import bdfile

            text = bdfile.text(value, Path(path).parent)
        write_text(path, text)


def data_files(diagram: Diagram) -> list[str]:
    """The files that a diagram was loaded from and that it reads."""
    inner = (data_files(node.block.use) for node in diagram.nodes.values() if isinstance(node.block, Subsystem))
    own: list[Any] = [diagram.source, *(getattr(node.block, "file", None) for node in diagram.nodes.values())]
    return [path for paths in (own, *inner) for path in paths if path]


def check(diagram: Diagram) -> None:
    """Find every fault that shows without running the diagram."""
    flat = flatten(diagram)
    flat.wire(net := Net())
    for variable, (_, time) in net.delays.items():
        with located(f"block '{net.owners[variable]}'"):
            if time >= 1e100:
                raise CrossloopError(f"its delay is {time:g}; it must be below 1e100")
    for key in _NUMBERS:
        setting(key, getattr(diagram, key), flat.values)
    lists: dict[str, Any] = {
        "record": diagram.record or (),
        "score": diagram.score,
        **(vars(diagram.loops) if diagram.loops else {}),
    }
    for key, names in lists.items():
        with located(f"'{key}'"):
            for name in names:
                flat.signal(name)
    for name, changes in diagram.scenarios.items():
        with located(f"scenario '{name}'"):
            for key in formulas(changes).keys() - {"until", *diagram.parameters}:
                raise unknown("parameter", key, ["until", *diagram.parameters])
            values = resolve(diagram.parameters | {key: v for key, v in changes.items() if key != "until"}, {})
            setting("until", changes.get("until"), values)


def _texts(data: dict[str, Any]) -> dict[str, Any]:
    for key in data.keys() & set(_TEXTS):
        with located(f"'{key}'"):
            typed(data[key], str, "text in quotes")
    return data


def _names(table: dict[str, Any], key: str) -> list[str]:
    with located(f"'{key}'"):
        return [typed(name, str, "signal names in quotes").strip() for name in listed(table.get(key, []))]


class _Reader:
    def __init__(self, data: dict[str, Any], folder: Path) -> None:
        self.data = _texts(toml.known_keys(data, (*_TEXTS, *_TABLES, "inputs", "outputs")))
        self.folder = folder
        for key in _TABLES:
            with located(f"'{key}'"):
                typed(self.data.setdefault(key, {}), dict, f"a table [{key}]")
        self.subsystems: dict[str, Diagram] = {}
        self.opening: list[str] = []

    def diagram(self) -> Diagram:
        data = self.data
        diagram = self.wiring(data)
        diagram.time_unit, diagram.expected = data.get("time_unit", ""), data["expected"]
        with located("[simulation]"):
            options = toml.known_keys(data["simulation"], (*_NUMBERS, "record", "score"))
            for key, value in options.items():
                with located(f"'{key}'"):
                    setattr(diagram, key, number(value) if key in _NUMBERS else _names(options, key))
        if len(data["scenarios"]) > MAX_SCENARIOS:
            raise CrossloopError(f"it has more than {MAX_SCENARIOS:,} scenarios; use a sweep instead")
        for name, table in data["scenarios"].items():
            with located(f"scenario '{name}'"):
                changes = dict(typed(table, dict, "a table of parameter = value"))
                nested = changes.pop("parameters") if isinstance(changes.get("parameters"), dict) else {}
                diagram.scenarios[name] = formulas(changes | nested)
        if data["loops"]:
            with located("[loops]"):
                table = toml.known_keys(data["loops"], [setting.name for setting in fields(Loops)])
                diagram.loops = Loops(**{key: tuple(_names(table, key)) for key in table})
        for name in data["subsystems"]:
            self.subsystem(name)
        return diagram

    def wiring(self, data: dict[str, Any]) -> Diagram:
        diagram = Diagram(data.get("name", ""), inputs=_names(data, "inputs"), outputs=_names(data, "outputs"))
        diagram.description = data.get("description", "")
        with located("parameters"):
            diagram.parameters = formulas(data.get("parameters", {}))
        tables = typed(data.get("blocks", {}), dict, "a table [blocks]")
        if not (tables or diagram.inputs) or len(tables) > MAX_BLOCKS:
            raise CrossloopError(f"it has {len(tables):,} blocks; list between 1 and {MAX_BLOCKS:,} under [blocks]")
        for name, table in tables.items():
            check_name(name)
            with located(f"block '{name}'"):
                diagram.nodes[name] = self.node(typed(table, dict, 'a table such as { type = "step" }'))
        return diagram

    def subsystem(self, name: str) -> Diagram:
        if name not in self.data["subsystems"]:
            raise unknown("subsystem", name, self.data["subsystems"])
        if name in self.opening or len(self.opening) > MAX_NESTING:
            raise CrossloopError(f"subsystem '{name}' contains itself or is nested more than {MAX_NESTING} deep")
        if name not in self.subsystems:
            self.opening.append(name)
            with located(f"subsystem '{name}'"):
                keys = ("name", "description", "inputs", "outputs", "parameters", "blocks")
                table = _texts(toml.known_keys(self.data["subsystems"][name], keys))
                self.subsystems[name] = self.wiring({"name": name} | table)
            self.opening.pop()
        return self.subsystems[name]

    def node(self, table: dict[str, Any]) -> Node:
        spelled = next((value for key, value in table.items() if key.lower() == "type"), None)
        if not isinstance(spelled, str):
            raise CrossloopError("it needs a 'type' in quotes, such as type = \"tf\"")
        if (kind := _TYPES.get(spelled.strip().lower())) is None:
            raise unknown("type", spelled, _TYPES)
        settings = [setting for setting in fields(kind) if kind is not blocks.Sum]
        table = toml.known_keys(table, ["type", "in", *kind.ports, *(setting.name for setting in settings)])
        inputs = _names(table, "in")
        ports = {port: typed(table[port], str, f"a signal name for '{port}'") for port in kind.ports if port in table}
        values = {setting.name: table[setting.name] for setting in settings if setting.name in table}
        for needed in settings:
            if needed.default is MISSING and needed.default_factory is MISSING and needed.name not in values:
                raise CrossloopError(f"this {kind.type} block needs '{needed.name}'")
        if kind is blocks.Sum:
            values["signs"] = "".join("-" if name.startswith(("-", "−")) else "+" for name in inputs)
            inputs = [name[1:].strip() if name.startswith(("+", "-", "−")) else name for name in inputs]
        elif kind is Subsystem:
            values["use"] = self.subsystem(typed(values["use"], str, "the name of a subsystem for 'use'"))
        elif isinstance(values.get("file"), str):
            values["file"] = self.folder / values["file"].replace("\\", "/")
        return Node(kind(**values), tuple(inputs), ports)


def diagram_text(diagram: Diagram, folder: PathLike = ".") -> str:
    """The diagram as a file in `folder`."""
    check_size(diagram)
    head = {key: getattr(diagram, key) for key in (*_TEXTS, "inputs", "outputs") if getattr(diagram, key)}
    options = {key: getattr(diagram, key) for key in ("until", "record", "score", *_NUMBERS[1:])}
    tables = {
        ("parameters",): formulas(diagram.parameters),
        ("simulation",): {key: v for key, v in options.items() if v is not None and (v or key != "score")},
        ("loops",): {key: names for key, names in vars(diagram.loops or Loops()).items() if names},
    }
    parts = [toml.section((), {"format": toml.FORMAT} | head)]
    parts += [toml.section(path, table) for path, table in tables.items() if table]
    parts += [toml.section(("scenarios", name), formulas(changes)) for name, changes in diagram.scenarios.items()]
    parts += _block_sections(diagram, (), {}, folder)
    if diagram.expected:
        parts.append(toml.section(("expected",), diagram.expected))
    return "\n".join(parts)


def _block_sections(
    diagram: Diagram, path: tuple[str, ...], used: dict[str, Diagram], folder: PathLike
) -> Iterator[str]:
    tables, fresh = {}, []
    for name, node in diagram.nodes.items():
        block = node.block
        if isinstance(block, blocks.PythonFunction):
            raise CrossloopError(f"block '{name}' is a Python function, which cannot be saved; use an equations block")
        signs = getattr(block, "signs", "+" * len(node.inputs))
        inputs = [sign.strip("+") + signal for sign, signal in zip(signs, node.inputs, strict=True)]
        table: dict[str, Any] = {"type": block.type}
        if inputs:
            table["in"] = inputs[0] if block.arity[1] <= 2 and len(inputs) == 1 and block.type != "sum" else inputs
        for key in fields(block):
            value = getattr(block, key.name)
            if key.name != "signs" and value != (key.default if key.default_factory is MISSING else {}):
                table[key.name] = value
        if isinstance(block, Subsystem):
            key_names = (block.use.name + (f"_{k}" if k > 1 else "") for k in range(1, MAX_BLOCKS))
            table["use"] = next(key for key in key_names if used.get(key, block.use) == block.use)
            if table["use"] not in used:
                used[table["use"]] = block.use
                fresh.append(table["use"])
        if "file" in table:
            with suppress(ValueError):  # on another drive the path stays whole
                table["file"] = Path(os.path.relpath(table["file"], os.path.abspath(folder))).as_posix()
        tables[name] = table | dict(node.ports)
    # Long blocks get a table of their own. So do those after them, because TOML would otherwise reorder the blocks.
    short = next((k for k, table in enumerate(tables.values()) if _is_long(table)), len(tables))
    yield toml.section((*path, "blocks"), dict(list(tables.items())[:short]))
    for name, table in list(tables.items())[short:]:
        yield toml.section((*path, "blocks", name), table, spread=True)
    for key in fresh:
        inner = used[key]
        head = {"name": inner.name * (inner.name != key), "description": inner.description, "inputs": inner.inputs}
        head |= {"outputs": inner.outputs, "parameters": formulas(inner.parameters)}
        yield toml.section(("subsystems", key), {name: value for name, value in head.items() if value})
        yield from _block_sections(inner, ("subsystems", key), used, folder)


def _is_long(table: dict[str, Any]) -> bool:
    return table["type"] not in ("tf", "pid", "sum") and len(toml.value_text(table)) > 160


def _plant_text(plant: Plant) -> str:
    keys = (*_TEXTS, "inputs", "outputs", "G", "loads", "GL")
    head = {key: getattr(plant, key) for key in keys if getattr(plant, key)}
    head |= {key: [[str(g) for g in row] for row in head[key]] for key in ("G", "GL") if key in head}
    tables = [key for key in ("scales", "weights", "limits", "uncertainty") if getattr(plant, key)]
    parts = [toml.section((key,), getattr(plant, key)) for key in tables]
    return "\n".join([toml.section((), {"format": toml.FORMAT} | head), *parts])
