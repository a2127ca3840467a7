"""A linear form arranged so that one frequency costs a sparse substitution and a solve among the delay buffers."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..solvers.linear import LinearForm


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

    def count(self, edge: float, *, top: float = math.inf, probes: int = 3000) -> Count:
        """Count poles by the argument principle."""
        from . import kernels

        trail = np.empty(probes)
        total, steps, status = kernels.count(self, float(edge), float(top), trail)
        sound = status != kernels.ON_EDGE and -0.1 < total < math.inf and abs(total - round(total)) < 0.1
        return Count(
            round(total) if sound else None, status == kernels.WHOLE, status == kernels.ON_EDGE, trail[: steps + 1]
        )

    def response(self, omega: np.ndarray) -> np.ndarray:
        """The frequency response, indexed [frequency, output, input]."""
        from . import kernels

        result = np.empty((len(omega), self.outputs, self.inputs), complex)
        kernels.sample(self, 1j * np.asarray(omega, dtype=float), result)
        return result

    def log_determinant(self, points: np.ndarray) -> np.ndarray:
        """log det(I - L) at complex points. With the factors s - pole it is the characteristic function."""
        from . import kernels

        return kernels.sample(self, np.array(points, dtype=complex), np.empty((len(points), 0, 0), complex))


def reduce_form(form: LinearForm) -> Reduced:
    """The form, ready for many frequencies."""
    from . import kernels

    n, taps, (rows, columns) = len(form.A), len(form.taps), form.D.shape[1:]
    matrix = np.empty((n + rows, n + columns))
    matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:] = form.A, form.B, form.C, form.D[0]
    matrix, ends = kernels.sort_states(matrix, n)
    noise, start = 0.0, 0
    for end in dict.fromkeys(ends.tolist()):
        if end - start > 1:
            noise = max(noise, 1e-14 * _triangulate(matrix, slice(start, end)))
        start = end
    speeds = sorted(speed for speed in abs(matrix.diagonal()[:n]).tolist() if speed > noise)
    longest = max(form.delays.tolist(), default=0.0)
    typical = speeds[len(speeds) // 2] if speeds else 1 / longest if longest else 1e14 * noise or 1.0
    slow = min(typical, 1 / longest) if longest else typical
    shift = 0.3 * math.sqrt(slow / longest) if longest else 0.3 * slow
    packed = kernels.pack(matrix, n, form.buffers, form.taps, form.delays, shift)
    lifted, slopes = packed[-1] - form.buffers, np.zeros((0, 0, 0))
    if len(form.D) > 1:
        slopes = np.insert(np.insert(form.D[1:], [form.buffers] * lifted, 0, axis=1), [taps] * lifted, 0, axis=2)
    strip = max(1e-9 * slow, 1e-13 * shift, noise)
    return Reduced._make((*packed, columns - taps, rows - form.buffers, slopes.copy(), longest, shift, strip))


def _triangulate(matrix: np.ndarray, block: slice) -> float:
    """Bring a block of states to its balanced Schur form. Returns its size, which sets the rounding error."""
    from scipy.linalg import lapack

    balanced, _, _, scale, _ = lapack.dgebal(matrix[block, block].real, scale=1)
    triangle, _, _, vectors, _, _ = lapack.zgees(lambda _: 0, balanced)
    matrix[block] = (vectors.conj().T / scale) @ matrix[block]
    matrix[:, block] = matrix[:, block] @ (scale[:, None] * vectors)
    matrix[block, block] = triangle
    return float(abs(triangle).max())
