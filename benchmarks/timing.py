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


def in_turn(works, rounds):
    """The least wall time of each work. They take turns, so that a slow spell of the machine falls on all."""
    times = [[best(work, 0)[0] for work in works] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def show(title, header, rows):
    print(f"\n{title}")
    print_table(header, [[float(f"{cell:.3g}") if isinstance(cell, float) else cell for cell in row] for row in rows])
