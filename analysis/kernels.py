"""The inner loops of frequency analysis, on a `Reduced` linear form (see reduced.py for its layout).

With H(s) the rational part and L(s) the loop from the buffers back to themselves, the poles of a diagram are the
zeros of det(I - L(s)) and the poles of H. Where the sizes |H| alone give a loop gain below 1, I - L is *dominant*:
whatever the delays do, the phase of its determinant is the sum of its pivots' principal phases.
"""

import cmath
import math
from typing import Any

import numpy as np

from ..solvers.jit import inner, kernel, part

WHOLE, PART, ON_EDGE = 0, 1, 2
LEAST_GAP = 0.1 / 4**10


@kernel
def sort_states(matrix: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The matrix with its first n rows and columns in block upper triangular order, and where each block ends."""
    reach = np.empty((n, n), np.bool_)
    for i in range(n):
        for j in range(n):
            reach[i, j] = i == j or matrix[i, j] != 0
    for k in range(n):
        for i in range(n):
            if reach[i, k]:
                for j in range(n):
                    reach[i, j] |= reach[k, j]
    keys = np.zeros(n, np.int64)
    for i in range(n):
        first = i
        for j in range(n):
            if reach[i, j]:
                keys[i] -= n
                first = j if j < first and reach[j, i] else first
        keys[i] += first
    place = np.arange(max(matrix.shape[0], matrix.shape[1]))
    ends = np.zeros(n, np.int64)
    for i in range(n):
        before = equal = 0
        for j in range(n):
            before += keys[j] < keys[i]
            equal += keys[j] == keys[i]
        place[i] = before
        for j in range(i):
            place[i] += keys[j] == keys[i]
        ends[place[i]] = before + equal
    result = np.empty(matrix.shape, np.complex128)
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            result[place[i], place[j]] = matrix[i, j]
    return result, ends


@kernel
def pack(matrix: np.ndarray, n: int, buffers: int, taps: np.ndarray, delays: np.ndarray, shift: float) -> Any:
    """The arrays of a `Reduced`, from [[A, B], [C, D]] with A triangular. Equal taps are merged in `matrix`."""
    height, width = matrix.shape
    for t in range(len(taps)):
        for first in range(t):
            if taps[first] == taps[t] and abs(delays[first] - delays[t]) <= 1e-14 * delays[t]:
                for i in range(height):
                    total = matrix[i, n + first] + matrix[i, n + t]
                    matrix[i, n + first] = total if _size(total) > 1e-14 * _size(matrix[i, n + t]) else 0
                    matrix[i, n + t] = 0
                break
    poles, moves, lifted, entries = np.empty(n, np.complex128), np.zeros(n), 0, 0
    for i in range(n):
        move = max(shift, 1e-3 * abs(matrix[i, i].imag))
        if abs(matrix[i, i].real) < 0.01 * move:
            moves[i] = move
            lifted += 1
    if lifted > 100:  # the dense core would cost more than the digits that it saves
        lifted = 0
    for i in range(height):
        for j in range(width):
            entries += matrix[i, j] != 0
    starts, columns = np.zeros(height + lifted + 1, np.int64), np.empty(entries + 2 * lifted, np.int64)
    values = np.empty(entries + 2 * lifted, np.complex128)
    all_taps, all_delays = np.empty(len(taps) + lifted, np.int64), np.zeros(len(taps) + lifted)
    for t in range(len(taps)):
        all_taps[t], all_delays[t] = taps[t], delays[t]
    states, k, row, extra = np.empty(lifted, np.int64), 0, 0, 0
    for i in range(height + 1):
        if i == n + buffers:
            for state in states:
                columns[k], values[k], starts[row + 1] = state, 1.0, k + 1
                k, row = k + 1, row + 1
        if i == height:
            break
        for j in range(i + 1 if i < n else 0, width):
            if matrix[i, j] != 0:
                columns[k], values[k] = j if j < n + len(taps) else j + lifted, matrix[i, j]
                k += 1
        if i < n:
            poles[i] = matrix[i, i]
            if lifted and moves[i]:
                poles[i] -= moves[i]
                columns[k], values[k] = n + len(taps) + extra, moves[i]
                states[extra], all_taps[len(taps) + extra] = i, buffers + extra
                k, extra = k + 1, extra + 1
        row += 1
        starts[row] = k
    return poles, starts, columns, values, all_taps, all_delays, buffers + lifted


@inner
def _size(z: complex) -> float:
    return math.sqrt(z.real * z.real + z.imag * z.imag)


@part
def _rational(system: Any, s: complex, bound: bool, H: np.ndarray, inverse: np.ndarray) -> float:
    """Fill the rows of H, after n columns of scratch. Returns the distance to the nearest pole.

    With `bound`, fill in an upper bound on |H| over the quadrant above and to the right of s.
    """
    poles, starts, columns, values = system.poles, system.starts, system.columns, system.values
    n, nearest = len(poles), math.inf
    for i in range(n):
        gap = complex(max(s.imag - abs(poles[i].imag), s.real - poles[i].real), 0.0) if bound else s - poles[i]
        square = max(gap.real * gap.real + gap.imag * gap.imag, 1e-300)
        inverse[i] = complex(gap.real / square, -gap.imag / square)
        nearest = min(nearest, square)
    for r in range(H.shape[0]):
        for j in range(H.shape[1]):
            H[r, j] = 0
        for k in range(starts[n + r], starts[n + r + 1]):
            H[r, columns[k]] = complex(_size(values[k]), 0.0) if bound else values[k]
        for i in range(n):
            if H[r, i] != 0:
                weight = H[r, i] * inverse[i]
                for k in range(starts[i], starts[i + 1]):
                    H[r, columns[k]] += weight * (complex(_size(values[k]), 0.0) if bound else values[k])
    return math.sqrt(nearest)


@part
def _close(system: Any, s: complex, H: np.ndarray, M: np.ndarray, P: np.ndarray) -> None:
    """Apply the delays to H, and gather M = I - L and the sizes P of the core's terms."""
    n, core = len(system.poles), system.core
    for r in range(M.shape[0]):
        for c in range(core):
            M[r, c], P[r, c] = 1.0 if r == c else 0.0, 0.0
    for t in range(len(system.taps)):
        factor = cmath.exp(-s * system.delays[t]) if system.delays[t] else 1 + 0j
        for r in range(M.shape[0]):
            if H[r, n + t] != 0:
                H[r, n + t] *= factor
                M[r, system.taps[t]] -= H[r, n + t]
                P[r, system.taps[t]] += _size(H[r, n + t])


@inner
def _below(P: np.ndarray, level: float, K: np.ndarray) -> bool:
    """Whether the spectral radius of the non-negative matrix P is below the level."""
    for r in range(len(K)):
        for c in range(len(K)):
            K[r, c] = P[r, c]
    for k in range(len(K)):
        if not K[k, k] < level:
            return False
        for r in range(k + 1, len(K)):
            if K[r, k]:
                factor = K[r, k] / (level - K[k, k])
                for c in range(k + 1, len(K)):
                    K[r, c] += factor * K[k, c]
    return True


@part
def _factor(M: np.ndarray, weights: np.ndarray, swap: bool, order: np.ndarray) -> complex:
    """LU in place, of the first len(order) rows. Returns the sum of the pivots' logarithms."""
    size, total = len(order), 0j
    for k in range(size):
        order[k] = k
    for k in range(size):
        best = k
        for r in range(k + 1, size if swap else 0):
            if _size(M[r, k]) * weights[order[r]] > _size(M[best, k]) * weights[order[best]]:
                best = r
        if best != k:
            total += math.pi * 1j
            order[k], order[best] = order[best], order[k]
            for c in range(size):
                M[k, c], M[best, c] = M[best, c], M[k, c]
        pivot = M[k, k] if _size(M[k, k]) else 1e-150 + 0j
        total += complex(math.log(_size(pivot)), math.atan2(pivot.imag, pivot.real))
        M[k, k] = 1 / pivot
        for r in range(k + 1, size):
            if M[r, k] != 0:
                M[r, k] = factor = M[r, k] * M[k, k]
                for c in range(k + 1, size):
                    M[r, c] -= factor * M[k, c]
    return total


@inner
def _solve(M: np.ndarray, x: np.ndarray) -> None:
    """Substitution in the factors, on a right side that is already in pivot order."""
    for r in range(len(x)):
        for c in range(r):
            x[r] -= M[r, c] * x[c]
    for r in range(len(x) - 1, -1, -1):
        for c in range(r + 1, len(x)):
            x[r] -= M[r, c] * x[c]
        x[r] *= M[r, r]


@part
def _balance(P: np.ndarray, scale: np.ndarray, sweeps: int) -> None:
    """Osborne's iteration: scale the non-negative P to diag(scale) P / diag(scale), with rows as large as columns."""
    for k in range(len(scale)):
        scale[k] = 1.0
    for _ in range(sweeps):
        moved = False
        for k in range(len(scale)):
            row = column = 0.0
            for j in range(len(scale)):
                if j != k:
                    row, column = row + P[k, j], column + P[j, k]
            if row > 0 and column > 0 and abs(row - column) > 1e-9 * row:
                factor, moved = math.sqrt(column) / math.sqrt(row), True
                scale[k] *= factor
                for j in range(len(scale)):
                    P[k, j] *= factor
                    P[j, k] /= factor
        if not moved:
            return


@part
def _workspace(system: Any, rows: int) -> Any:
    """H, its scratch, M, P, P's scratch, the pivot order, and row weights that make pivoting free of units."""
    n, core = len(system.poles), system.core
    H, inverse = np.empty((rows, n + len(system.taps) + system.inputs), np.complex128), np.empty(n, np.complex128)
    M, P, weights = np.empty((rows, core), np.complex128), np.empty((rows, core)), np.empty(core)
    s = complex(0.01 * system.shift, 0.737 * system.shift)
    _rational(system, s, core < 0, H, inverse)
    _close(system, s, H, M, P)
    _balance(P, weights, core + 5)
    return H, inverse, M, P, np.empty((core, core)), np.empty(core, np.int64), weights


@part
def _probe(system: Any, s: complex, work: Any) -> tuple[complex, float, float]:
    """log det(I - L), how far the loop gain is below 1 for any delays (or 0), and the distance to a pole of H."""
    H, inverse, M, P, K, order, weights = work
    nearest = _rational(system, s, system.core < 0, H, inverse)
    _close(system, s, H, M, P)
    gap = 0.1 if _below(P, 1 - LEAST_GAP, K) else 0.0
    while gap > LEAST_GAP and not _below(P, 1 - gap, K):
        gap /= 4
    return _factor(M, weights, gap == 0, order), gap, nearest


@part
def _delay_step(system: Any, work: Any) -> float:
    """The longest step from the last probe in which the delays cannot turn the determinant far."""
    H, _, M, _, _, order, _ = work
    n, taps, x, rate = len(system.poles), system.taps, np.empty(system.core, np.complex128), 0.0
    effects = np.zeros(len(taps), np.complex128)
    for c in range(system.core):
        for r in range(system.core):
            x[r] = 1.0 if order[r] == c else 0.0
        _solve(M, x)
        for t in range(len(taps)):
            effects[t] += x[taps[t]] * H[c, n + t]
    for t in range(len(taps)):
        if _size(effects[t]) * len(taps) > 0.1:
            rate += _size(effects[t]) * system.delays[t]
    return 0.7 / min(rate, system.longest) if rate else math.inf


@part
def _march(system: Any, start: complex, direction: complex, length: float, work: Any, trail: np.ndarray) -> Any:
    """Follow log det(I - L) along a line, for at most len(trail) probes, writing the distances passed into `trail`.

    A step must land where the last slope predicts, which keeps it shorter than the distance to any zero. Returns the
    turn of the phase, the last phase, the number of steps, and whether a zero on the line stopped the march.
    """
    value, gap, nearest = _probe(system, start, work)
    at, turn, slope, steps, step, safe = 0.0, 0.0, 0j, 0, 1e-3 * system.shift, math.inf
    if system.longest:
        step = min(step, 0.1 / system.longest)
    step = max(step, 1e-9 * _size(start))
    trail[0] = 0.0
    for _ in range(len(trail) - 1):
        step = min(step, 0.5 * nearest, max(safe, 0.8 * math.sqrt(gap) * nearest if gap else 0.0))
        if step < 1e-12 * _size(start + at * direction) + 1e-18 * system.shift:
            return turn, value.imag, steps, True
        end = min(at + step, length)
        step = end - at
        new, new_gap, new_nearest = _probe(system, start + end * direction, work)
        change, error = new - value, 0.0
        if not (gap and new_gap and step <= 0.801 * math.sqrt(min(gap, new_gap)) * nearest):
            change = complex(change.real, (change.imag + math.pi) % (2 * math.pi) - math.pi)
            error = max(_size(change - slope * step) / (0.35 if steps else 0.05), (change.imag / 1.5) ** 2)
            if not error <= 1 or step > 1.001 * safe:
                step *= 0.37
                continue
        at, turn, slope, steps = end, turn + change.imag, change / step, steps + 1
        value, gap, nearest, trail[steps] = new, new_gap, new_nearest, at
        if at == length:
            break
        step = min(step * min(3.3, 0.8 / math.sqrt(error + 1e-9)), 0.5 * nearest)
        leaps = gap and step <= 0.8 * math.sqrt(gap) * nearest
        safe = step if step * system.longest < 0.7 else 0.7 / system.longest if leaps else _delay_step(system, work)
    return turn, value.imag, steps, False


@part
def _clear(system: Any, start: complex, direction: complex, work: Any) -> float:
    """How far to go from `start` for I - L to be dominant everywhere above and to the right."""
    H, inverse, M, P, K, _, _ = work
    base = 0.0
    for pole in system.poles:
        base = max(base, abs(pole.imag) if direction.imag else pole.real - start.real)
    extra = system.shift + 0.1 * base
    while extra < 1e40 * system.shift:
        _rational(system, start + (base + extra) * direction, system.core >= 0, H, inverse)
        _close(system, start + (base + extra) * direction, H, M, P)
        if _below(P, 1 - 2 * LEAST_GAP, K):
            return base + extra
        extra *= 2
    return math.inf


@kernel
def count(system: Any, edge: float, top: float, trail: np.ndarray) -> tuple[float, int, int]:
    """The number of poles with real part above `edge` and frequency below trail[steps], with steps and a status.

    That frequency is at most `top`. The status is WHOLE if there is provably no pole above it.
    """
    work, start = _workspace(system, system.core), complex(edge, 0.0)
    clear = _clear(system, start, 1j, work)
    turn, phase, steps, stopped = _march(system, start, 1j, min(top, clear, 1e40 * system.shift), work, trail)
    height = trail[steps]
    if height < clear and not stopped:
        length, across = _clear(system, start, 1 + 0j, work), np.empty(5000)
        more, phase, last, stopped = _march(system, complex(edge, height), 1 + 0j, length, work, across)
        if stopped or across[last] < length:
            return math.nan, steps, PART
        turn += more
    total = (phase - turn) / math.pi
    for pole in system.poles:
        total += pole.real > edge and abs(pole.imag) < height
    return total, steps, ON_EDGE if stopped else PART if height < clear else WHOLE


@kernel
def sample(system: Any, points: np.ndarray, result: np.ndarray) -> np.ndarray:
    """log det(I - L) at each complex point. The response of the first outputs is written into `result`."""
    n, core, taps, outputs = len(system.poles), system.core, system.taps, result.shape[1]
    H, inverse, M, P, _, order, weights = _workspace(system, core + outputs)
    logs, x, slopes = np.empty(len(points), np.complex128), np.empty(core, np.complex128), system.slopes
    for k, s in enumerate(points):
        _rational(system, s, core < 0, H, inverse)
        power = 1 + 0j
        for p in range(len(slopes)):
            power *= s
            for r in range(core + outputs):
                for c in range(slopes.shape[2]):
                    H[r, n + c] += slopes[p, r, c] * power
        _close(system, s, H, M, P)
        logs[k] = _factor(M, weights, core >= 0, order)
        for j in range(result.shape[2]):
            for r in range(core):
                x[r] = H[order[r], n + len(taps) + j]
            _solve(M, x)
            for i in range(outputs):
                result[k, i, j] = H[core + i, n + len(taps) + j]
                for c in range(core):
                    result[k, i, j] -= M[core + i, c] * x[c]
    return logs


@kernel
def balanced(matrices: np.ndarray) -> np.ndarray:
    """Each square matrix after the diagonal similarity that gives it the least Frobenius norm, or in the limit."""
    n = matrices.shape[1]
    result, P, scale = np.zeros(matrices.shape, np.complex128), np.empty((n, n)), np.empty(n)
    reach = np.empty((n, n), np.bool_)
    for m in range(len(matrices)):
        for i in range(n):
            for j in range(n):
                reach[i, j] = matrices[m, i, j] != 0
        for k in range(n):
            for i in range(n):
                for j in range(n if reach[i, k] else 0):
                    reach[i, j] |= reach[k, j]
        for i in range(n):
            for j in range(n):
                P[i, j] = _size(matrices[m, i, j]) ** 2 if reach[j, i] else 0.0
        _balance(P, scale, 100 + 10 * n)
        for i in range(n):
            for j in range(n):
                if reach[j, i]:
                    result[m, i, j] = matrices[m, i, j] * math.sqrt(scale[i] / scale[j])
    return result
