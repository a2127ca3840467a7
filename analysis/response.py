"""The frequency response between any signals, with exact delays."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from ..blocks.base import Number, listed
from ..blocks.errors import CrossloopError, CrossloopWarning, located, unknown
from ..blocks.storage import PathLike
from ..diagrams.diagram import Diagram
from ..solvers.linear import LinearForm, linear_form
from .interaction import frequencies, is_singular
from .reduced import reduce_form
from .subject import flat_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_POINTS = 400_000


@dataclass(frozen=True)
class FrequencyResponse:
    """`values[k, i, j]` is the response of output i to input j at `omega[k]`, in radians per time unit."""

    omega: np.ndarray
    values: np.ndarray
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    notes: tuple[str, ...]
    time_unit: str
    _form: LinearForm = field(repr=False)
    _sign: int = field(default=1, repr=False)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype=dtype, copy=copy)

    @property
    def magnitude(self) -> np.ndarray:
        return abs(self.values)

    @property
    def singular_values(self) -> np.ndarray:
        """Indexed [frequency, rank], the largest first."""
        finite = np.isfinite(self.values).all(axis=(1, 2))
        values = np.linalg.svd(np.where(finite[:, None, None], self.values, 0), compute_uv=False)
        return np.where(finite[:, None], values, np.nan)

    @cached_property
    def phase(self) -> np.ndarray:
        """In degrees, followed from low frequency whatever the grid. A negative gain starts at -180."""
        return np.degrees(_phase(self._form, self._sign, self.omega, self.values))

    def plot(self, path: PathLike | None = None, *, kind: str = "bode") -> Figure:
        """A "bode", "nyquist" or "sigma" (singular-value) plot, saved if a path is given."""
        from .plots import PLOTS, saved

        if kind not in PLOTS:
            raise unknown("kind", kind, PLOTS)
        return saved(PLOTS[kind](self), path)


def frequency_response(
    diagram: Diagram,
    inputs: str | Sequence[str],
    outputs: str | Sequence[str],
    omega: ArrayLike | None = None,
    *,
    opened: str | Sequence[str] = (),
    parameters: Mapping[str, Number] | None = None,
    scenario: str | None = None,
) -> FrequencyResponse:
    """The response of the outputs to sinusoids added to the input signals.

    An `opened` signal is cut: its readers see only the input of that name, and as an output it is what its block
    gives. So from "u" to "u" with "u" opened is minus the loop gain. The default `omega` spans the dynamics.
    """
    if not isinstance(diagram, Diagram):
        raise CrossloopError("this needs a diagram; a plant or a transfer function g is evaluated by g(1j * omega)")
    names = tuple(listed(inputs)), tuple(listed(outputs))
    if not all(names):
        raise CrossloopError("name at least one input and one output")
    with located(diagram.source):
        form = linear_form(flat_of(diagram, parameters, scenario), *names, listed(opened))
    points = _plot_grid(form) if omega is None else frequencies(omega).ravel()
    return FrequencyResponse(points, evaluate(form, 1j * points), *names, tuple(form.notes), diagram.time_unit, form)


def evaluate(form: LinearForm, points: np.ndarray) -> np.ndarray:
    """The response at complex points, indexed [point, output, input], with the limit where a mode lies on one.

    Unlike `Reduced.response`, this leaves the states as they are, and keeps its digits where the response is tiny.
    """
    values = _solve(form, points)
    for k in np.flatnonzero((points == 0) | ~np.isfinite(values).all(axis=(1, 2))):
        if points[k] or singular_at_zero(form):
            values[k] = _limit(form, points[k])
    return values


def singular_at_zero(form: LinearForm) -> bool:
    """Whether there is a pole at 0, to within rounding."""
    size = len(form.A) + form.buffers
    return bool(size) and is_singular(_matrices(form, np.zeros(1))[0, :size, :size].real)


def refined(
    sample: Callable[[np.ndarray], np.ndarray], omega: np.ndarray, delay: float = 0.0
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Split the grid until no column of `sample` turns or grows much in a step. The last item says if that was done.

    A step that is too long to resolve `delay` may look smooth by chance, so it is split with its neighbours.
    """
    values = sample(omega)
    while True:
        with np.errstate(all="ignore"):
            rough = (np.nan_to_num(abs(np.log(values[1:] / values[:-1])), posinf=0) > 0.5).any(axis=1)
        widths = np.diff(omega)
        near = [np.convolve(rough, np.ones(2 * k + 1))[k:-k] > 0 for k in (1, 8)]
        split = np.flatnonzero((near[0] | near[1] & (widths * delay > 1)) & (widths > 1e-9 * omega[1:]))
        if not len(split) or (len(omega) + len(split)) * values.shape[1] > MAX_POINTS:
            return omega, values, not len(split)
        middles = omega[split] + 0.4142 * widths[split]
        omega, values = np.insert(omega, split + 1, middles), np.insert(values, split + 1, sample(middles), axis=0)


def _matrices(form: LinearForm, points: np.ndarray) -> np.ndarray:
    """[[E, F], [G, H]] at each point, where E v + F u = 0 for the states and buffers v, and y = G v + H u."""
    n, taps, buffers = len(form.A), len(form.taps), form.buffers
    s = points[:, None, None]
    through = sum(part * s**power for power, part in enumerate(form.D))
    fed = np.concatenate([np.broadcast_to(form.B, (len(points), *form.B.shape)), through], axis=1)
    delayed = (fed[:, :, :taps] * np.exp(-s * form.delays)) @ (form.taps[:, None] == np.arange(buffers))
    states = np.vstack([form.A, form.C])
    result = np.concatenate([np.broadcast_to(states, (len(points), *states.shape)), delayed, fed[:, :, taps:]], axis=2)
    result[:, range(n), range(n)] -= points[:, None]
    result[:, range(n, n + buffers), range(n, n + buffers)] -= 1
    return result


def _solve(form: LinearForm, points: np.ndarray) -> np.ndarray:
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    size = len(form.A) + form.buffers
    result = np.empty((len(points), len(form.C) - form.buffers, form.B.shape[1] - len(form.taps)), complex)
    chunk = 1 + 500_000 // (1 + (len(form.A) + len(form.C)) * (size + form.B.shape[1]))
    for start in range(0, len(points), chunk):
        whole = _matrices(form, points[start : start + chunk].astype(complex))
        top = whole[:, :size] / np.maximum(abs(whole[:, :size, :size]).max(axis=2, keepdims=True, initial=0), 1e-300)
        try:
            if size > 150:
                inner = np.array([splu(csc_array(one[:, :size])).solve(one[:, size:]) for one in top])
            else:
                inner = np.linalg.solve(top[:, :, :size], top[:, :, size:])
                inner += np.linalg.solve(top[:, :, :size], top[:, :, size:] - top[:, :, :size] @ inner)
            result[start : start + chunk] = whole[:, size:, size:] - whole[:, size:, :size] @ inner
        except (np.linalg.LinAlgError, RuntimeError):
            halves = np.array_split(points[start : start + chunk], 2)
            result[start : start + chunk] = (
                np.concatenate([_solve(form, h) for h in halves]) if len(whole) > 1 else np.nan
            )
    return result


def _limit(form: LinearForm, point: complex) -> np.ndarray:
    """The mean around ever smaller circles, once no pole shows inside. Infinite if one always does."""
    turns = np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)
    result = np.full(_solve(form, np.zeros(0)).shape[1:], np.inf, complex)
    for radius in reduce_form(form).shift * 0.03 ** np.arange(1, 7):
        values = _solve(form, point + radius * turns)
        inside = abs(np.tensordot(turns ** np.arange(1, 6)[:, None], values, 1)).max(axis=0) / 16
        size, mean = abs(values).max(axis=0), values.mean(axis=0)
        fresh = np.isinf(result) & (inside <= 1e-7 * size)
        result[fresh] = np.where(abs(mean) > 1e-9 * size, mean if point else mean.real, 0)[fresh]
    return result


def _span(form: LinearForm) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies at which something happens, and those around each resonance."""
    system = reduce_form(form)
    poles = np.linalg.eigvals(form.A) if len(form.A) < 200 else system.poles
    poles = poles[abs(poles) > 1e3 * system.strip]
    sharp = poles[poles.imag > 5 * abs(poles.real)]
    around = sharp.imag[:, None] + np.maximum(-sharp.real, 1e-7 * sharp.imag)[:, None] * np.linspace(-3.1, 3, 9)
    return np.concatenate([abs(poles), 1 / form.delays, [system.shift]]), around.ravel()


def _plot_grid(form: LinearForm) -> np.ndarray:
    speeds, resonances = _span(form)
    high = 10 * speeds.max() if not len(form.delays) else max(30 / form.delays.max(), *resonances * 2, 0)
    return np.union1d(np.geomspace(speeds.min() / 30, high, 1000), resonances)


def _dead_times(form: LinearForm) -> np.ndarray:
    """The least delay on any path from each input to each output."""
    n, taps, size = len(form.A), len(form.taps), len(form.A) + form.buffers
    links = np.block([[form.A, form.B], [form.C, abs(form.D).sum(axis=0)]])
    graph = nx.MultiDiGraph()
    for row, column in np.argwhere(links).tolist():
        tap = column - n
        source = column if tap < 0 else n + int(form.taps[tap]) if tap < taps else ("input", tap - taps)
        graph.add_edge(source, row, weight=form.delays[tap] if 0 <= tap < taps else 0.0)
    sources = [("input", j) for j in range(links.shape[1] - n - taps)]
    graph.add_nodes_from(sources)
    lengths = [nx.single_source_dijkstra_path_length(graph, source) for source in sources]
    return np.array([[length.get(row, 0.0) for length in lengths] for row in range(size, len(links))])


def _phase(form: LinearForm, sign: int, omega: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Follow the phase, less the dead time, on a grid of its own just right of the axis; then add whole turns."""
    (speeds, resonances), dead, asked = _span(form), _dead_times(form).ravel(), abs(omega)
    low, longest = 1e-4 * speeds.min(), form.delays.max(initial=0.0)
    high = max(asked.max(initial=0.0), 10 * low)

    def sample(points: np.ndarray) -> np.ndarray:
        s = points * (1j + 1e-8 / (1 + points * longest))
        return sign * _solve(form, s).reshape(len(s), -1) * np.exp(1j * points[:, None] * dead)

    linear = np.arange(1, 200) / (longest or np.inf)
    grid = np.unique([*np.geomspace(low, high, int(20 * np.log10(high / low))), *asked, *resonances, *linear])
    grid, path, resolved = refined(sample, grid[(low <= grid) & (grid <= high)], 2 * longest)
    if not resolved:
        message = "the phase winds too often to follow up to these frequencies, and may be off by whole turns"
        warnings.warn(message, CrossloopWarning, stacklevel=4)
    with np.errstate(all="ignore"):
        order = np.round(np.nan_to_num(np.log(abs(path[1] / path[0])), posinf=0, neginf=0) / np.log(grid[1] / grid[0]))
    followed = np.unwrap(np.nan_to_num(np.angle(path)), axis=0)
    followed += 2 * np.pi * np.round(((order - 1) * np.pi / 2 - followed[0]) / (2 * np.pi))
    near = followed[np.searchsorted(grid, asked)] - asked[:, None] * dead
    near = (np.where(omega < 0, -1, 1)[:, None] * near).reshape(values.shape)
    exact = np.angle(values) + 2 * np.pi * np.round((near - np.angle(values)) / (2 * np.pi))
    return np.where(np.isfinite(values) & (values != 0), exact, np.nan)
