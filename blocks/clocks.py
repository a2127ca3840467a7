"""A column of timestamps as seconds from its first row."""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterable

import numpy as np

from . import cells
from .errors import CrossloopError

DAY = 86400.0
FORMATS = (*cells.ORDERS, "h:m", "m:s", "serial")


class Stamps:
    """Collects timestamps. Which part of a date is the day can only be told once all of them are in."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.dates: dict[str, int] = {}
        self.date_of, self.clocks = array("i"), array("d")
        self.short = True

    def extend(self, texts: Iterable[str]) -> None:
        for when, clock, short in map(cells.stamp, texts):
            self.date_of.append(self.dates.setdefault(when, len(self.dates)))
            self.clocks.append(clock)
            self.short &= short or math.isnan(clock)

    def seconds(self, form: str | None, lines: np.ndarray, notes: list[str]) -> np.ndarray:
        """The times, with NaN for a cell that is no timestamp."""
        clocks, date_of = np.array(self.clocks), np.array(self.date_of)
        if self.kind == "clock":
            clocks[date_of != self.dates.get("", -1)] = np.nan
            return self._undated(clocks, form, notes)
        orders = [form] if form in cells.ORDERS else cells.ORDERS
        readings = {}
        for order in map(str, orders):
            days = np.array([cells.day(when, order) for when in self.dates])[date_of]
            first = np.argmax(days > 0)
            readings[order] = (days - days[first]) * DAY + np.nan_to_num(clocks) - np.nan_to_num(clocks[first])

        def faults(order: str) -> tuple[int, int, bool]:
            steps = np.diff(readings[order][np.isfinite(readings[order])])
            return -len(steps), min((steps < 0).sum(), (steps > 0).sum()), order == "ymd" and steps.any() and uneven

        # A two-digit year comes first only if no other reading is possible, or if that alone keeps the rows close.
        spans = {order: np.nanmax(abs(times), initial=0) for order, times in readings.items()}
        uneven = spans.get("ymd", 0) > min(spans.values())
        best, *others = sorted(readings, key=faults)
        for other in others:
            differ = abs(readings[best] - readings[other]) > 0
            if faults(other) == faults(best) and differ.any():
                row = int(np.argmax(differ))
                raise CrossloopError(
                    f"line {lines[row]}: the date '{list(self.dates)[date_of[row]]}' is ambiguous, as the day or the "
                    "month could come first; set time_format (--time-format) to dmy, mdy or ymd"
                )
        return readings[best]

    def _undated(self, clocks: np.ndarray, form: str | None, notes: list[str]) -> np.ndarray:
        turn = DAY
        if self.short and form == "m:s":
            clocks, turn = clocks / 60, 3600.0
        elif self.short and form != "h:m":
            notes.append("the times are read as hours:minutes; if they are not, set time_format (--time-format) to m:s")
        known = np.isfinite(clocks)
        if known.any():
            turn = 3600.0 if 3000 < clocks[known].max() < 3600 else turn  # spreadsheets show mm:ss.0 without the hour
            clocks[known] = np.unwrap(clocks[known], period=turn) if clocks[known].max() < turn else clocks[known]
            clocks -= clocks[known][0]
        return clocks
