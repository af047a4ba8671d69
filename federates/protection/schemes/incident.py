"""One reported fault as the locator scheme sees it, and the judgements that it calls for."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from federates.messages import FaultReport
from federates.protection.devices.relay import Relay
from federates.protection.devices.switchgear import Switchgear
from federates.protection.schemes.evidence import REPORT_LAG, Passage, RelayEvidence

_AT_ONCE = 0.015  # s between the detections of two faults that struck together; no device is so fast


class Incident:
    def __init__(self, gear: Switchgear, evidence: RelayEvidence, report: FaultReport) -> None:
        self._gear, self._sections, self._evidence = gear, gear.sections, evidence
        self.report = report
        self.is_refined = False
        self.likely: dict[str, float] = {}  # the lines that the devices bear out, with their probabilities
        self.zone: frozenset[int] = frozenset()  # the sections that are to be dead
        self.held: frozenset[int] = frozenset()  # those whose DG stays off
        self.opened: list[str] = []  # by the scheme
        self.hastened: list[str] = []
        self.since = report.detected_at - REPORT_LAG
        # A device that carries the fault's current has reclosed, whatever its late status says.
        opened = gear.opened().difference(evidence.passed(self.since))
        self._open_before = frozenset(name for name in opened if gear.reported_at[name] < self.since)
        # Lost before this fault, perhaps to another one, and so not for it to restore.
        self.already_dead = frozenset(self._sections.of_bus.values()) - self._sections.supplied(
            self._open_before
        )
        self._paths = self._sections.paths(self._open_before)
        self._carriers: dict[str, Passage] = {}
        # A DG trip or a switching would raise the power too.
        if report.type != "open" and not (self.has_switched() or gear.dg_reported_at >= self.since):
            volts = gear.utility.network.base_volts[gear.utility.network.lines[report.line].buses[0]]
            self._carriers = evidence.carriers(report.number, volts * report.current)

    def _passed(self) -> dict[str, Passage]:
        passed = self._evidence.passed(self.since)
        if self.report.type == "open":  # a missing phase unbalances the load everywhere beyond the break
            return {name: passage for name, passage in passed.items() if passage.is_heavy}
        return passed or self._carriers

    def refine(self, report: FaultReport) -> None:
        earlier, self.report = self._reported(), report
        self.is_refined |= earlier.keys() != self._reported().keys()

    def _reported(self) -> dict[str, float]:
        """An unlocated fault may also be anywhere beyond the candidates, in their zone."""
        report, of_line = self.report, self._sections.of_line
        lines = {report.line: 1.0} | {each.line: each.probability for each in report.candidates}
        if report.status == "unlocated":
            own = {of_line[line] for line in lines}
            nearer = {name for section in own for name in self._paths.get(section, ())}
            beyond = self._sections.reach(own, {*nearer, *self._gear.relays, *self._open_before}) - own
            lines |= {
                line: 0.0 for section, line in {s: x for x, s in of_line.items()}.items() if section in beyond
            }
        return lines

    def judge(self, others: Sequence["Incident"]) -> bool:
        """Keep the lines to which the fault's current was seen to go. Returns whether any is left."""
        passed = self._passed()
        self.likely = {
            line: probability
            for line, probability in self._reported().items()
            if not any(
                self._rules_out(name, passage, line) and not self._is_anothers(name, passage, line, others)
                for name, passage in passed.items()
            )
        }
        return bool(self.likely)

    def _rules_out(self, name: str, passage: Passage, line: str) -> bool:
        sections, section = self._sections, self._sections.of_line[line]
        if section not in sections.reach([passage.towards], {name, *self._open_before}):
            return True
        # Round a loop every line lies ahead, but no current leaves a faulted zone.
        zone = sections.reach([section], {*self._gear.relays, *self._open_before})
        return name in sections.border(zone) and passage.towards not in zone

    def _is_anothers(self, name: str, passage: Passage, line: str, others: Iterable["Incident"]) -> bool:
        """Whether the current goes to another reported fault.

        If it also passes this line's own relay, both reports may be of one fault, unless their phases differ.
        """
        own = next((x for x in self._path(line) if x in self._gear.relays), None)
        is_in_series = passage.is_forward and own in self._paths.get(passage.towards, ())
        return any(
            other.explains(name, passage)
            for other in others
            if not is_in_series or set(other.report.phases).isdisjoint(self.report.phases)
        )

    def explains(self, name: str, passage: Passage) -> bool:
        return not all(self._rules_out(name, passage, line) for line in self._reported())

    def _path(self, line: str) -> tuple[str, ...]:
        return self._paths.get(self._sections.of_line[line], ())

    def tripped_relays(self) -> set[str]:
        """Those between it and the supply that have tripped for it."""
        gear, on_the_way = self._gear, {name for line in self.likely for name in self._path(line)}
        return {
            x
            for x in on_the_way & gear.relays.keys()
            if gear.relays[x].shots and gear.reported_at[x] >= self.since
        }

    def has_switched(self) -> bool:
        """Whether any device has moved since just before the fault."""
        return max(self._gear.reported_at.values(), default=-math.inf) >= self.since

    def struck_with(self, other: "Incident") -> bool:
        return abs(other.report.detected_at - self.report.detected_at) <= _AT_ONCE

    def is_cut_off(self) -> bool:
        """Whether every likely line has an open device between it and the supply, on the faulted phases."""
        supplied = self._sections.supplied(self._cutting())
        return all(self._sections.of_line[line] not in supplied for line in self.likely)

    def _cutting(self) -> list[str]:
        gear, faulted = self._gear, set(self.report.phases)
        return [
            *gear.opened(),
            *(name for name, phases in gear.reported.items() if phases and faulted <= set(phases)),
        ]

    def dead_area(self) -> frozenset[int]:
        """What has lost its supply and hangs together with the fault, by the report or by the devices."""
        sections, cutting = self._sections, self._cutting()
        fed = [p.towards for p in self._evidence.passed(self.since).values() if p.is_forward]
        start = {*fed, *(sections.of_line[line] for line in self.likely)} - sections.supplied(cutting)
        return sections.reach(start, cutting)

    def likely_fuses(self) -> dict[str, float]:
        """The clearing times of the fuses that it would blow, if it is more likely than not behind one."""
        shares = self._fuse_shares()
        times = self._clearing_times(shares)
        return times if sum(shares[name] for name in times) >= sum(self.likely.values()) / 2 else {}

    def possible_fuses(self) -> dict[str, float]:
        """The same for all the zone's fuses that it could be behind, were the report wrong."""
        return self._clearing_times([*self._zone_fuses(), *self._fuse_shares()])

    def fuses_below(self, relay: Relay) -> dict[str, float]:
        """The same, at the current that a relay measures."""
        gear, volts = self._gear, self._gear.utility.network.base_volts
        power = max(map(abs, gear.relay_inputs.currents(relay.site.name))) * volts[relay.site.bus]
        fuses = (gear.fuses[name] for name in self._zone_fuses())
        times = {x.site.name: x.settings.fuse_clearing_seconds(power / volts[x.site.bus]) for x in fuses}
        return {name: seconds for name, seconds in times.items() if seconds < math.inf}

    def _zone_fuses(self) -> Iterator[str]:
        """Those with all the faulted phases, towards which the fault's current may have gone."""
        passed = self._passed().items()
        for site in (fuse.site for fuse in self._gear.fuses.values()):
            is_inside = self._sections.of_bus[site.supply_bus] in self.zone
            if is_inside and set(self.report.phases) <= set(site.phases):
                yield from () if any(self._rules_out(*each, site.line) for each in passed) else (site.name,)

    def _fuse_shares(self) -> dict[str, float]:
        shares: dict[str, float] = defaultdict(float)
        for line, probability in self.likely.items():
            nearest = next((name for name in self._path(line) if self._sections.sites[name].has_curves), "")
            if nearest in self._gear.fuses:
                shares[nearest] += probability
        return shares

    def _clearing_times(self, fuses: Iterable[str]) -> dict[str, float]:
        """However slow a fuse is, any other device would cut off more load."""
        times = {
            name: self._gear.fuses[name].settings.clearing_seconds(self._through(name)) for name in fuses
        }
        return {name: seconds for name, seconds in times.items() if seconds < math.inf}

    def _through(self, fuse: str) -> list[complex]:
        """A fuse sends no measurement, so its current is taken to be the fault's."""
        network = self._gear.utility.network
        fault_volts = network.base_volts[network.lines[self.report.line].buses[0]]
        return [self.report.current * fault_volts / network.base_volts[self._sections.sites[fuse].bus]]

    def can_save(self, fuses: Iterable[str], relays: Iterable[Relay]) -> bool:
        """Whether the relays are meant to save fuses, and can open before any of these melts."""
        gear = self._gear
        spent = gear.output.time - self.report.detected_at + gear.utility.protection.channel_delay
        melting = min(gear.fuses[name].settings.trip_seconds(self._through(name)) for name in fuses)
        return all(
            relay.is_fast and melting > spent + relay.settings.measuring_time + relay.settings.opening_time
            for relay in relays
        )

    def blown_fuses(self) -> Iterator[str]:
        return (name for name in self._gear.fuses if self._gear.reported_at[name] >= self.report.detected_at)
