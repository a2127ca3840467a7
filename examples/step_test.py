"""Makes step_test.csv: a synthetic four-hour step test on a known plant, as a historian would export it.

Fit it with

    crossloop fit examples/step_test.csv --inputs Reflux,Steam --outputs Top,Bottom --time-unit min --out plant.toml
"""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

# Gain (degC per %), lag (min) and delay (min), with a row for each temperature and a column for each valve.
PLANT = [
    [(-0.85, 14.0, 1.7), (0.60, 19.0, 4.2)],
    [(-0.45, 11.0, 6.3), (1.10, 12.5, 2.4)],
]
VALVES = [(48.0, {10: 4, 70: -8, 130: 4, 185: 3}), (55.0, {40: 3, 95: -6, 160: 5, 205: -2})]  # start, {minute: move}
TEMPERATURES = [78.0, 104.0]
NOISE = 0.08


def text() -> str:
    t = np.arange(0, 240.5, 0.5)
    rng = np.random.default_rng(0)
    columns = [start + sum(size * (t >= when) for when, size in moves.items()) for start, moves in VALVES]
    for start, row in zip(TEMPERATURES, PLANT, strict=True):
        y = start + NOISE * rng.standard_normal(len(t))
        for (gain, lag, delay), (_, moves) in zip(row, VALVES, strict=True):
            for when, size in moves.items():
                y += gain * size * (1 - np.exp(-np.maximum(t - when - delay, 0) / lag))
        columns.append(y)
    lines = ["Time,Reflux (%),Steam (%),Top (degC),Bottom (degC)"]
    for minute, reflux, steam, top, bottom in zip(t, *columns, strict=True):
        stamp = datetime(2025, 3, 18, 8) + timedelta(minutes=minute)
        lines.append(f"{stamp},{reflux:.1f},{steam:.1f},{top:.2f},{bottom:.2f}")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_suffix(".csv").write_text(text(), newline="\n")
