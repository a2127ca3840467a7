"""The transport delay that bdsim lacks. bdsim reads the docstring to make the editor's form."""

import math
from bisect import bisect_right
from typing import Any

import numpy as np
from bdsim.block import ContinuousBlock

EDGE = 2e-6  # bdsim takes events less than 1e-6 apart as one


class Transport_Delay(ContinuousBlock):
    """The input as it was some time ago, interpolated in a record of it. The error falls with the square of the step.

    :param delay: the dead time, defaults to 1.0
    :type delay: float
    :param initial: the output until the dead time has passed, defaults to 0.0
    :type initial: float
    :param spacing: the step between recorded values, or 0 to choose one, defaults to 0.0
    :type spacing: float
    """

    nin = 1
    nout = 1

    def __init__(self, delay: float = 1.0, initial: float = 0.0, spacing: float = 0.0, **blockargs: Any) -> None:
        if not (delay > 4 * EDGE and (not spacing or spacing > 2 * EDGE)):
            raise ValueError(f"the delay and the spacing must be above {4 * EDGE:g}; use a shorter time unit")
        super().__init__(nstates=1, **blockargs)  # without a state, bdsim would take a loop through it as algebraic
        self.delay, self.initial, self.spacing = float(delay), float(initial or 0), float(spacing or 0)
        for name in ("delay", "initial", "spacing"):
            self.add_param(name, when="setup")
        self.reset()

    def reset(self) -> None:
        self._times: list[float] = []
        self._values: list[float] = []
        self._jumps: set[int] = set()
        self._peak = 0.0

    def start(self, simstate: Any) -> None:
        self.reset()
        # Halving keeps the instants of different delays together, and each instant restarts bdsim's integrator.
        step = self.spacing or simstate.tf / 500
        self._step = step / 2 ** max(0, math.ceil(math.log2(step / self.delay * (1 if self.spacing else 2))))
        self._ticks = 0
        simstate.declare_event(self._tick, EDGE)  # an event at 0 would be dropped

    def _tick(self, t: float, simstate: Any) -> None:
        if not self._ticks:  # by now every source has declared when it jumps
            for time, _, source in list(simstate.eventq._heap):
                if source is not None and not hasattr(source, "__self__"):
                    self._expect(time, simstate)
        self._record(t if self._ticks else 0.0, simstate)
        self._ticks += 1
        simstate.declare_event(self._tick, self._ticks * self._step)

    def _expect(self, t: float, simstate: Any) -> None:
        """Record both sides of a jump that the input may make."""
        if 2 * EDGE < t < simstate.tf and round(t / EDGE) not in self._jumps:
            self._jumps.add(round(t / EDGE))
            for side in (-EDGE, EDGE):
                simstate.declare_event(self._record, t + side)

    def _record(self, t: float, simstate: Any) -> None:
        if self._times and t <= self._times[-1]:
            return
        value = float(np.asarray(self.inport_values[0]).item())
        before, last = (self._times[-1], self._values[-1]) if self._times else (0.0, self.initial)
        self._times.append(t)
        self._values.append(value)
        self._peak = max(self._peak, abs(value))
        if t - before < 3 * EDGE and abs(value - last) > 1e-4 * self._peak:
            for block in self.bd.blocklist:
                if hasattr(block, "_expect"):
                    block._expect((t + before) / 2 + self.delay, simstate)

    def output(self, t: float, inputs: Any, x: Any) -> list[float]:
        times, values = self._times, self._values
        k = bisect_right(times, t - self.delay)
        if k in (0, len(times)):
            return [values[-1] if k else self.initial]
        share = (t - self.delay - times[k - 1]) / (times[k] - times[k - 1])
        return [float(values[k - 1] + share * (values[k] - values[k - 1]))]

    def deriv(self, t: float, inputs: Any, x: Any) -> np.ndarray:
        return np.zeros(1)
