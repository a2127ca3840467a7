"""How often fitted parameters lie within their reported uncertainty, and what a million rows cost.

python benchmarks/fitting.py coverage [PARAMETERS]
python benchmarks/fitting.py million
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import crossloop as cl

NOISES = {"white": [1], "AR(1), 0.9": [1, -0.9], "two lags, 0.8": [1, -1.6, 0.64], "AR(1), 0.98": [1, -0.98]}


def response(t, times, sizes, gain, lag, delay):
    """The closed form for steps into a first-order element."""
    return -gain * np.expm1(-np.maximum(t[:, None] - times - delay, 0) / lag) @ sizes


def random_test(rng, size, noise, rows=600):
    """Overlapping steps into a random first-order plant: the columns, and (gain, lag, delay) for each element."""
    t = np.arange(float(rows))
    moves = [(rng.choice(t[10:-40], 6, replace=False), rng.permutation([1.0, -1.0] * 3)) for _ in range(size)]
    truth = rng.uniform([0.5, 8, 1], [2, 40, 15], (size, size, 3))
    truth[..., 0] *= rng.choice([-1, 1], (size, size))
    data = {"t": t} | {f"u{j}": 50 + (t[:, None] >= times) @ sizes for j, (times, sizes) in enumerate(moves)}
    for i in range(size):
        spread = np.linalg.norm(lfilter([1], noise, np.eye(1, 2000)[0]))
        disturbance = lfilter([0.1 / spread], noise, rng.standard_normal(rows + 500))[500:]
        data[f"y{i}"] = 20 + disturbance + sum(response(t, *moves[j], *truth[i, j]) for j in range(size))
    return data, truth


def errors(seed, size, noise):
    """Each element's errors of gain, sum of lags and delay, in standard deviations; infinite if it was set to 0."""
    data, truth = random_test(np.random.default_rng(seed), size, noise)
    with warnings.catch_warnings(action="ignore", category=cl.CrossloopWarning):
        found = cl.fit(data, inputs=[f"u{j}" for j in range(size)], outputs=[f"y{i}" for i in range(size)])
    for element, true in zip(sum(found.elements, []), truth.reshape(-1, 3), strict=True):
        sd = list(found.plant.uncertainty.get(element["name"], {}).values())
        yield abs(true - [element["gain"], element["total_lag"], element["delay"]]) / sd if sd else np.full(3, np.inf)


def coverage(parameters=216):
    """Seeded tests, enough to give about this many parameters for each size of plant and kind of noise."""
    print("| Plant | Noise | Parameters | Within 1 sd (68%) | Within 2 sd (95%) | Gain, lag, delay within 2 sd |")
    print("|---|---|---|---|---|---|")
    for size in 2, 3:
        for k, (name, noise) in enumerate(NOISES.items()):
            z = np.array(
                [row for seed in range(parameters // size**2 // 3) for row in errors([seed, size, k], size, noise)]
            )
            each = ", ".join(f"{share:.0%}" for share in (z < 2).mean(0))
            print(f"| {size}x{size} | {name} | {z.size} | {(z < 1).mean():.0%} | {(z < 2).mean():.0%} | {each} |")


def million(rows=1_000_000):
    """Wood and Berry's column, 2x2, through the command line. Peak memory is measured as Linux reports it."""
    rng, t = np.random.default_rng(0), np.arange(rows) / 60
    plant = np.array([[(12.8, 16.7, 1), (-18.9, 21, 3)], [(6.6, 10.9, 7), (-19.4, 14.4, 3)]])
    times, sizes = np.sort(rng.choice(t[:-1000], (2, 20))), np.tile([1.0, -1.0], 10)
    inputs = [np.append(0, np.cumsum(sizes))[own.searchsorted(t, "right")] for own in times]
    parts = np.array_split(t, 100)
    outputs = [
        np.concatenate([sum(response(part, times[j], sizes, *row[j]) for j in range(2)) for part in parts])
        + 0.2 * rng.standard_normal(rows)
        for row in plant
    ]
    stamps = np.datetime64("2024-03-05T00:00:00") + np.arange(rows)
    for name, clock, jitter in ("numeric times", t, 0), ("timestamps, noisy inputs", stamps, 0.001):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "long.csv")
            columns = [u + jitter * rng.standard_normal(rows) for u in inputs] + outputs
            with path.open("w") as file:
                file.write("time (min),u1,u2,y1,y2\n")
                file.writelines(map("{},{:.4f},{:.4f},{:.4f},{:.4f}\n".format, clock, *columns))
            options = ["--inputs", "u1,u2", "--outputs", "y1,y2", "--time-unit", "min", "--json"]
            start = time.perf_counter()
            child = subprocess.Popen([sys.executable, "-m", "crossloop", "fit", path, *options], stdout=subprocess.PIPE)
            report, usage = json.load(child.stdout), os.wait4(child.pid, 0)[2]
        found = [[[element[key] for key in ("gain", "lag", "delay")] for element in row] for row in report["elements"]]
        print(
            f"{name}: {time.perf_counter() - start:.0f} s ({usage.ru_utime + usage.ru_stime:.0f} s of processor time), "
            f"{usage.ru_maxrss / 1024:.0f} MB at the peak, largest error {abs(found / plant - 1).max():.2%}"
        )


if __name__ == "__main__":
    if sys.argv[1:2] not in (["coverage"], ["million"]):
        sys.exit(__doc__)
    {"coverage": coverage, "million": million}[sys.argv[1]](*map(int, sys.argv[2:]))
