"""Every scheme for one plant: designed by its own method, tuned to common bounds, stressed and ranked."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import analysis
from ..blocks import PID
from ..blocks.errors import CrossloopError, CrossloopWarning, unknown
from ..diagrams.diagram import Diagram
from ..diagrams.flatten import flatten
from ..diagrams.knobs import Knobs
from ..diagrams.loops import find_loops
from ..diagrams.schemes import time_scale
from ..solvers.simulate import run_scenarios
from . import conventional
from .blt import blt
from .common import DERIVATIVE_FILTER
from .generalized import generalized_decoupling
from .inverted import inverted_decoupling
from .msc import icd_msc
from .pid_matrix import pid_scheme
from .shen import shen
from .simc import simc
from .study import Stress, Study, controller_blocks
from .tuning import Tuner, measure
from .tuning_models import Goal
from .wang import wang

CLOSE = 1.25
"""A scheme comes close to the best if its IAE is at most this many times the best's."""


class Method(NamedTuple):
    title: str
    design: Callable[..., Diagram] | None  # None for a structure whose settings come from tuning alone
    loops: tuple[int, float] = (2, math.inf)


METHODS = {
    "blt": Method("BLT multiloop PI", blt, (1, math.inf)),
    "simc": Method("SIMC multiloop PI", simc, (1, math.inf)),
    "pid": Method("PID", None, (1, 1)),
    "wang": Method("Wang's multiloop PI", wang, (1, math.inf)),
    "shen_decentralized": Method("Shen's decentralized control", partial(shen, structure="decentralized")),
    "shen_sparse": Method("Shen's sparse control", partial(shen, structure="sparse")),
    "shen_full": Method("Shen's full control", partial(shen, structure="full")),
    "static": Method("Static decoupling", conventional.static_decoupling),
    "simplified": Method("Simplified decoupling", conventional.simplified_decoupling),
    "ideal": Method("Ideal decoupling", conventional.ideal_decoupling),
    "normalized": Method("Normalized decoupling", conventional.normalized_decoupling),
    "inverted": Method("Inverted decoupling", inverted_decoupling),
    "generalized": Method("Generalized decoupling", generalized_decoupling),
    "icd_msc_ii": Method("ICD-MSC, input to input", partial(icd_msc, structure="I-I")),
    "icd_msc_oi": Method("ICD-MSC, output to input", partial(icd_msc, structure="O-I")),
    "full_pi": Method("Full-matrix PI", None),
}


@dataclass(frozen=True)
class Scheme:
    """One entry of the ranking. If it is `skipped`, that says why, and it has no diagram.

    `iae` adds up the scaled errors of all scenarios. `noise_gain` is the peak gain from noise, in set-point steps,
    to the inputs, in the moves that those steps need. `elements` counts the controller's blocks. `manual` gives the
    stability with each set of inputs held still.
    """

    name: str
    title: str
    skipped: str | None = None
    diagram: Diagram | None = field(default=None, repr=False)
    stable: bool | None = None
    ms: float = math.inf
    iae: float = math.inf
    noise_gain: float = math.inf
    elements: int = 0
    notes: tuple[str, ...] = ()
    stress: Stress | None = field(default=None, repr=False)
    manual: dict[tuple[str, ...], bool | None] = field(default_factory=dict, repr=False)


def chosen_methods(names: Sequence[str] | None) -> list[str]:
    wanted = [name.strip().lower().replace("-", "_").removesuffix("_tuned") for name in names or METHODS]
    for name in wanted:
        if name not in METHODS:
            raise unknown("scheme", name, METHODS)
    return [name for name in METHODS if name in wanted]


def ranked(schemes: Sequence[Scheme], ms: float) -> list[Scheme]:
    """Stable within the bound, other stable, not stable, skipped; each by IAE. Equal ones keep the methods' order."""

    def place(scheme: Scheme) -> tuple[Any, ...]:
        group = 3 if scheme.skipped else 2 if not scheme.stable else int(scheme.ms > ms)
        return group, scheme.iae, list(METHODS).index(scheme.name.removesuffix("_tuned")), scheme.name

    return sorted(schemes, key=place)


def recommend(schemes: Sequence[Scheme], goal: Goal) -> tuple[Scheme | None, str]:
    """The simplest of the ranked schemes that comes close to the best, and the reason in plain words."""
    stable = [scheme for scheme in schemes if scheme.stable]
    if not stable:
        return None, "No scheme gave a stable loop. The reason for each is listed below."
    within = [scheme for scheme in stable if scheme.ms <= (goal.ms or 0)]
    if not within:
        pick = min(stable, key=lambda scheme: scheme.ms)
        return pick, (
            f"No scheme meets the robustness bound of {goal.ms:g}. This one comes nearest, with a peak sensitivity of "
            f"{pick.ms:.3g}, so it needs an accurate model. Raise the bound to compare the schemes on their errors."
        )
    quiet = [scheme for scheme in within if scheme.noise_gain <= (goal.noise_gain or math.inf)] or within
    sturdy = [scheme for scheme in quiet if not (scheme.stress and scheme.stress.unstable)] or quiet
    best = within[0]
    pick = min((scheme for scheme in sturdy if scheme.iae <= CLOSE * sturdy[0].iae), key=lambda scheme: scheme.elements)
    blocks = f"{pick.elements} controller block{'s' * (pick.elements > 1)}"
    if pick.iae == best.iae:
        reason = f"It has the least error of all schemes within the robustness bound, and needs {blocks}."
    else:
        lack = (
            "would pass too much noise to the inputs"
            if best not in quiet
            else "goes unstable on some of the stressed plants"
        )
        reason = f"It needs {blocks}, and its error is {pick.iae / best.iae - 1:.0%} above that of the best ({best.title}), which "
        reason += f"needs {best.elements}." if best in sturdy else f"{lack}."
    if simpler := [scheme for scheme in sturdy if scheme.elements < pick.elements]:
        reason += f" The best simpler scheme ({simpler[0].title}) has {simpler[0].iae / pick.iae - 1:.0%} more error."
    if pick.stress:
        count = f"goes unstable on {pick.stress.unstable} of the" if pick.stress.unstable else "stays stable on all"
        reason += f" It {count} {pick.stress.plants} stressed plants."
        if pick.stress.hopeless:
            reason += f" On {pick.stress.hopeless} more, the gains change so that no scheme could hold all outputs."
    if broken := [" and ".join(held) for held, verdict in pick.manual.items() if verdict is False]:
        reason += f" Take care: the rest is not stable with {' or '.join(broken[:3])}{' (and more)' * (len(broken) > 3)} in manual."
    elif len(pick.manual) > 1 and all(pick.manual.values()):
        reason += " Any loop can be put in manual."
    return pick, reason


@dataclass
class Contest:
    """Runs the methods on one study. Schemes of the same structure are tuned once, from the best of their starts."""

    study: Study
    goal: Goal
    quick: bool
    done: dict[str, Scheme] = field(default_factory=dict)

    def run(self, names: Sequence[str]) -> Iterator[Scheme]:
        """Each scheme as it is finished."""
        groups: dict[str, list[tuple[str, Knobs]]] = {}
        for name in names:
            scheme = self.done[name] = self._guarded(name, partial(self._designed, name))
            if METHODS[name].design or scheme.skipped:
                yield scheme
            if scheme.diagram and not self.quick:
                knobs = _tunable(scheme.diagram)
                groups.setdefault(_structure(knobs), []).append((name, knobs))
        for members in groups.values():
            tuned = self._guarded(members[0][0], partial(self._tuned, members))
            for name, _ in members:
                others = [METHODS[other].title for other, _ in members if other != name]
                notes = (f"Tuning makes it the same as: {', '.join(others)}.",) * bool(others) + tuned.notes
                suffix = "_tuned" if METHODS[name].design else ""
                scheme = replace(tuned, name=name + suffix, title=METHODS[name].title + ", tuned", notes=notes)
                if scheme.diagram:
                    scheme = replace(scheme, diagram=replace(scheme.diagram, name=self._heading(scheme.title)))
                self.done[scheme.name] = scheme
                yield scheme

    def _heading(self, title: str) -> str:
        return f"{self.study.plant.name}: {title}" if self.study.plant.name else title

    def _guarded(self, name: str, work: Callable[[], Scheme]) -> Scheme:
        """A method that does not apply, or whose numerics fail on this plant, never stops the others."""
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore", CrossloopWarning)  # the same is in the descriptions and the notes
                return work()
        except CrossloopError as error:
            return Scheme(name, METHODS[name].title, str(error))
        except (ArithmeticError, ValueError, RuntimeError) as error:
            return Scheme(name, METHODS[name].title, f"its numerics failed on this plant: {error!r}")

    def _designed(self, name: str) -> Scheme:
        title, design, (least, most) = METHODS[name]
        plant, pairing = self.study.plant, self.study.pairing
        if not least <= len(pairing) <= most:
            raise CrossloopError(
                "a single loop has no interaction to deal with" if most > 1 else "it is for a single loop"
            )
        if design:
            return self._assessed(name, title, self.study.dressed(design(plant, pairing=pairing)))
        if self.quick:
            raise CrossloopError("its settings come from tuning, which a quick run leaves out")
        start = simc(plant, pairing=pairing)
        pids = {(j, i): PID(kp=0, ki=0) for j, i in np.ndindex(plant.shape)}
        for i, j in enumerate(pairing):
            kp, ki, kd = _gains(start, j, i)
            pids[j, i] = PID(kp=kp, ki=ki)
            if name == "pid":
                td = max(plant.G[0][0].delay / 3, time_scale(plant) / 100)
                pids[j, i] = PID(kp=kp, ki=ki, kd=kd or (kp or ki * td) * td, filter=td / 4)
        return Scheme(name, title, diagram=self.study.dressed(pid_scheme(plant, title, pids, pairing, None, None)))

    def _tuned(self, members: list[tuple[str, Knobs]]) -> Scheme:
        def promise(member: tuple[str, Knobs]) -> tuple[Any, ...]:
            scheme = self.done[member[0]]
            return round(
                scheme.iae * max(scheme.ms / (self.goal.ms or 2), 1) ** 2 / time_scale(self.study.plant), 4
            ), member[0]

        (name, knobs), *rest = sorted(members, key=promise)
        knobs.diagram.until = min(
            knobs.diagram.until if self.done[name].stable else 0, 80 * time_scale(self.study.plant)
        ) or 20 * time_scale(self.study.plant)  # type: ignore[type-var]
        starts = [np.array([other.start[knob] for knob in knobs.start]) for _, other in rest[:1]]
        if any(member[0] == "full_pi" for member in members):
            starts = self._matrix_starts(knobs) or starts
        result = Tuner(knobs, self.goal, {}, linear=True).run(starts=starts, rounds=4)
        if not result.after.stable:
            raise CrossloopError("tuning found no stable settings for this structure")
        result.diagram.description = f"Tuned for the least IAE with a peak sensitivity of at most {self.goal.ms:g}."
        scheme = self._assessed(name, METHODS[name].title, result.diagram)
        return replace(
            scheme,
            notes=(*scheme.notes, *([result.problem.split(";")[0].capitalize() + "."] if result.problem else [])),
        )

    def _matrix_starts(self, knobs: Knobs) -> list[np.ndarray]:
        """The tuned multiloop and statically decoupled controllers, each written as a matrix of PIs."""
        starts, size = [], len(self.study.pairing)
        for name in ("simc_tuned", "static_tuned"):
            if name in self.done and self.done[name].stable:
                errors, inputs = ([f"{stem}{k + 1}" for k in range(size)] for stem in "eu")
                omega = 1 / time_scale(self.study.plant)
                C = analysis.frequency_response(self.done[name].diagram, errors, inputs, [omega], opened=errors).values[
                    0
                ]
                parts = {f"c{j + 1}{'_' * (size > 9)}{i + 1}": C[j, i] for j, i in np.ndindex(size, size)}
                pairs = (knob.split(".") for knob in knobs.start)
                starts.append(np.array([parts[c].real if key == "kp" else -omega * parts[c].imag for c, key in pairs]))
        return starts

    def _assessed(self, name: str, title: str, d: Diagram) -> Scheme:
        d.name, flat = self._heading(title), flatten(d)
        loops, notes = find_loops(d, flat), d.description.splitlines()
        blocks = [flat.leaves[block].block for block in controller_blocks(d, flat)]
        elements = sum(block.type not in ("sum", "saturation") and getattr(block, "tf", "") != "1" for block in blocks)
        verdict = analysis.stability(d)
        if verdict.stable and not self.study.settle(d):
            notes.append("It has not settled by the end of the run, so its IAE depends on the run's length.")
        figures = measure(d, self.goal, cost=False)
        try:
            result = run_scenarios(d, record=())
            iae = float(f"{math.fsum(metrics.iae for metrics in result.metrics.values()):.7g}")
            notes += result.warnings[:1] if verdict.stable else []
        except CrossloopError:
            if verdict.stable:
                raise
            iae = math.inf
        scheme = Scheme(name, title, None, d, verdict.stable, math.inf, iae, math.inf, elements, tuple(notes))
        if not verdict.stable:
            return scheme
        names = dict(zip(loops.inputs, self.study.plant.inputs, strict=True))
        manual = {
            tuple(map(names.__getitem__, held)): v.stable
            for held, v in analysis.integrity(d).items()
            if len(held) < len(names)
        }
        stress = self.study.stress(d, window(self.study, d))
        return replace(scheme, ms=figures.ms, noise_gain=figures.noise_gain, stress=stress, manual=manual)


def window(study: Study, d: Diagram) -> np.ndarray:
    """The times at which responses are shown."""
    return np.linspace(0, 1, 161) ** 1.3 * min(float(d.until or 0), 5 * time_scale(study.plant))


def _gains(d: Diagram, j: int, i: int) -> tuple[float, float, float]:
    pid = next(node.block for name, node in d.nodes.items() if name.replace("_", "") == f"c{j + 1}{i + 1}")
    return PID.gains(pid.resolve({}))


def _tunable(scheme: Diagram) -> Knobs:
    """Knobs on the scheme, with every PID in parallel form and every derivative filtered."""
    d, filters = scheme.copy(), []
    for name, node in scheme.nodes.items():
        if isinstance(node.block, PID):
            kp, ki, kd = PID.gains(p := node.block.resolve(flatten(scheme).values))
            lag = p.filter or (DERIVATIVE_FILTER * (abs(kd / kp) if kp else math.sqrt(abs(kd / ki))) if kd else 0)
            d[name] = replace(
                node.block, kp=kp, ki=ki, kd=kd or None, kc=None, ti=None, td=None, filter=lag if kd else 0
            )
            filters += [f"{name}.filter"] if kd else []
    knobs = Knobs(d)
    knobs.add_controller()
    for knob in filters:
        knobs.add(knob)
    return knobs


def _structure(knobs: Knobs) -> str:
    """Equal for schemes that differ only in what is tuned."""
    nodes = knobs.diagram.nodes.items()
    return repr(
        sorted(
            (
                name,
                node.inputs,
                sorted(knobs.start) if name == "r1" else "",
                repr(replace(node.block, tracking_time=None) if isinstance(node.block, PID) else node.block),
            )
            for name, node in nodes
        )
    )
