"""What the benchmarks share."""

import time

from crossloop.commands.common import print_table


def best(work, seconds=1.0):
    """The least wall time of some calls, and the last result. Work that is slow runs once."""
    times = []
    while not times or sum(times) < seconds:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def show(title, header, rows):
    print(f"\n{title}")
    print_table(header, [[float(f"{cell:.3g}") if isinstance(cell, float) else cell for cell in row] for row in rows])
