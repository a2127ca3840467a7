"""The tuner's two views of a diagram: its cost and its constraints, and their slopes, as the knobs move.

Both only guide the search. Every figure that the tuner reports is measured afresh by simulation and analysis.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..analysis import sensitivity
from ..analysis.reduced import reduce_form
from ..analysis.verdict import form_stability
from ..blocks.errors import CrossloopError
from ..blocks.formula import Formula
from ..blocks.linear import Siso
from ..diagrams.diagram import Diagram
from ..diagrams.flatten import Flat, flatten, resolve
from ..diagrams.loops import find_loops
from ..solvers.linear import LinearForm, linear_form
from ..solvers.simulate import prepare, run_scenarios

BANDS = 36


@dataclass(frozen=True)
class Goal:
    """What to minimize, and the bounds. With `scales` (of inputs, of outputs) the noise gain is in those units."""

    metric: str
    ms: float | None = None
    gamma: float | None = None
    noise_gain: float | None = None
    effort: float | None = None
    scales: tuple[np.ndarray, np.ndarray] | None = None

    def noise(self, responses: np.ndarray) -> np.ndarray:
        """From the responses of outputs and then inputs to noise on the outputs, the gain to the inputs."""
        gain = responses[:, responses.shape[2] :]
        if self.scales:
            gain = gain / self.scales[0][:, None] * self.scales[1]
        size = max(gain.shape[1:])
        return sensitivity.largest_singular_value(np.pad(gain, [(0, 0), *((0, size - n) for n in gain.shape[1:])]))

    def curves(self) -> list[Callable[[np.ndarray], np.ndarray]]:
        """Functions of such responses that must stay at or below 1."""
        curves: list[Callable[[np.ndarray], np.ndarray]] = []
        if ms := self.ms:
            curves.append(lambda R: sensitivity.scaled_sensitivity(R[:, : R.shape[2]]) / ms)
        if gamma := self.gamma:
            curves.append(lambda R: sensitivity.complementary_sensitivity(R[:, : R.shape[2]]) * gamma)
        if noise_gain := self.noise_gain:
            curves.append(lambda R: self.noise(R) / noise_gain)
        return curves


class Simulated:
    """Any diagram: the cost by simulation, and slopes by finite differences."""

    def __init__(self, diagram: Diagram, names: Sequence[str], goal: Goal, start: np.ndarray) -> None:
        self.diagram, self.names, self.goal = diagram, names, goal
        self.loops = find_loops(diagram)
        self.omega = np.zeros(0)
        self.scales = np.where(start, abs(start), 1.0)

    def flat(self, x: np.ndarray) -> Flat:
        return flatten(self.diagram, dict(zip(self.names, x.tolist(), strict=True)))

    def form(self, flat: Flat) -> LinearForm:
        return linear_form(flat, self.loops.outputs, self.loops.outputs + self.loops.inputs)

    def refine(self, x: np.ndarray) -> None:
        """Add the frequencies that matter at a stable point to the grid of the constraints."""
        if not self.loops.outputs:
            return
        system = reduce_form(linear_form(self.flat(x), self.loops.outputs, self.loops.outputs))
        omega, _ = sensitivity.resolve(system, everywhere=bool(self.goal.noise_gain))
        whole = reduce_form(self.form(self.flat(x)))
        responses, summits = whole.response(omega), []
        for curve in self.goal.curves():
            values = curve(responses)
            summits.append(sensitivity.peak(lambda w, c=curve: c(whole.response(w)), omega, values)[1])  # type: ignore[misc]
            near = (values > 0.85) & (values >= np.roll(values, 1)) & (values >= np.roll(values, -1))
            summits += omega[near][np.argsort(-values[near])[:40]].tolist()
        if not len(self.omega):
            gain = sensitivity.scaled_sensitivity(np.eye(responses.shape[2]) - responses[:, : responses.shape[2]])
            active = omega[(gain > 0.1) & (abs(gain - 1) > 0.02)]
            active = np.minimum(active if len(active) else omega, 100 / (system.longest or 1e-300))
            low, high = active[0] / 2, 10 * active[-1]
            self.omega = np.r_[np.geomspace(low, high, 320), omega[:: 1 + len(omega) // 60]]
            self.edges = np.r_[0, np.geomspace(low, high, BANDS)[1:]]
        self.omega = np.unique([*self.omega, *(w for w in summits if 0 < w < math.inf)])

    def summits(self, responses: np.ndarray) -> list[tuple[Callable[[np.ndarray], np.ndarray], np.ndarray, np.ndarray]]:
        """For each bound: its curve, and the place and height of its highest point in each band of frequencies."""
        found, starts = [], np.searchsorted(self.omega, self.edges)
        for curve in self.goal.curves():
            values = curve(responses)
            places = np.array(
                [
                    a + values[a : max(b, a + 1)].argmax()
                    for a, b in zip(starts, [*starts[1:], len(values)], strict=True)
                ]
            )
            found.append((curve, places, values[places]))
        return found

    def values(self, x: np.ndarray, check: bool = True) -> np.ndarray | None:
        """The cost, then each constraint as a share of its bound. None where the loop is unstable or cannot run."""
        try:
            flat, bounds = self.flat(x), []
            if self.loops.outputs and self.goal.curves():
                form = self.form(flat)
                if check and form_stability(form, flat, self.loops).stable is False:
                    return None
                bounds = [heights for _, _, heights in self.summits(reduce_form(form).response(self.omega))]
            parameters, record = (
                dict(zip(self.names, x.tolist(), strict=True)),
                self.loops.inputs * bool(self.goal.effort),
            )
            result = run_scenarios(self.diagram, parameters, record=record, tolerance=1e-4)
        except CrossloopError:
            return None
        if result.diverged:
            return None
        efforts = [effort(result, name) / (self.goal.effort or 1) for name in record]
        values = np.concatenate([[total(result, self.goal.metric)], *bounds, efforts])
        return values if np.isfinite(values).all() else None

    def slopes(self, x: np.ndarray, values: np.ndarray) -> np.ndarray:
        columns = []
        for step in np.diag(2e-4 * np.maximum(abs(x), 0.05 * self.scales)):
            if (moved := self.values(x + step, False)) is None:
                moved = self.values(x + (step := -step), False)
            columns.append(0 * values if moved is None else (moved - values) / step.sum())
        return np.array(columns).T


class Spectral(Simulated):
    """A linear diagram driven by steps, whose knobs set blocks of one input: a hundred times faster.

    The rest of the diagram is sampled once, with those blocks cut out. A step response is then an inverse Laplace
    transform by FFT, on a few horizons that each cover an eighth of the one before, and slopes follow by the chain
    rule. Raises `Unsuited` for any other diagram, though with `linear` a nonlinear one is linearized.
    """

    def __init__(self, diagram: Diagram, names: Sequence[str], goal: Goal, start: np.ndarray, linear: bool) -> None:
        super().__init__(diagram, names, goal, start)
        jobs = list(prepare(diagram, record=()).values())
        flat, self.until = jobs[0].flat, jobs[0].until
        self.users = [_users(diagram, flat, name) for name in names]
        blocks = list(dict.fromkeys(block for users in self.users for block in users))
        self.leaves = {name: flat.leaves[name] for name in blocks}
        sources = [name for name, leaf in flat.leaves.items() if not leaf.inputs]
        rest = [
            {n: {**vars(leaf.settings), "scope": 0} for n, leaf in job.flat.leaves.items() if leaf.inputs}
            for job in jobs
        ]
        if (
            goal.effort
            or not self.loops.outputs
            or any(flat.leaves[name].block.type != "step" for name in sources)
            or any(job.until != self.until or settings != rest[0] for job, settings in zip(jobs, rest, strict=True))
            or any(np.any(settings.get("initial") or 0) for settings in rest[0].values())
            or len(jobs[0].layout.plan.functions) and not linear
            or any("." in n or len(leaf.inputs) != 1 or not isinstance(leaf.block, Siso) for n, leaf in self.leaves.items())
            or any(leaf.ports and not linear for leaf in self.leaves.values())
        ):  # fmt: skip
            raise Unsuited
        steps = [[job.flat.leaves[name].settings for job in jobs] for name in sources]
        self.sizes, self.times = (
            np.array([[getattr(p, key) for p in row] for row in steps]) for key in ("size", "time")
        )
        self.times = np.maximum(self.times, 0) * (self.sizes != 0)
        read = list(dict.fromkeys(leaf.inputs[0] for leaf in self.leaves.values()))
        self.reads = np.array([read.index(leaf.inputs[0]) for leaf in self.leaves.values()])
        self.spread = np.eye(len(read))[self.reads]
        watched = [*map(flat.signal, jobs[0].scored)], [*self.loops.outputs, *self.loops.inputs]
        self.cuts = [
            _Cut(flat, blocks, read, inputs, outputs)
            for inputs, outputs in zip((sources, self.loops.outputs), watched, strict=True)
        ]
        self.reference: np.ndarray | None = None

    def refine(self, x: np.ndarray) -> None:
        first = not len(self.omega)
        super().refine(x)
        self.cuts[1].sample(1j * self.omega)
        if first:
            self._choose_horizons()
        gains = self._gains(x)
        self.reference = self.cuts[1].close(gains[-len(self.omega) :], self.spread)[3]
        if first:  # a knob's natural size is the change that moves the loop gain at its blocks by about 1
            _, inner, back, _ = self.cuts[1].close(gains[-len(self.omega) :], self.spread, back=True)
            for k, changes in enumerate(self._changes(x, gains, 1e-6 * self.scales)):
                size = sum(abs(c[-len(self.omega) :] * back[:, self.reads[b], b]) for b, c in changes.items())
                size = np.max(size, initial=0)
                self.scales[k] = (
                    min(1 / size, 10 * abs(x[k]) or math.inf) if size > 1e-9 / self.scales[k] else self.scales[k]
                )

    def _choose_horizons(self) -> None:
        """The points s, and for each horizon the weights that turn samples in time into the integral."""
        fastest, late = self.edges[-1] / 6, self.times.any()
        count = int(np.clip(2 ** np.ceil(np.log2(fastest * self.until / 4)), 256, 4096)) if late else 256
        bands = 1 if late else int(np.clip(np.ceil(np.log(fastest * self.until / count / 2) / np.log(8)), 0, 4)) + 1
        horizons = self.until / 8.0 ** np.arange(bands)[:, None]
        k, period = np.arange(count), 1.5 * horizons
        s = (7 + 2j * np.pi * k) / period
        t = period * (np.arange(4 * count) + 0.5) / (4 * count)
        fade = np.clip(3 - 3 * t / horizons, 0, 1) * (np.arange(bands) > 0)[:, None]
        fade[0] = t[0] < self.until
        shorter = np.clip(3 - 24 * t / horizons, 0, 1) * (np.arange(bands) < bands - 1)[:, None]
        self.weights = (fade - shorter) * period / (4 * count) * (t if self.goal.metric == "itae" else 1)
        self.growth = np.exp(s[:, :1].real * t) * 4 * count / period
        self.taper = (np.exp(-12 * (k / count) ** 4) * np.exp(1j * np.pi * k / (4 * count)))[None, :, None, None]
        self.cuts[0].sample(s.ravel(), self.sizes * np.exp(-s.reshape(-1, 1, 1) * self.times) / s.reshape(-1, 1, 1))

    def _gains(self, x: np.ndarray, blocks: Sequence[str] | None = None) -> np.ndarray:
        """The transfer functions of the blocks at the points of both cuts, by column."""
        scope = resolve(self.diagram.parameters | dict(zip(self.names, x.tolist(), strict=True)), {})
        s, columns = np.concatenate([cut.s for cut in self.cuts]), []
        for name in self.leaves if blocks is None else blocks:
            block: Any = self.leaves[name].block
            p = block.resolve(scope)
            if block.type == "pid":
                kp, ki, kd = block.gains(p)
                columns.append(kp + ki / s + (kd * s / (p.filter * s + 1) if kd else 0))
            else:
                columns.append(block.transfer(p)(s) + 0 * s)
        return np.array(columns).reshape(-1, len(s)).T

    def _changes(self, x: np.ndarray, gains: np.ndarray, steps: np.ndarray) -> list[dict[int, np.ndarray]]:
        """For each knob, the slope of the transfer function of each block that it sets."""
        places, result = {name: b for b, name in enumerate(self.leaves)}, []
        for users, step in zip(self.users, np.diag(steps), strict=True):
            moved = self._gains(x + step, users).T
            result.append(
                {places[n]: (g - gains[:, places[n]]) / step.sum() for n, g in zip(users, moved, strict=True)}
            )
        return result

    def values(self, x: np.ndarray, check: bool = True) -> np.ndarray | None:
        try:
            self.gains, count = self._gains(x), len(self.cuts[0].s)
            responses, _, _, determinant = self.cuts[1].close(self.gains[count:], self.spread)
            turn = np.unwrap(np.angle(determinant / self.reference))
            if not abs(turn[-1] - turn[0]) < 2.8:  # it winds otherwise than at a stable point
                return None
            spectra = self.cuts[0].close(self.gains[:count], self.spread)[0]
        except (CrossloopError, np.linalg.LinAlgError):
            return None
        spectra = spectra.reshape(len(self.growth), -1, *spectra.shape[1:]) * self.taper
        self.errors = np.fft.irfft(spectra, self.growth.shape[1], axis=1) * self.growth[..., None, None]
        cost = (self.weights * (abs(self.errors) ** (1 + (self.goal.metric == "ise"))).sum(axis=(2, 3))).sum()
        self.at, self.responses, self.found = x.copy(), responses, self.summits(responses)
        values = np.concatenate([[cost], *(heights for _, _, heights in self.found)])
        return values if np.isfinite(values).all() else None

    def slopes(self, x: np.ndarray, values: np.ndarray) -> np.ndarray:
        if not np.array_equal(x, self.at):
            self.values(x)
        count, changes = len(self.cuts[0].s), self._changes(x, self.gains, 1e-7 * np.maximum(abs(x), self.scales))
        pull = 2 * self.errors if self.goal.metric == "ise" else np.sign(self.errors)
        pull = np.fft.rfft(pull * (self.weights * self.growth)[..., None, None], axis=1)[:, : self.taper.size].conj()
        pull[:, 0] /= 2
        pull = (pull * self.taper * 2 / self.growth.shape[1]).reshape(count, *pull.shape[2:])
        _, inner, back, _ = self.cuts[0].close(self.gains[:count], self.spread, back=True)
        reach = ((pull @ inner.swapaxes(1, 2))[:, :, self.reads] * back[:, inner.shape[1] :]).sum(axis=1)
        rows = [[[sum((c[:count] @ reach[:, b]).real for b, c in knob.items()) for knob in changes]]]
        _, inner, back, _ = self.cuts[1].close(self.gains[count:], self.spread, back=True)
        back = back[:, inner.shape[1] :]
        for curve, places, heights in self.found:
            near = places[heights > 0.6]
            moved = np.repeat(self.responses[None, near], len(x), axis=0)
            for k, knob in enumerate(changes):
                for b, c in knob.items():
                    column = (1e-6 * self.scales[k] * c[count + near])[:, None] * back[near, :, b]
                    moved[k] += column[:, :, None] * inner[near, self.reads[b], None, :]
            rows.append(block := np.zeros((len(places), len(x))))
            if len(near):
                shifted = curve(moved.reshape(-1, *moved.shape[2:])).reshape(len(x), -1).T
                block[heights > 0.6] = (shifted - heights[heights > 0.6, None]) / (1e-6 * self.scales)
        return np.vstack(rows)


class Unsuited(Exception):
    pass


class _Cut:
    """The diagram without some blocks, from their outputs and other inputs to what they read and other outputs."""

    def __init__(
        self, flat: Flat, blocks: list[str], read: list[str], inputs: Sequence[str], outputs: list[str]
    ) -> None:
        self.columns, self.rows, self.blocks, self.read = [*blocks, *inputs], [*read, *outputs], len(blocks), len(read)
        self.system = reduce_form(linear_form(flat, self.columns, self.rows, blocks))

    def sample(self, s: np.ndarray, drive: np.ndarray | None = None) -> None:
        self.s, P = s, self.system.at(s)
        for i, name in enumerate(self.rows):
            if name in self.columns[: self.blocks]:
                P[:, i] = np.eye(len(self.columns))[self.columns.index(name)]
        self.from_blocks = P[:, :, : self.blocks]
        self.direct = P[:, :, self.blocks :] if drive is None else P[:, :, self.blocks :] @ drive

    def close(self, gains: np.ndarray, spread: np.ndarray, back: bool = False) -> tuple[Any, ...]:
        """With the blocks in place: the outputs, what the blocks read, the response of every row to an addition at
        each block's output (if `back`), and the determinant of the loop."""
        m, paths = self.read, self.from_blocks * gains[:, None, :]
        paths = (paths.reshape(-1, self.blocks) @ spread).reshape(len(gains), -1, m)
        loop = np.eye(m) - paths[:, :m]
        inverse = np.linalg.inv(loop)
        inner = inverse @ self.direct[:, :m]
        if back:
            return None, inner, self.from_blocks + paths @ (inverse @ self.from_blocks[:, :m]), None
        return (
            self.direct[:, m:] + paths[:, m:] @ inner,
            inner,
            None,
            np.linalg.det(loop) if self.s[0].real == 0 else None,
        )


def _users(diagram: Diagram, flat: Flat, name: str) -> list[str]:
    """The blocks whose settings depend on a parameter."""
    names = {name}
    for _ in diagram.parameters:
        names |= {
            key for key, text in diagram.parameters.items() if isinstance(text, str) and Formula(text).names & names
        }

    def reads(value: Any) -> bool:
        if isinstance(value, tuple | dict):
            return any(map(reads, value.values() if isinstance(value, dict) else value))
        return isinstance(value, Formula) and bool(value.names & names)

    moved = flatten(diagram, {name: flat.values[name] * 1.001 or 1e-3}) if any("." in n for n in flat.leaves) else None
    return [
        block
        for block, leaf in flat.leaves.items()
        if any(reads(getattr(leaf.block, setting.name)) for setting in fields(leaf.block))
        or moved
        and "." in block
        and _changed(leaf.settings.scope, moved.leaves[block].settings.scope, flat.values)
    ]


def _changed(before: dict[str, float], after: dict[str, float], outer: dict[str, float]) -> bool:
    """Whether a subsystem's own parameters have moved."""
    return any(after[key] != value for key, value in before.items() if outer.get(key) != value)


def total(result: Any, metric: str) -> float:
    return math.fsum(getattr(values, metric) for values in result.metrics.values())


def effort(result: Any, name: str) -> float:
    """The largest size of a signal over all scenarios."""
    runs = result.scenarios.values() or [result]
    return max(math.inf if name in run.impulses else abs(run.shape(name).peak) for run in runs)
