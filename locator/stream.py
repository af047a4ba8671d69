"""The locator as its users meet it: frames in, located faults out.

A stream goes through these states:

    STARTING ──a few frames──▶ STEADY ──a channel departs──▶ CHANGING ──a sure fault──▶ FAULTED
                                  ▲                             │                          │
                                  └──────── it has settled ─────┴── it is gone, or old ────┘
    any ──a switch moves──▶ SWITCHING ──the filters have passed it──▶ STARTING, or STEADY if it only opened
"""

import math
import time
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from feeders.network.model import Network
from locator import thresholds
from locator.measurement.detection import Baseline, Change, Departure
from locator.priors import least_current
from locator.results import Finding, Location, Settings, Status
from locator.standing_faults import StandingFaults
from locator.trusted_network import OpenPoints, TrustedNetwork
from locator.zone_search import Occasion, Search
from synchrophasors.channels import Channel, Frame

_MOST_FRAMES = 32  # more frames of one fault refine nothing
_LONGEST_CHANGE = 10.0  # s; by then the loads have moved too far from those before it
_LONGEST_UNREST = 256  # frames of a change that never comes to rest
_AUDIT_INTERVAL = 1.0  # s between second chances for a channel that is left out
_LEAST_STEP = 0.1  # of the least fault current, which starts a change
_TRANSIENT = "no frame lies wholly within the fault, so it may be on a line near the candidates"


class _State(Enum):
    STARTING = auto()  # no frames show what healthy looks like, so a fault may be there already
    STEADY = auto()  # the frames follow their baseline
    CHANGING = auto()  # they have left it, and are weighed against the frames before
    FAULTED = auto()  # a fault stands; the frames before it stay the reference for whatever follows
    SWITCHING = auto()  # the μPMUs' filters straddle a switch's move


class Locator:
    """Detects and locates faults on `network`, from frames whose values follow `channels`."""

    def __init__(
        self, network: Network, channels: Sequence[Channel], settings: Settings | None = None
    ) -> None:
        self._settings = settings or Settings()
        self._network = TrustedNetwork(network, channels, self._settings)
        self._sensors = self._network.sensors
        self._least_steps = _LEAST_STEP * least_current(
            self._settings.min_fault_current, self._sensors.base_volts
        )
        self.reset()

    @property
    def warnings(self) -> list[str]:
        """One line for each wrong channel that was left out so far, and for each that was taken back."""
        return self._network.warnings

    @property
    def undecided(self) -> list[str]:
        """Why the frames so far may hide a fault. Where this is empty, no finding means no fault."""
        return list(self._undecided)

    @property
    def has_fault(self) -> bool:
        """Whether a fault that is more than possible has been found, and has not been seen to go."""
        return bool(self._standing)

    def reset(self) -> None:
        """Forget the stream, any switching and any wrong channels, but not the work done on the network."""
        self._network.reset()
        self._state = self._after_switching = _State.STARTING
        self._baseline = Baseline(self._sensors, self._least_steps)
        self._change: Change | None = None
        self._standing = StandingFaults()
        self._findings: deque[Finding] = deque()
        self._undecided: dict[str, None] = {}
        self._switchings: deque[tuple[float, OpenPoints, frozenset[str]]] = deque()
        self._reported_off: frozenset[str] = frozenset()
        self._blind_until = self._audit_at = -math.inf
        self._stage, self._has_reference = 0, True

    def locate(self, during: Sequence[Frame], before: Sequence[Frame] = ()) -> Location | None:
        """The heaviest fault in frames of which none is transient, or None if they show none."""
        if not during:
            raise ValueError("there are no frames to locate a fault in")
        occasion = Occasion.CHANGE if before else Occasion.SNAPSHOT
        found = self._network.search(during, before, occasion, wants_all=False)
        self._undecided = dict.fromkeys(found.undecided)
        return found.faults[0] if found.faults else None

    def switch(
        self, time: float, open_points: Mapping[tuple[str, str], str], dg_off: Collection[str] = ()
    ) -> None:
        """Report the open phases of every open line end, by line and bus, and the DG that is off line.

        They hold from `time`, on the frames' clock; frames still on their way are judged as before.
        """
        self._switchings.append((time, frozenset(open_points.items()), frozenset(dg_off)))

    def watch(self, frame: Frame) -> Finding | None:
        """Take the stream's next frame. Returns a finding when a fault is first located or refined.

        Of two findings at once, the second comes with the next frame.
        """
        if len(frame.values) != len(self._sensors.channels):
            raise ValueError(
                f"every frame must have one value for each of {len(self._sensors.channels)} channels"
            )
        if self._switchings:
            self._follow_switches(frame.time)
        if self._state is _State.SWITCHING and frame.time >= self._blind_until:
            self._state = self._after_switching
        if self._state is not _State.SWITCHING and np.count_nonzero(np.isfinite(frame.values)):
            departure = self._baseline.departure(frame.values)
            size = self._baseline.size(departure)
            if self._change is None and size > 1:
                self._begin_change()
            if self._change:
                self._follow_change(self._change, frame, size)
            else:
                self._follow_baseline(frame, departure)
        return self._findings.popleft() if self._findings else None

    def finish(self) -> Finding | None:
        """Make the most of the frames that remain at a recording's end. Call it until it returns None."""
        if self._change:
            self._end_change()
        elif self._state is _State.STARTING:
            self._inspect()
        return self._findings.popleft() if self._findings else None

    def _follow_baseline(self, frame: Frame, departure: Departure) -> None:
        self._network.dg_off = self._reported_off
        self._baseline.accept(frame, departure)
        if len(self._baseline.frames) < thresholds.FEW_FRAMES:
            return
        if self._state is _State.STARTING:
            self._inspect()
        elif self._network.left_out and not self._standing and frame.time >= self._audit_at:
            self._audit(list(self._baseline.frames)[-thresholds.FEW_FRAMES :])

    def _audit(self, frames: list[Frame]) -> None:
        self._audit_at = frames[-1].time + _AUDIT_INTERVAL
        self._network.audit(frames)

    def _inspect(self) -> None:
        """Look for wrong channels, and for a fault that was there from the first frame."""
        self._state, frames = _State.STEADY, list(self._baseline.frames)
        if not frames:
            self._undecided |= dict.fromkeys(
                self._network.blind_spots(np.zeros_like(self._sensors.is_voltage))
            )
            return
        # After a closing, frames that will not hold still are a fault's, and no ground to judge channels.
        if len(frames) >= thresholds.FEW_FRAMES or not self._stage:
            self._audit(frames)
        self._stage += 1
        started = time.perf_counter()
        self._note(self._network.search(frames, (), Occasion.START), frames[0].time, len(frames), started)

    def _begin_change(self) -> None:
        is_unsteady_start = self._state is _State.STARTING
        if is_unsteady_start:
            self._inspect()
        # A baseline that holds a fault is no reference, so such frames are weighed by themselves.
        self._has_reference = not self._standing
        self._stage += self._has_reference or not is_unsteady_start
        self._state, self._change = _State.CHANGING, Change(self._baseline, self._settings.window)

    def _follow_change(self, change: Change, frame: Frame, size: float) -> None:
        if change.starts_a_stage(frame):
            self._weigh(change, change.clean(is_ending=True))
            change.next_stage()
            self._stage += 1
        change.add(frame, size)
        during = change.clean()
        is_old = frame.time > change.start + _LONGEST_CHANGE
        if is_old or (self._state is _State.CHANGING and change.count > _LONGEST_UNREST):
            self._weigh(change, during or [frame])
            self._settle(during or [frame])
        elif max(2 * change.weighed, change.least_frames) <= len(during) <= _MOST_FRAMES:
            has_fault = self._weigh(change, during)
            if self._standing and has_fault:
                self._state = _State.FAULTED
            elif len(during) >= (_MOST_FRAMES if has_fault else thresholds.FEW_FRAMES):
                self._settle(during)

    def _weigh(self, change: Change, during: list[Frame], is_transient: bool = False) -> bool:
        """Search the latest stage's frames, unless that has been done. Returns whether they show a fault."""
        if len(during) <= change.weighed or change.weighed >= _MOST_FRAMES:
            return False
        if not (self._has_reference or change.weighed):
            self._network.dg_off = self._reported_off  # no earlier frames hold the units that have tripped
        change.weighed, started = len(during), time.perf_counter()
        if self._has_reference:
            found = self._network.search(during, change.before(), Occasion.CHANGE)
        else:
            found = self._network.search(during, (), Occasion.START)
        if is_transient:
            found.faults = [_roughly(each) for each in found.faults[:1]]
        self._note(found, change.inception, len(during), started)
        return bool(found.faults)

    def _note(self, found: Search, inception: float, frames: int, started: float) -> None:
        compute_ms = 1e3 * (time.perf_counter() - started)
        self._findings += self._standing.news(found.faults, self._stage, inception, frames, compute_ms)
        self._undecided |= dict.fromkeys(found.undecided)

    def _settle(self, during: list[Frame]) -> None:
        """Take the feeder as it now is for the new baseline."""
        settled = during[len(during) // 2 :]
        if not (self._standing and self._network.search(settled, (), Occasion.START).faults):
            self._standing.clear()
        self._state, self._change = _State.STEADY, None
        self._network.dg_off = self._reported_off
        self._baseline.restart(settled)

    def _end_change(self) -> None:
        change = self._change
        if change and (during := change.clean()):
            self._weigh(change, during)
        elif change and not self._standing:
            self._weigh(change, [change.greatest], is_transient=True)
        self._state, self._change = _State.STEADY, None

    def _follow_switches(self, now: float) -> None:
        reach = self._settings.window / 2
        while self._switchings and now > self._switchings[0][0] - reach + (
            thresholds.INSTANT if reach else -thresholds.INSTANT
        ):
            moved_at, open_points, dg_off = self._switchings.popleft()
            if dg_off != self._reported_off and self._state is _State.FAULTED and self._change:
                self._change.expect_step()
            self._reported_off = dg_off
            if open_points == self._network.open_points:
                continue
            pending = self._after_switching if self._state is _State.SWITCHING else self._state
            self._end_change()
            has_closed = not dict(self._network.open_points).items() <= dict(open_points).items()
            self._after_switching = (
                _State.STARTING if has_closed or pending is _State.STARTING else _State.STEADY
            )
            self._state, self._blind_until = _State.SWITCHING, moved_at + reach - thresholds.INSTANT
            self._network.open_points = open_points
            self._baseline.restart()
            if has_closed:
                self._standing.clear()


def _roughly(found: Location) -> Location:
    """A fault that a fuse ends within the filters' window shows its phases and its zone, and little more."""
    status: Status = "possible" if found.status == "possible" else "unlocated"
    return replace(found, status=status, notes=(*found.notes, _TRANSIENT))
