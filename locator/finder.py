"""The locator as its users meet it: frames in, located faults out."""

import time
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from locator.analysis import Analysis
from locator.detection import Baseline, Change
from locator.location import Finding, Location, Settings
from locator.network import Network
from locator.observation import Meters
from locator.ordinary import least_current
from synchrophasors.channels import Channel, Frame

OpenPoints = frozenset[tuple[tuple[str, str], str]]

_MOST_FRAMES = 32  # more frames of one fault refine nothing
_FRAMES_TO_DISMISS = 4
_FRAMES_TO_INSPECT = 3


class Locator:
    """Detects and locates faults on `network`, from frames whose values follow `channels`.

    Attributes:
        warnings: one line for each wrong channel found so far. Such channels are left out.
    """

    def __init__(
        self, network: Network, channels: Sequence[Channel], settings: Settings | None = None
    ) -> None:
        self._network, self._settings = network, settings or Settings()
        known = set(network.channels({c.bus for c in channels} & set(network.base_volts)))
        if unknown := [channel.name for channel in channels if channel not in known]:
            raise ValueError(f"the feeder has no channel {', '.join(unknown[:5])}")
        if not channels:
            raise ValueError("a locator needs at least one channel")
        self._meters = Meters(network, channels, self._settings.noise)
        self._analysis = lru_cache(maxsize=8)(self._build_analysis)
        self.reset()
        self._analysis(self._open, self._off, np.ones(len(channels), dtype=bool).tobytes()).prepare()

    def reset(self) -> None:
        """Forget the stream and any switching, but not the work done on the network."""
        self.warnings: list[str] = []
        setting = self._settings.min_fault_current
        least = np.array([0.1 * least_current(setting, volts) for volts in self._meters.base_volts])
        self._baseline = Baseline(self._meters, least)
        self._open: OpenPoints = frozenset(self._network.open_points().items())
        self._off: frozenset[str] = frozenset()
        self._reports: deque[tuple[float, OpenPoints, frozenset[str]]] = deque()
        self._reported_off = self._off
        self._change: Change | None = None
        self._blind_until = -np.inf
        self._must_inspect = True
        self._is_wrong = np.zeros(len(self._meters.channels), dtype=bool)
        self._faults = 0
        self._standing: Collection[str] = ()

    def locate(self, during: Sequence[Frame], before: Sequence[Frame] = ()) -> Location | None:
        """Locate the fault in frames known to hold no blends, or return None if there is none."""
        if not during:
            raise ValueError("there are no frames to locate a fault in")
        return self._locate(during, before, loads_may_step=bool(before))

    def _locate(
        self, during: Sequence[Frame], before: Sequence[Frame], loads_may_step: bool
    ) -> Location | None:
        observation = self._meters.observe(self._checked(during), self._checked(before))
        usable = np.isfinite(observation.values).all(axis=0)
        if observation.has_history and (~usable & np.isfinite(observation.values[1])).mean() > 0.5:
            return self._locate(during, (), loads_may_step)
        if not observation.has_history:
            usable &= ~self._is_wrong
        if not usable.any():
            return None
        analysis = self._analysis(self._open, self._off, usable.tobytes())
        screening = analysis.screen(observation)
        notes = []
        if not self._standing and (mistakes := analysis.wrong_channels(screening)):
            for mistake in mistakes:
                usable[list(mistake.channels)] = False
                self._is_wrong[list(mistake.channels)] = True
                notes.append(
                    f"{mistake.message}, and is left out".replace("swapped, and is", "swapped, and are")
                )
            self.warnings += [note for note in notes if note not in self.warnings]
            if not usable.any():
                return None
            analysis = self._analysis(self._open, self._off, usable.tobytes())
            screening = analysis.screen(observation)
        location = analysis.locate(screening, loads_may_step)
        if location and self._settings.method == "paper":
            location = analysis.paper.locate(observation.values[1], observation.variance[1])
        return location and replace(location, notes=(*location.notes, *notes))

    def switch(
        self, time: float, open_points: Mapping[tuple[str, str], str], dg_off: Collection[str] = ()
    ) -> None:
        """Report the open phases of every open line end, by line and bus, and the DG that is off line.

        They hold from `time`, on the frames' clock; frames still on their way are judged as before.
        """
        self._reports.append((time, frozenset(open_points.items()), frozenset(dg_off)))

    def watch(self, frame: Frame) -> Finding | None:
        """Take the stream's next frame. Returns a finding when a fault is first located or refined."""
        self._checked([frame])
        finding = self._follow_switches(frame.time) if self._reports else None
        if frame.time < self._blind_until or not np.isfinite(frame.values).any():
            return finding
        baseline = self._baseline
        departure = baseline.departure(frame.values)
        size = baseline.size(departure)
        if self._change:
            return self._follow_change(self._change, frame, size)
        if size > 1:
            self._change = Change(list(baseline.frames), [frame], [size])
            return finding or self._judge_if_due(self._change)
        self._off = self._reported_off
        baseline.accept(frame, departure)
        if self._must_inspect and len(baseline.frames) >= _FRAMES_TO_INSPECT:
            return self._inspect()
        return finding

    def finish(self) -> Finding | None:
        """Make the most of the frames that remain at the end of a recording."""
        change, self._change = self._change, None
        if change is None:
            return self._inspect() if self._must_inspect and self._baseline.frames else None
        during = change.clean(self._settings.window)
        if len(during) <= change.judged and change.number is not None:
            return None
        if not during and change.number is None:
            during = [change.frames[int(np.argmax(change.sizes))]]
        return self._judge(change, during) if during else None

    def _checked(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        for frame in frames:
            if len(frame.values) != len(self._meters.channels):
                raise ValueError(
                    f"a frame has {len(frame.values)} values for {len(self._meters.channels)} channels"
                )
        return frames

    def _build_analysis(self, open_points: OpenPoints, off: frozenset[str], usable: bytes) -> Analysis:
        network = self._network
        if open_points != frozenset(network.open_points().items()):
            network = network.switched(dict(open_points))
        if off:
            network = replace(network, generators=tuple(g for g in network.generators if g.name not in off))
        return Analysis(network, self._meters, [bool(flag) for flag in usable], self._settings)

    def _follow_switches(self, now: float) -> Finding | None:
        finding, reach = None, self._settings.window / 2
        while self._reports and now > self._reports[0][0] - reach + 1e-4 * (1 if reach else -1):
            moved_at, open_points, self._reported_off = self._reports.popleft()
            if open_points == self._open:
                continue
            finding = (self.finish() if self._change else None) or finding
            # Closing may bring in a fault that no change will show.
            self._must_inspect |= bool(self._open - open_points)
            self._open, self._blind_until = open_points, moved_at + reach - 1e-4
            self._baseline.restart()
        return finding

    def _inspect(self) -> Finding | None:
        """Look for wrong channels, and for a fault that was there from the first frame."""
        self._must_inspect = False
        frames = list(self._baseline.frames)
        self.locate(frames, frames)
        started = time.perf_counter()
        location = self._locate(frames, (), loads_may_step=True)
        if location is None:
            self._standing = ()
            return None
        self._faults += 1
        return self._finding(self._faults, frames[0].time, location, len(frames), started)

    def _follow_change(self, change: Change, frame: Frame, size: float) -> Finding | None:
        finding = None
        if change.is_new_step(frame, self._baseline, self._settings.window):
            during = change.clean(self._settings.window)
            if len(during) > change.judged and (len(during) > 1 or not change.is_sudden):
                finding = self._judge(
                    change, during[:-1] if len(during) > 2 and not change.is_sudden else during
                )
            change.stage, change.judged = len(change.frames), 0
        change.frames.append(frame)
        change.sizes.append(size)
        return self._judge_if_due(change) or finding

    def _judge_if_due(self, change: Change) -> Finding | None:
        window, frames = self._settings.window, change.frames
        during = change.clean(window)
        # Two frames show how much a decaying offset still leaks in, where the second is worth its wait.
        is_fast = len(frames) > 1 and frames[-1].time - frames[-2].time < 0.011
        endless = len(frames) > 8 * _MOST_FRAMES
        if len(during) < max(2 * change.judged, 2 if is_fast and window else 1) and not endless:
            return None
        finding = self._judge(change, during or frames[-1:])
        if endless or len(during) >= (_MOST_FRAMES if finding else _FRAMES_TO_DISMISS):
            if finding is None and change.number is not None:
                self._standing = ()
            self._change = None
            self._baseline.restart(during[len(during) // 2 :])
        return finding

    def _judge(self, change: Change, during: list[Frame]) -> Finding | None:
        change.judged = len(during)
        started = time.perf_counter()
        location = self.locate(during, change.steady_before(self._settings.window))
        if location is None:
            return None
        if change.number is None:
            self._faults += 1
            change.number = self._faults
        return self._finding(change.number, change.inception, location, len(during), started)

    def _finding(self, number: int, stamp: float, location: Location, frames: int, started: float) -> Finding:
        return Finding(number, stamp, location, frames, 1e3 * (time.perf_counter() - started))
