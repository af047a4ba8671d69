"""The locator federate: C37.118 bytes in, fault reports out."""

from collections import deque
from typing import Any

from federates import messages as topics
from federates.case.utility import Utility
from federates.messages import Event, FaultReport, Mail, Switches
from locator import Finding, Locator
from locator.sites import sites_of
from synchrophasors.absences import Absences
from synchrophasors.stream import Concentrator, Decoder

_REMEMBERED_FRAMES = 512


class LocatorFederate:
    inputs: tuple[topics.Topic[Any], ...] = (topics.FRAMES, topics.SWITCHES)
    outputs: tuple[topics.Topic[Any], ...] = (topics.REPORT, topics.EVENTS["locator"])

    def __init__(self, utility: Utility, locator: Locator | None = None, is_joined: bool = False) -> None:
        """A `locator` of an earlier run on this utility saves the work on its network.

        If `is_joined`, its frames come from a `JoinedPmu`.
        """
        if is_joined:
            self.inputs = (topics.JOINED_FRAMES, topics.SWITCHES)
        self._remarks: list[str] = []
        self._decoder = Decoder(utility.channels, warn=self._remarks.append)
        self._concentrator = Concentrator(len(utility.channels), utility.wait)
        self._routes = utility.routes
        self._window = utility.locator.window
        self._absences = Absences(utility.channels, self._concentrator, utility.wait)
        self._locator = locator or Locator(utility.normal_network, utility.channels, utility.locator)
        self._locator.reset()
        self._arrivals: deque[tuple[float, float]] = deque(maxlen=_REMEMBERED_FRAMES)  # stamp and time
        self._reports: dict[int, FaultReport] = {}  # the latest of each number
        self._unsent: dict[int, Finding] = {}  # a step carries one report, so a second fault's waits
        self._warned = self._undecided = 0
        self._status_delay = utility.protection.status_delay
        self._open_points = utility.normal_network.open_points()
        self._late_closings: list[float] = []  # when each was heard of
        self._stay_open = {
            *self._open_points,
            *((x.line, x.bus) for x in utility.devices if x.type == "fuse"),
        }

    def step(self, time: float, inputs: Mail) -> Mail:
        if switches := topics.SWITCHES.among(inputs):
            self._hear(switches)
        for part in topics.JOINED_FRAMES.among(inputs) or self._decoder.feed(
            topics.FRAMES.among(inputs) or b""
        ):
            self._concentrator.add(part, time)
        mail: Mail = {}
        events = []
        for frame in self._concentrator.release(time):
            self._arrivals.append((frame.time, time))
            if finding := self._locator.watch(frame):
                self._unsent[finding.number] = finding
        if self._unsent and (finding := self._take_finding(time)) and not self._is_misinformed(finding):
            mail[topics.REPORT] = report = self._report_of(time, finding)
            events += _news(self._reports.get(report.number), report)
            self._reports[report.number] = report
        for kind, messages in self._new_remarks(time):
            for message in messages:
                events.append(Event(time, "locator", kind, {"message": message}))
        if events:
            mail[topics.EVENTS["locator"]] = events
        return mail

    def _hear(self, switches: Switches) -> None:
        points = switches.open_points
        if self._status_delay and not self._open_points.items() <= points.items():
            self._late_closings.append(switches.time)
        self._open_points = points
        self._locator.switch(switches.time, points, switches.dg_off)

    def _take_finding(self, time: float) -> Finding | None:
        """While a device stands open, a new fault waits for the switch states of its own time."""
        may_have_closed = self._status_delay and not self._stay_open.issuperset(self._open_points)
        for number, finding in self._unsent.items():
            is_informed = time >= finding.time + self._status_delay + self._window
            if is_informed or not may_have_closed or number in self._reports:
                return self._unsent.pop(number)
        return None

    def _is_misinformed(self, finding: Finding) -> bool:
        """Whether it began after a closing that was not yet known, whose load would pass for faults.

        The search that follows each closing finds a true fault again.
        """
        unaware = self._status_delay + self._window
        return any(heard - unaware <= finding.time < heard for heard in self._late_closings)

    def _new_remarks(self, time: float) -> tuple[tuple[str, list[str]], ...]:
        """By the kind of event that tells of them."""
        wrong, undecided = self._locator.warnings[self._warned :], self._locator.undecided[self._undecided :]
        self._warned, self._undecided = self._warned + len(wrong), self._undecided + len(undecided)
        unused = self._remarks + self._absences.late() + self._absences.silent(time, self._window)
        self._remarks.clear()
        return ("wrong-channel", wrong), ("undecided", undecided), ("unused-input", unused)

    def _report_of(self, time: float, finding: Finding) -> FaultReport:
        found, earlier = finding.location, self._reports.get(finding.number)
        if earlier:
            detected_at = earlier.detected_at
        else:
            detected_at = next((arrival for stamp, arrival in self._arrivals if stamp >= finding.time), time)
        return FaultReport(
            time,
            finding.number,
            detected_at,
            found.line,
            found.position,
            found.distance,
            found.type,
            found.phases,
            found.resistance,
            found.current,
            found.candidates,
            finding.frames,
            found.notes,
            found.status,
            sites_of(found, self._routes),
        )


def _news(earlier: FaultReport | None, report: FaultReport) -> list[Event]:
    """A refinement is an event only if it names another line, or has another status."""
    if earlier and (earlier.line, earlier.status) == (report.line, report.status):
        return []
    details: dict[str, topics.Detail] = {
        "line": report.line,
        "type": report.type,
        "phases": report.phases,
        "probability": round(report.candidates[0].probability, 3),
        "status": report.status,
    }
    located = Event(report.time, "locator", "located", details)
    return [located] if earlier else [Event(report.detected_at, "locator", "detected"), located]
