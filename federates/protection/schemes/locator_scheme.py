"""The scheme that acts on the locator's report.

The relays work as they would alone. The scheme only adds what their own evidence bears out: it hastens a
shot, trips DG, and opens for a fault that no relay sees. Once they have finished, it restores.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from federates.messages import FaultReport
from federates.protection.devices.switchgear import Switchgear
from federates.protection.schemes.evidence import RelayEvidence
from federates.protection.schemes.incident import Incident
from federates.protection.schemes.interruption import Interruption
from federates.protection.schemes.reconfiguration import Reconfiguration
from federates.protection.schemes.remote_control import RemoteControl


class LocatorScheme:
    def __init__(self, gear: Switchgear) -> None:
        self._gear, self._sections, self._settings = gear, gear.sections, gear.utility.protection
        self._evidence, self._control = RelayEvidence(gear), RemoteControl(gear)
        self._incidents: list[Incident] = []  # at work, or with a zone that must stay dead
        self._interruption = Interruption(gear, self._evidence, self._control, self._incidents)
        self._reconfiguration = Reconfiguration(gear, self._control, self._incidents)
        self._at_work: dict[Incident, Iterator[None]] = {}
        self._alarms: set[int] = set()
        self._handled: set[object] = set()  # a report that only repeats one of these starts nothing
        self._is_blocking = False
        for relay in gear.relays.values():
            relay.patience = self._settings.locator_wait

    @property
    def doing(self) -> str | None:
        return "is still at work" if self._at_work else None

    def step(self, report: FaultReport | None) -> None:
        self._evidence.step()
        if report:
            self._receive(report)
        self._at_work = {each: steps for each, steps in self._at_work.items() if next(steps, True) is None}
        if self._is_blocking != (is_believed := any(incident.likely for incident in self._at_work)):
            self._block_reverse(is_believed)
        if self._gear.has_new_status:
            for incident in self._at_work:
                self._control.trip_dg(incident.dead_area())
            self._release_dg()

    def _receive(self, report: FaultReport) -> None:
        # Someone else's locator may spell the names in its own way.
        own = self._gear.line_named
        candidates = tuple(replace(each, line=own(each.line)) for each in report.candidates)
        report = replace(report, line=own(report.line), phases=report.phases.lower(), candidates=candidates)
        self._evidence.remember(report.number, report.detected_at)
        if report.status == "possible" and not self._settings.trip_on_possible:
            if report.number not in self._alarms:
                self._alarms.add(report.number)
                self._control.note("alarm", line=report.line, phases=report.phases)
            return
        for incident in self._incidents:
            is_in_zone = self._sections.of_line[report.line] in incident.zone
            has_evolved = is_in_zone and report.line in incident.likely and not incident.has_switched()
            if report.number == incident.report.number or has_evolved:
                incident.refine(report)
                return
            if is_in_zone and incident.has_switched():
                return  # the same fault, as a reclose brings it back
        news = (report.number, report.status, report.type, frozenset(each.line for each in candidates))
        if news in self._handled:
            return
        self._handled.add(news)
        # The locator then took a live part of the feeder for dead, and its load for faults elsewhere.
        if closed := self._evidence.closed_unreported():
            self._control.note("fallback", reason=f"the locator has not yet heard that {closed[0]} closed")
            return
        incident = Incident(self._gear, self._evidence, report)
        self._incidents.append(incident)
        self._at_work[incident] = self._work_through(incident)

    def _block_reverse(self, blocks: bool) -> None:
        """While a fault stands, a relay with nothing but DG beyond it has no reason to trip backwards."""
        gear, sections, self._is_blocking = self._gear, self._sections, blocks
        for name, relay in gear.relays.items():
            if not blocks or sections.load_side(name) not in sections.supplied({name, *gear.opened()}):
                gear.send(name, partial(setattr, relay, "blocks_reverse", blocks))

    def _release_dg(self) -> None:
        """A unit may return once it has its supply again, on every phase."""
        gear = self._gear
        if gear.held_off:
            supplied = self._sections.supplied([name for name, phases in gear.reported.items() if phases])
            healthy = gear.units_in(supplied.difference(*(incident.held for incident in self._incidents)))
            gear.hold_off(set(gear.held_off).difference(healthy))

    def _work_through(self, incident: Incident) -> Iterator[None]:
        control, said = self._control, None
        while reason := (yield from self._interruption.interrupt(incident)):
            if reason != said:
                control.note("fallback", reason=(said := reason))
            control.trip_dg(incident.dead_area())
            incident.is_refined = False
            if (yield from control.wait_for_rest(unless=lambda: incident.is_refined)):
                break
        else:
            yield from self._interruption.hasten_later_shots(incident)
        if not (
            yield from self._reconfiguration.conclude(incident, partial(self._interruption.judge, incident))
        ):
            self._incidents.remove(incident)
        self._release_dg()
