"""Sweeps, growth with size, and start-up: python benchmarks/scaling.py (needs the `peers` extra and Linux)."""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial

import numpy as np
import peers
from timing import best, in_turn, show

import crossloop as cl


def sweeps():
    loop = peers.read("wood_berry")
    run = partial(cl.sweep, loop.diagram, spread=0.2)
    small = run(samples=32)
    few, one, two = in_turn([partial(run, workers=w, samples=n) for w, n in ((1, 512), (1, 8192), (2, 8192))], 6)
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


def memory(run):
    """The most bytes held by Python and the kernel."""
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth():
    run, rows = partial(cl.simulate, peers.read("wood_berry").diagram), []
    pairs = {
        "steps, 20,000 to 200,000": [partial(run, dt=dt) for dt in (0.01, 0.001)],
        "elements, 9 to 100": [partial(cl.simulate, square(n)) for n in (3, 10)],
        "elements, 81 to 900": [partial(cl.simulate, square(n)) for n in (9, 30)],
        "length, metrics only": [partial(run, dt=0.1, until=until, record=[]) for until in (2e3, 2e4)],
    }
    for name, (small, large) in pairs.items():
        short, long = in_turn([small, large], 20)
        rows.append([name, 1e3 * long, long / short, memory(large) / memory(small)])
    show("Ten times the ...", ("", "ms for the larger", "time ratio", "memory ratio"), rows)


def start_up():
    def python(*arguments, **environment):
        command = [sys.executable, *arguments]
        return partial(subprocess.run, command, check=True, capture_output=True, env=os.environ | environment)

    run = ("-m", "crossloop", "run", str(peers.EXAMPLES / "wood_berry.toml"))
    works = [python("-c", "import numpy, scipy.linalg, networkx, numba"), python(*run), python(*run[:2], "--help")]
    with tempfile.TemporaryDirectory() as empty:
        times = [*in_turn(works, 10), best(python(*run, NUMBA_CACHE_DIR=empty), 0)[0]]
    names = ("imports alone", "run", "--help", "first-ever run")
    show(
        "Whole process",
        ("", "s", "times the imports"),
        [[n, t, t / times[0]] for n, t in zip(names, times, strict=True)],
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("sweeps", "growth", "start_up"):
        {"sweeps": sweeps, "growth": growth, "start_up": start_up}[part]()
