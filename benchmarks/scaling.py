"""Sweeps, growth with size, and start-up: python benchmarks/scaling.py (needs the `peers` extra and Linux)."""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial

import numpy as np
import peers
from timing import best, show

import crossloop as cl


def sweeps():
    loop = peers.read("wood_berry")
    run = partial(cl.sweep, loop.diagram, spread=0.2)
    small = run(samples=32)
    cases = (1, 512), (1, 8192), (2, 8192)  # taken in turn, so that a slow spell of the machine falls on all
    few, one, two = np.min(
        [[best(partial(run, workers=w, samples=n), 0)[0] for w, n in cases] for _ in range(6)], axis=0
    )
    each = float(one - few) / (8192 - 512)
    nominal = np.array([[g.gain, g.den[0], g.delay] for _, _, g in loop.elements()]).T
    names = [[f"g{i + 1}{j + 1}.{part}" for i, j, _ in loop.elements()] for part in ("gain", "lag", "delay")]
    stable = [k for k, verdict in enumerate(small["stable"]) if verdict]
    plants = [nominal * [[small[name][k] for name in row] for row in names] for k in stable]
    exact = []
    for gains, lags, delays in plants:
        for (i, j, _), *numbers in zip(loop.elements(), gains, lags, delays, strict=True):
            (d := loop.diagram)[f"g{i + 1}{j + 1}"] = cl.TF(cl.tf([numbers[0]], [numbers[1], 1], numbers[2]))
        exact.append(sum(m.iae for m in cl.simulate(d, record=[], tolerance=1e-11).metrics.values()))

    def error(values):
        return float(np.median(abs(np.array(values) / exact - 1)))

    rows = [["Crossloop, with stability", 1e3 * each, error(small["iae"][stable]), 1.0]]
    for tolerance in (1e-5, 1e-7, 1e-8, 1e-9, 1e-10):
        peer = peers.jitcdde(peers.read("wood_berry"), tolerance, sweep=True)
        seconds, values = best(lambda peer=peer: [peer(*plant).sum() for plant in plants])
        seconds /= len(plants)
        rows.append([f"JiTCDDE, tolerance {tolerance:g}", 1e3 * seconds, error(values), seconds / each])
    show("One more sample of Wood-Berry, on one core", ("", "ms", "median error in IAE", "times Crossloop's"), rows)
    print(f"two cores against one: {one / two:.2f}")


def square(n):
    random = np.random.default_rng(n)
    gain = np.eye(n) + random.uniform(-0.5, 0.5, (n, n)) / n
    plant = [[cl.tf([k], [random.uniform(5, 20), 1], random.integers(2, 17) / 2) for k in row] for row in gain]
    y, u = (tuple(f"{stem}{i}" for i in range(n)) for stem in "yu")
    d = cl.Diagram(until=300, record=y, score=[f"e{i}" for i in range(n)])
    for i in range(n):
        d[f"e{i}"] = cl.Step(10 * (i % 3))() - d[y[i]]
        d[u[i]] = cl.PID(kp=0.5, ki=0.04)(f"e{i}")
    d[y] = cl.Plant(plant) @ d[u]
    return d


def cost(diagram, **options):
    """Seconds, and the most bytes held by Python and the kernel."""
    run = partial(cl.simulate, diagram, **options)
    seconds = best(run)[0]
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak])


def growth():
    d = peers.read("wood_berry").diagram
    pairs = {
        "steps, 20,000 to 200,000": (cost(d, dt=0.01), cost(d, dt=0.001)),
        "elements, 9 to 100": (cost(square(3)), cost(square(10))),
        "elements, 81 to 900": (cost(square(9)), cost(square(30))),
        "length, metrics only": (cost(d, dt=0.1, until=2e3, record=[]), cost(d, dt=0.1, until=2e4, record=[])),
    }
    rows = [[name, 1e3 * b[0], *map(float, b / a)] for name, (a, b) in pairs.items()]
    show("Ten times the ...", ("", "ms for the larger", "time ratio", "memory ratio"), rows)


def start_up():
    def timed(*arguments, seconds=8, **environment):
        command = [sys.executable, *arguments]
        return best(
            lambda: subprocess.run(command, check=True, capture_output=True, env=os.environ | environment), seconds
        )[0]

    run = ("-m", "crossloop", "run", str(peers.EXAMPLES / "wood_berry.toml"))
    imports = timed("-c", "import numpy, scipy.linalg, networkx, numba")
    with tempfile.TemporaryDirectory() as empty:
        times = {"imports alone": imports, "run": timed(*run), "--help": timed("-m", "crossloop", "--help", seconds=2)}
        times["first-ever run"] = timed(*run, seconds=0, NUMBA_CACHE_DIR=empty)
    show("Whole process", ("", "s", "times the imports"), [[name, t, t / imports] for name, t in times.items()])


if __name__ == "__main__":
    for part in sys.argv[1:] or ("sweeps", "growth", "start_up"):
        {"sweeps": sweeps, "growth": growth, "start_up": start_up}[part]()
