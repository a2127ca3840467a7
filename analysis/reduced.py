"""A linear form arranged so that one frequency costs a sparse substitution and a solve among the delay buffers."""

from __future__ import annotations

import math
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..solvers.linear import LinearForm

MAX_MOVED = 100
"""Beyond this many poles on the axis, a dense core would cost more than the digits that it saves."""


class Count(NamedTuple):
    """The poles right of a vertical line, up to the frequency `trail[-1]`, which lists the frequencies probed.

    `poles` is None if they could not be counted. `whole` says that there are none at higher frequencies, and
    `on_edge` that one lies on the line, at the last frequency.
    """

    poles: int | None
    whole: bool
    on_edge: bool
    trail: np.ndarray


class Reduced(NamedTuple):
    """[[A, B], [C, D]] in compressed rows, with A made triangular and its diagonal kept apart as `poles`.

    A pole near the imaginary axis is moved left by about `shift`, and an added buffer with a tap of no delay feeds
    the difference back. So the rational part is finite on the axis, and integrators take part in pivoting.
    Rows: states, the `core` of buffers, outputs. Columns: states, taps, inputs. `slopes` is D[1:].
    """

    poles: np.ndarray
    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    sizes: np.ndarray
    taps: np.ndarray
    delays: np.ndarray
    core: int
    inputs: int
    outputs: int
    slopes: np.ndarray
    longest: float
    shift: float
    strip: float
    """A pole nearer to the imaginary axis than this needs a closer look."""

    @property
    def budget(self) -> int:
        """The number of probes that take a few seconds."""
        work = 300 + self.core * (len(self.poles) + len(self.taps) + self.core**2 // 3) + 4 * len(self.values)
        return max(20_000, 1_500_000_000 // work)

    def count(self, edge: float, *, top: float = math.inf, probes: int = 3000) -> Count:  # type: ignore[override]
        """Count poles by the argument principle."""
        from . import kernels

        work, trail = kernels.workspace(self, self.core), np.empty(probes)
        phase, turn, steps, whole, on_edge = kernels.march(self, complex(edge), 1j, float(top), work, trail)
        height, closed = float(trail[steps]), whole
        if not (whole or on_edge):
            corner = complex(edge, height)
            phase, more, _, closed, _ = kernels.march(self, corner, 1 + 0j, math.inf, work, np.empty(5000))
            turn += more
        total = (phase - turn) / math.pi + sum(p.real > edge and abs(p.imag) < height for p in self.poles.tolist())
        sound = closed and -0.1 < total < math.inf and abs(total - round(total)) < 0.1
        return Count(round(total) if sound else None, whole, on_edge, trail[: steps + 1])

    def response(self, omega: np.ndarray) -> np.ndarray:
        """The frequency response, indexed [frequency, output, input]."""
        return self.at(1j * np.asarray(omega, dtype=float))

    def at(self, points: np.ndarray) -> np.ndarray:
        """The transfer matrix at complex points."""
        return self._sample(points, self.outputs, self.inputs)[1]

    def log_determinant(self, points: np.ndarray) -> np.ndarray:
        """log det(I - L) at complex points. With the factors s - pole it is the characteristic function."""
        return self._sample(np.array(points, dtype=complex), 0, 0)[0]

    def _sample(self, points: np.ndarray, outputs: int, inputs: int) -> tuple[np.ndarray, np.ndarray]:
        from . import kernels

        logs, result = np.empty(len(points), complex), np.empty((len(points), outputs, inputs), complex)
        kernels.sample(self, points, kernels.workspace(self, self.core + outputs), logs, result)
        return logs, result


def reduce_form(form: LinearForm) -> Reduced:
    """The form, ready for many frequencies."""
    from .structure import merge_taps, sort_keys

    n, taps, buffers, (height, width) = len(form.A), len(form.taps), form.buffers, form.D.shape[1:]
    matrix, keys = np.empty((n + height, n + width), complex), np.empty(n, np.int64)
    matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:] = form.A, form.B, form.C, form.D[0]
    merge_taps(matrix, n, form.taps, form.delays)
    sort_keys(matrix, np.empty((n, n), bool), keys)
    order = keys.argsort(kind="stable")
    matrix[:n] = matrix.take(order, 0)
    matrix[:, :n] = matrix.take(order, 1)
    noise, start = 0.0, 0
    for _, block in groupby(sorted(keys.tolist())):
        if (length := len(list(block))) > 1:
            noise = max(noise, 1e-14 * _triangulate(matrix, slice(start, start + length)))
        start += length
    poles, longest = matrix.diagonal()[:n].tolist(), max(form.delays.tolist(), default=0.0)
    speeds = sorted(speed for speed in map(abs, poles) if speed > noise)
    typical = speeds[len(speeds) // 2] if speeds else 1 / longest if longest else 1e14 * noise or 1.0
    slow = min(typical, 1 / longest) if longest else typical
    shift = 0.3 * math.sqrt(slow / longest) if longest else 0.3 * slow
    moves = {i: move for i, p in enumerate(poles) if abs(p.real) < 0.01 * (move := max(shift, 1e-3 * abs(p.imag)))}
    moves = moves if len(moves) <= MAX_MOVED else {}
    wide = _widened(matrix, n + buffers, n + taps, len(moves))
    for k, (i, move) in enumerate(moves.items()):
        poles[i], wide[i, n + taps + k], wide[n + buffers + k, i] = poles[i] - move, move, 1.0
    wide.ravel()[: n * (wide.shape[1] + 1) : wide.shape[1] + 1] = 0
    rows, columns = wide.nonzero()
    values, core = wide[rows, columns], buffers + len(moves)
    return Reduced(
        poles=np.array(poles, complex),
        starts=rows.searchsorted(np.arange(len(wide) + 1)),
        columns=np.array(columns),
        values=values,
        sizes=abs(values).astype(complex),
        taps=np.array([*form.taps.tolist(), *range(buffers, core)], np.int64),
        delays=np.array(form.delays.tolist() + [0.0] * len(moves)),
        core=core,
        inputs=width - taps,
        outputs=height - buffers,
        slopes=_widened(form.D[1:], buffers, taps, len(moves)) if len(form.D) > 1 else np.empty((0, 0, 0)),
        longest=longest,
        shift=shift,
        strip=max(1e-9 * slow, 1e-13 * shift, noise),
    )


def _widened(matrix: np.ndarray, row: int, column: int, count: int) -> np.ndarray:
    """A copy with `count` rows and columns of zeros put in before these."""
    wide = np.zeros((*matrix.shape[:-2], matrix.shape[-2] + count, matrix.shape[-1] + count), matrix.dtype)
    for old, new in (matrix[..., :row, :], wide[..., :row, :]), (matrix[..., row:, :], wide[..., row + count :, :]):
        new[..., :column], new[..., column + count :] = old[..., :column], old[..., column:]
    return wide


def _triangulate(matrix: np.ndarray, block: slice) -> float:
    """Bring a block of states to its balanced Schur form. Returns its size, which sets the rounding error."""
    from scipy.linalg import lapack

    balanced, _, _, scale, _ = lapack.dgebal(matrix[block, block].real, scale=1)
    triangle, _, _, vectors, _, _ = lapack.zgees(lambda _: 0, balanced)
    matrix[block] = (vectors.conj().T / scale) @ matrix[block]
    matrix[:, block] = matrix[:, block] @ (scale[:, None] * vectors)
    matrix[block, block] = triangle
    return float(abs(triangle).max())
