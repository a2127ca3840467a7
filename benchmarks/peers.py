"""The two benchmark loops, written for each peer in its own terms.

Every builder takes a `Loop` and returns a function that runs it and gives the outputs, by row, at `loop.times`.
Building is not timed. Where a peer reports at its own steps, the function gives (times, outputs) instead.
"""

import contextlib
import io
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.signal import tf2ss

import crossloop as cl
from crossloop.diagrams.flatten import flatten

EXAMPLES = Path(__file__).parent.parent / "examples"


@dataclass(frozen=True)
class Loop:
    """A square plant under diagonal PI, with a unit step in each set point."""

    diagram: cl.Diagram
    plant: list  # rows of transfer functions
    kp: list
    ki: list
    starts: list
    until: float
    limit: float | None = None

    @property
    def n(self):
        return len(self.plant)

    @property
    def times(self):
        return np.linspace(0, self.until, 201)

    def elements(self):
        return [(i, j, g) for i, row in enumerate(self.plant) for j, g in enumerate(row)]


def read(name, limit=None):
    diagram = cl.load(EXAMPLES / f"{name}.toml")
    leaves = flatten(diagram).leaves
    loops = range(1, len(diagram.score) + 1)
    diagram.record = [f"y{i}" for i in loops]
    plant = [[leaves[f"g{i}{j}"].block.transfer(leaves[f"g{i}{j}"].settings) for j in loops] for i in loops]
    kp, ki = ([getattr(leaves[f"u{i}"].settings, key) for i in loops] for key in ("kp", "ki"))
    for i in loops if limit else ():
        diagram[f"u{i}"] = replace(diagram.nodes[f"u{i}"].block, limits=[-limit, limit])
    return Loop(diagram, plant, kp, ki, [leaves[f"r{i}"].settings.time for i in loops], diagram.until, limit)


def pathsim(loop, step=0.05):
    from pathsim import Connection, Simulation, blocks
    from pathsim.solvers import RK4

    parts, wires = [], []

    def block(part, *sources):
        parts.append(part)
        wires.extend(Connection(source, part[k]) for k, source in enumerate(sources))
        return part

    y, u = [block(blocks.Adder()) for _ in range(loop.n)], []
    for i in range(loop.n):
        error = block(blocks.Adder("+-"), block(blocks.StepSource(tau=float(loop.starts[i]))), y[i])
        u.append(block(blocks.TransferFunctionNumDen([loop.kp[i], loop.ki[i]], [1, 0]), error))
        if loop.limit:
            u[i] = block(blocks.Function(lambda v: min(max(v, -loop.limit), loop.limit)), u[i])
    for i, j, g in loop.elements():  # a delay after its lag carries no jump, which is PathSim's better case
        lag = block(blocks.TransferFunctionNumDen(list(g.num), list(g.den)), u[j])
        wires.append(Connection(block(blocks.Delay(g.delay), lag), y[i][j]))
    scope = block(blocks.Scope(), *y)
    simulation = Simulation(parts, wires, dt=step, Solver=RK4, log=False)

    def run():
        simulation.run(loop.until, reset=True)
        times, outputs = scope.read()
        return np.array(times)[times <= loop.until], np.array(outputs)[:, times <= loop.until]

    return run


def control(loop, order):
    import control as ct

    def run():
        parts = [ct.ss(ct.tf(g.num, g.den)) * ct.ss(ct.tf(*ct.pade(g.delay, order))) for _, _, g in loop.elements()]
        one, eye = np.ones((loop.n, 1)), np.eye(loop.n)
        plant = np.kron(eye, one.T) * ct.append(*parts) * np.kron(one, eye)
        pi = ct.append(*(ct.ss(0, 1, ki, kp) for kp, ki in zip(loop.kp, loop.ki, strict=True)))
        t = np.linspace(0, loop.until, 2001)
        steps = ct.step_response(ct.feedback(plant * pi, eye), t).outputs
        shifts = [round(start / t[1]) for start in loop.starts]
        return t, sum(np.pad(steps[:, j], ((0, 0), (k, 0)))[:, : len(t)] for j, k in enumerate(shifts))

    return run


def bdsim(loop, order=3):
    import control as ct
    from bdsim import BDSim

    sim = BDSim(sysargs=False, banner=False, toolboxes=False, graphics=False, progress=False, quiet=True, hold=False)
    bd = sim.blockdiagram()
    y, u = [bd.SUM("+" * loop.n) for _ in range(loop.n)], []
    for i in range(loop.n):
        error = bd.SUM("+-")
        bd.connect(bd.STEP(T=float(loop.starts[i]), off=0.0, on=1.0), error[0])
        bd.connect(y[i], error[1])
        u.append(bd.LTI_SISO([loop.kp[i], loop.ki[i]], [1, 0]))
        bd.connect(error, u[i])
    for i, j, g in loop.elements():
        num, den = ct.pade(g.delay, order)
        element = bd.LTI_SISO(np.polymul(g.num, num), np.polymul(g.den, den))
        bd.connect(u[j], element)
        bd.connect(element, y[i][j])
    with contextlib.redirect_stdout(io.StringIO()):
        bd.compile()

    def run():
        with contextlib.redirect_stdout(io.StringIO()):
            out = sim.run(bd, loop.until, watch=y)
        return out.t, np.array(out.y).reshape(len(out.t), -1).T

    return run


def jitcdde(loop, tolerance, *, sweep=False):
    """With `sweep`, for first-order elements: run(gains, lags, delays) gives each loop's IAE, with no compiling."""
    import symengine
    from jitcdde import jitcdde, t, y

    n, elements = loop.n, loop.elements()
    symbols = [symengine.symbols(f"{stem}0:{n * n}") for stem in "ktd"]
    models = [tf2ss(g.num, g.den)[:3] for _, _, g in elements]
    first = n + np.cumsum([0, *(len(a) for a, _, _ in models)])
    delays = symbols[2] if sweep else [g.delay for _, _, g in elements]

    def output(i, when):
        if sweep:
            return sum(y(n + i * n + j, when) for j in range(n))
        row = range(i * n, i * n + n)
        return sum(c * y(first[e] + k, when) for e in row for k, c in enumerate(models[e][2][0]) if c)

    def error(i, when):
        return symengine.Piecewise((1, when >= loop.starts[i]), (0, True)) - output(i, when)

    rates = [loop.ki[i] * error(i, t) for i in range(n)]
    for e, (_, j, _) in enumerate(elements):
        u = loop.kp[j] * error(j, t - delays[e]) + y(j, t - delays[e])
        if loop.limit:
            u = symengine.Max(symengine.Min(u, loop.limit), -loop.limit)
        a, b, _ = models[e]
        if sweep:
            rates.append((symbols[0][e] * u - y(n + e)) / symbols[1][e])
        else:
            rates += [sum(v * y(first[e] + k) for k, v in enumerate(a[r])) + b[r, 0] * u for r in range(len(a))]
    rates += [abs(error(i, t)) for i in range(n * sweep)]
    longest = 2 * max(g.delay for _, _, g in elements)
    dde = jitcdde(rates, control_pars=sum(symbols, ()) if sweep else (), max_delay=longest, verbose=False)
    with contextlib.redirect_stdout(io.StringIO()), contextlib.chdir(Path(dde._tmpfile())):
        dde.compile_C(simplify=False)

    def run(*parameters):
        dde.purge_past()
        dde.constant_past(np.zeros(len(rates)))
        dde.set_integration_parameters(atol=tolerance, rtol=tolerance, first_step=0.01, min_step=1e-14, max_step=5)
        if sweep:
            dde.set_parameters(*np.concatenate(parameters))
        dde.initial_discontinuities_handled = True
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if sweep:
                return dde.integrate(loop.until)[-n:]
            states = np.array([np.zeros(len(rates)), *(dde.integrate(time) for time in loop.times[1:])])
        parts = [states[:, first[e] : first[e + 1]] @ models[e][2][0] for e in range(n * n)]
        return loop.times, np.reshape(parts, (n, n, -1)).sum(axis=1)

    return run
