"""The locator federate: C37.118 bytes in, fault reports out."""

from collections import deque
from typing import Any

from federates import messages as topics
from federates.case.utility import Utility
from federates.federate import INSTANT
from federates.messages import Event, FaultReport, Mail, Switches
from locator import Finding, Locator
from locator.sites import sites_of
from synchrophasors.absences import Absences
from synchrophasors.channels import Frame
from synchrophasors.stream import Concentrator, Decoder

_REMEMBERED_FRAMES = 512


class LocatorFederate:
    inputs: tuple[topics.Topic[Any], ...] = (topics.FRAMES, topics.SWITCHES)
    outputs: tuple[topics.Topic[Any], ...] = (topics.REPORT, topics.EVENTS["locator"])

    def __init__(self, utility: Utility, locator: Locator | None = None, is_joined: bool = False) -> None:
        """A `locator` of an earlier run on this utility saves the work on its network.

        If `is_joined`, its frames come from a `JoinedPmu`, as in a study, which reads no remarks on them.
        """
        self._is_joined = is_joined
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
        self._normally_open = utility.normal_network.open_points()
        self._is_normal = True  # as the switches were last reported
        self._has_just_found = False
        self._held: deque[tuple[float, Frame]] = deque()  # each with the time by which its states have come

    def step(self, time: float, inputs: Mail) -> Mail:
        if switches := topics.SWITCHES.among(inputs):
            self._hear(switches)
        mail: Mail = {}
        events = []
        for frame in self._frames(time, inputs):
            self._arrivals.append((frame.time, time))
            self._held.append((min(frame.time + self._window / 2, time) + self._status_delay, frame))
        self._watch(time)
        if self._unsent:
            finding = self._unsent.pop(next(iter(self._unsent)))
            mail[topics.REPORT] = report = self._report_of(time, finding)
            events += _news(self._reports.get(report.number), report)
            self._reports[report.number] = report
        for kind, messages in self._new_remarks(time):
            for message in messages:
                events.append(Event(time, "locator", kind, {"message": message}))
        if events:
            mail[topics.EVENTS["locator"]] = events
        return mail

    def _frames(self, time: float, inputs: Mail) -> list[Frame]:
        if self._is_joined:  # they come whole and in order, or not at all
            return topics.JOINED_FRAMES.among(inputs) or []
        for part in self._decoder.feed(topics.FRAMES.among(inputs) or b""):
            self._concentrator.add(part, time)
        return self._concentrator.release(time)

    def _hear(self, switches: Switches) -> None:
        self._is_normal = switches.open_points == self._normally_open
        self._locator.switch(switches.time - self._status_delay, switches.open_points, switches.dg_off)

    def _watch(self, time: float) -> None:
        """Once a fault is found, devices and DG are about to move, and would pass for further faults.

        So until all is normal again, each frame waits for the switch states of its own time.
        """
        while self._held:
            informed_at, frame = self._held[0]
            may_be_switching = self._locator.has_fault or not self._is_normal
            if informed_at > time + INSTANT and may_be_switching and not self._has_just_found:
                return
            self._held.popleft()
            finding = self._locator.watch(frame)
            self._has_just_found = finding is not None  # a second fault's finding comes with the next frame
            if finding:
                self._unsent[finding.number] = finding

    def _new_remarks(self, time: float) -> tuple[tuple[str, list[str]], ...]:
        """By the kind of event that tells of them."""
        wrong, undecided = self._locator.warnings[self._warned :], self._locator.undecided[self._undecided :]
        self._warned, self._undecided = self._warned + len(wrong), self._undecided + len(undecided)
        unused: list[str] = []
        if not self._is_joined:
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
