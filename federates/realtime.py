"""Holds the μPMUs to the wall clock. The other federates wait for them, so the whole run keeps that pace."""

import gc
import math
import time as wall
from collections import Counter
from itertools import accumulate

from federates.federate import INSTANT, Federate
from federates.messages import CLOCK, PACE, Clock, Mail, Pace
from synchrophasors.server import StreamServer

_BIN_MS = 0.05
_MOST_BINS = 100_000


class Paced:
    """Steps `pmu` at each step's deadline. The grid has solved by then, so its work is not in the delay.

    Time zero is the next whole UTC second. A step misses its deadline if it ends over `tolerance` late.
    """

    def __init__(self, pmu: Federate, end: float, tolerance: float, server: StreamServer | None) -> None:
        self.inputs = tuple(topic for topic in pmu.inputs if topic is not CLOCK)
        self.outputs = (*pmu.outputs, PACE)
        self._pmu, self._end, self._tolerance, self._server = pmu, end, tolerance, server
        self._epoch = self._start = 0.0
        self._lateness: Counter[int] = Counter()
        self._missed = 0
        self._most_late = 0.0

    def step(self, time: float, inputs: Mail) -> Mail:
        if time == 0:
            gc.freeze()  # a sweep over all that has been imported would cost several frames
            now = wall.time()
            self._epoch = float(math.ceil(now))
            self._start = wall.perf_counter() + self._epoch - now
            inputs = {**inputs, CLOCK: Clock(time, self._epoch)}
        deadline = self._start + time
        wall.sleep(max(deadline - wall.perf_counter(), 0))
        outputs = self._pmu.step(time, inputs)
        late = wall.perf_counter() - deadline
        self._lateness[min(math.ceil(1e3 * late / _BIN_MS), _MOST_BINS)] += 1
        self._missed += late > self._tolerance
        self._most_late = max(self._most_late, late)
        return {**outputs, PACE: self._pace(time)} if time + INSTANT >= self._end else outputs

    def _pace(self, time: float) -> Pace:
        steps, bins = self._lateness.total(), sorted(self._lateness)
        counts = accumulate(self._lateness[number] for number in bins)
        p99 = next(number for number, count in zip(bins, counts, strict=True) if count >= 0.99 * steps)
        most_ms = 1e3 * self._most_late
        dropped = self._server.dropped_clients if self._server else 0
        p99_ms = min(p99 * _BIN_MS, most_ms)
        return Pace(time, self._epoch, steps, self._missed, round(p99_ms, 2), round(most_ms, 2), dropped)
