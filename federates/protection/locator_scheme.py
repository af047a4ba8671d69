"""The scheme that acts on the locator's report: interrupt, try a reclose, isolate, restore.

Each fault is worked through by a generator, which yields whenever it waits for the next step.
"""

import math
from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

from federates.federate import INSTANT
from federates.messages import Detail, FaultReport
from federates.protection.devices import Fuse
from federates.protection.restoration import Restoration, Transfer
from federates.protection.sections import Isolation
from federates.protection.switchgear import Switchgear

_MOST_ZONES = 2  # a report whose likely lines lie behind more breakers and reclosers than this is unsure
_FAILURE_MARGIN = 0.05  # s past its opening time, after which a device counts as stuck
_LONGEST_FUSE = 1.5  # s; a fuse slower than this is not waited for
_PROVING_TIME = 0.25  # s for which a reclosed line must stay healthy
_DYING_TIME = 2.5  # s in which an island must go dead

Waiting = Generator[None, None, bool]


@dataclass
class _Job:
    """One fault: the latest report on it, and what has been done about it."""

    report: FaultReport
    zone: frozenset[int] = frozenset()  # the sections that must stay dead
    opened: list[str] = field(default_factory=list)
    reported_at: float = 0.0
    steps: Iterator[None] | None = None

    @property
    def lines(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((self.report.line, *(c.line for c in self.report.candidates))))


class LocatorScheme:
    def __init__(self, gear: Switchgear) -> None:
        self._gear = gear
        self._sections = gear.sections
        self._jobs: list[_Job] = []
        self._stuck: set[str] = set()
        self._declined: set[tuple[int, str]] = set()
        for relay in gear.relays.values():
            relay.patience = gear.utility.protection.locator_wait

    @property
    def _time(self) -> float:
        return self._gear.outbox.time

    @cached_property
    def _restoration(self) -> Restoration:
        return Restoration(self._gear.utility.network, self._sections, self._gear.utility.device_settings)

    def step(self, report: FaultReport | None, switched: bool) -> None:
        if report:
            self._receive(report)
        for job in self._jobs:
            if job.steps and next(job.steps, True):
                job.steps = None
        if switched and self._gear.held_off:
            self._release_dg()

    def _note(self, kind: str, **details: Detail) -> None:
        self._gear.outbox.note("protection", kind, **details)

    def _operable(self, switches: bool = False) -> list[str]:
        return [
            name
            for name, site in self._sections.sites.items()
            if name not in self._stuck and (site.interrupts or (switches and site.type == "switch"))
        ]

    def _receive(self, report: FaultReport) -> None:
        names = self._gear.utility.network.line_names
        for line in (report.line, *(candidate.line for candidate in report.candidates)):
            if names.get(line) != line:
                raise ValueError(f"a fault report names no line of the feeder: '{line}'")
        section = self._sections.of_line[report.line]
        for job in self._jobs:
            if section in job.zone:
                job.reported_at = report.detected_at
                if report.number == job.report.number and job.steps:
                    job.report = report
                return
        job = _Job(report)
        if reason := self._reason_to_decline(job):
            if (report.number, reason) not in self._declined:
                self._declined.add((report.number, reason))
                self._note("fallback", reason=reason)
            self._trip_dg(self._dead_area(job))
        else:
            job.steps = self._work_through(job)
            self._jobs = [*(other for other in self._jobs if other.steps or other.zone), job]

    def _reason_to_decline(self, job: _Job) -> str | None:
        gear, sections = self._gear, self._sections
        section = sections.of_line[job.report.line]
        paths = sections.paths(gear.opened())
        if section not in paths or any(
            gear.devices[name].opened_at > job.report.detected_at for name in paths[section]
        ):
            return "a device opened before the report came"
        operable = self._operable()
        guards = {
            next((name for name in paths.get(sections.of_line[line], ()) if name in operable), None)
            for line in job.lines
        } - {None}
        if not guards:
            return "no breaker or recloser lies between the fault and the supply"
        # With no relay picked up there is nothing to fall back on, and a wide outage beats a live fault.
        if len(guards) > _MOST_ZONES and any(relay.picked_up for relay in gear.relays.values()):
            return "the locator is unsure"
        return None

    def _dead_area(self, job: _Job) -> frozenset[int]:
        """What hangs together with the reported line, if that has lost its supply on the faulted phases."""
        devices, phases = self._gear.devices, set(job.report.phases)
        opened = [name for name, d in devices.items() if d.is_open or phases <= set(d.open_phases)]
        area = self._sections.reach([self._sections.of_line[job.report.line]], opened)
        return frozenset() if area & self._sections.sources else area

    def _trip_dg(self, area: Collection[int]) -> None:
        inside = [unit.name for unit in self._gear.utility.units if self._sections.of_bus[unit.bus] in area]
        self._gear.hold_off([*self._gear.held_off, *inside])

    def _release_dg(self) -> None:
        """A unit may return once it has its supply again, on every phase."""
        gear, sections = self._gear, self._sections
        supplied = sections.supplied([name for name, device in gear.devices.items() if device.open_phases])
        healthy = supplied.difference(*(job.zone for job in self._jobs))
        buses = {unit.name: unit.bus for unit in gear.utility.units}
        gear.hold_off(name for name in gear.held_off if sections.of_bus[buses[name]] not in healthy)

    def _wait(self, seconds: float, until: Callable[[], bool] = lambda: False) -> Waiting:
        """Returns whether the condition came true in time."""
        deadline = self._time + seconds - INSTANT
        while not until():
            if self._time >= deadline:
                return False
            yield
        return True

    def _work_through(self, job: _Job) -> Iterator[None]:
        relays = self._gear.relays
        isolation = self._sections.isolate(job.lines, self._operable(), self._gear.opened())
        job.zone = isolation.zone
        may_reclose = self._may_reclose(job, isolation)
        fuses = self._fuses(job, least_probability=0.5)
        if fuses and not (may_reclose and self._can_save(job, fuses, isolation)):
            if (yield from self._leave_to(job, fuses)):
                return
            may_reclose = False
        feeding = (yield from self._interrupt(job)).feeding
        if may_reclose and feeding == isolation.feeding:
            relay = relays[feeding[0]]
            yield from self._wait(
                relay.opened_at + relay.settings.dead_times[0] - self._time - self._gear.outbox.step
            )
            if (yield from self._reclose(job, feeding[0])):
                return
            feeding = (yield from self._interrupt(job)).feeding
        self._note("lockout", devices=feeding)
        yield from self._narrow(job)
        yield from self._restore(job)

    def _may_reclose(self, job: _Job, isolation: Isolation) -> bool:
        """Not onto a fault too weak for the relay: that may be a conductor on the ground."""
        if len(isolation.feeding) != 1:
            return False
        relay = self._gear.relays[isolation.feeding[0]]
        return (
            bool(relay.settings.dead_times)
            and not relay.shots
            and relay.picked_up_at >= job.report.detected_at
        )

    def _fuses(self, job: _Job, least_probability: float) -> list[Fuse]:
        """The fuses nearest the likely lines that carry enough current to blow soon."""
        gear, paths = self._gear, self._sections.paths(self._gear.opened())
        shares: dict[str, float] = {}
        likely = {c.line: c.probability for c in job.report.candidates} or {job.report.line: 1.0}
        for line, probability in likely.items():
            for name in paths.get(self._sections.of_line[line], ()):
                if name in gear.relays:
                    break
                if name in gear.fuses and self._seconds_to_clear(gear.fuses[name]) < _LONGEST_FUSE:
                    shares[name] = shares.get(name, 0.0) + probability
                    break
        return [gear.fuses[name] for name in shares] if sum(shares.values()) >= least_probability else []

    def _seconds_to_clear(self, fuse: Fuse) -> float:
        return fuse.settings.clearing_seconds(self._gear.meters.currents(fuse.site.name))

    def _can_save(self, job: _Job, fuses: Iterable[Fuse], isolation: Isolation) -> bool:
        relay = self._gear.relays[isolation.feeding[0]]
        needed = relay.settings.opening_time + self._gear.outbox.step
        return bool(relay.settings.fast_shots) and all(
            (1 - max(fuse.heat.values()))
            * fuse.settings.trip_seconds(self._gear.meters.currents(fuse.site.name))
            > needed
            for fuse in fuses
        )

    def _leave_to(self, job: _Job, fuses: list[Fuse]) -> Waiting:
        """Returns whether the fuses cleared the fault. The relays stay behind them, on their slow curves."""
        self._note("left-to-fuse", devices=tuple(fuse.site.name for fuse in fuses))
        seconds = 1.5 * max(map(self._seconds_to_clear, fuses)) + _FAILURE_MARGIN
        for relay in self._gear.relays.values():
            relay.slow_until = self._time + seconds + _FAILURE_MARGIN
        started = self._time

        def cleared() -> bool:
            has_blown = any(fuse.opened_at >= started for fuse in fuses)
            return has_blown and all(self._seconds_to_clear(fuse) == math.inf for fuse in fuses)

        if not (yield from self._wait(seconds, cleared)):
            return False
        job.zone = frozenset()
        blown = [name for name, device in self._gear.devices.items() if device.open_phases]
        behind = [self._sections.of_bus[fuse.site.load_bus] for fuse in fuses if fuse.open_phases]
        self._trip_dg(self._sections.reach(behind, blown) - self._sections.supplied(blown))
        return True

    def _open(self, job: _Job, names: Collection[str], extra: float = 0.0) -> Waiting:
        """Returns whether they all opened. Those that did not are not counted on again."""
        devices = [self._gear.devices[name] for name in names]
        for name in names:
            self._gear.operate(name, close=False)
        job.opened += [name for name in names if name not in job.opened]
        seconds = max((device.settings.opening_time for device in devices), default=0.0) + _FAILURE_MARGIN
        if (yield from self._wait(seconds + extra, lambda: all(device.is_open for device in devices))):
            return True
        failed = tuple(device.site.name for device in devices if not device.is_open)
        self._stuck.update(failed)
        self._note("failed-to-open", devices=failed)
        return False

    def _interrupt(self, job: _Job) -> Generator[None, None, Isolation]:
        """Open the breakers and reclosers around the likely lines, and those behind any that stick."""
        while True:
            isolation = self._sections.isolate(job.lines, self._operable(), self._gear.opened())
            job.zone |= isolation.zone
            self._trip_dg(isolation.zone)
            if not isolation.devices:
                return isolation
            self._note("isolate", lines=job.lines, devices=isolation.devices)
            relays = self._gear.relays
            # If the report is wrong, the relays get their turn as soon as these have had theirs.
            slowest = max(relays[name].settings.opening_time for name in isolation.devices)
            for relay in relays.values():
                relay.blocked_until = max(relay.blocked_until, self._time + slowest + _FAILURE_MARGIN)
            if (yield from self._open(job, isolation.devices)):
                return isolation

    def _close(self, name: str) -> Waiting:
        """Close onto a dead area, having tripped the DG there. Returns whether it closed."""
        gear, sections = self._gear, self._sections
        site, supplied = sections.sites[name], sections.supplied(gear.opened())
        dead = [side for side in sections.sides[name] if side not in supplied]
        if len(dead) != 1:
            return False
        self._trip_dg(sections.reach(dead, gear.opened()))
        bus = site.bus if dead[0] == sections.of_bus[site.bus] else site.far_bus
        if not (yield from self._wait(_DYING_TIME, lambda: not gear.meters.is_live(name, bus))):
            gear.outbox.note(name, "reclose-blocked")
            return False
        gear.operate(name, close=True)
        if (yield from self._wait(_FAILURE_MARGIN, lambda: not gear.devices[name].is_open)):
            return True
        self._stuck.add(name)
        return False

    def _reclose(self, job: _Job, name: str) -> Waiting:
        """Returns whether that was the end of it: the fault was gone, or a fuse took it away."""
        relay, zone = self._gear.relays[name], job.zone
        if not (yield from self._close(name)):
            return False
        closed_at = self._time

        def is_back() -> bool:
            return relay.sees_fault or job.reported_at >= closed_at

        # The far side comes back one device at a time, and its load may be what lifts a relay over pickup.
        for other in [None, *(other for other in job.opened if other != name)]:
            if other:
                yield from self._close(other)
            if (yield from self._wait(_PROVING_TIME, is_back)):
                fuses = self._fuses(job, least_probability=0.0)
                if not fuses or not (yield from self._leave_to(job, fuses)):
                    return False
                closed_at, job.zone = math.inf, zone
        job.zone = frozenset()
        self._release_dg()
        self._note("restored", devices=tuple(job.opened))
        return True

    def _narrow(self, job: _Job) -> Iterator[None]:
        """With the current gone, switches can shrink the dead zone to the likely lines."""
        sections = self._sections
        lines = [line for line in job.lines if sections.of_line[line] in job.zone]
        while True:
            operable, opened = self._operable(switches=True), self._gear.opened()
            # Seen as if the devices opened for this fault were closed again, to find those that feed it.
            isolation = sections.isolate(lines, operable, opened.difference(job.opened))
            if (yield from self._open(job, [n for n in isolation.devices if n not in opened], _DYING_TIME)):
                job.zone = isolation.zone or job.zone
                return

    def _restore(self, job: _Job) -> Iterator[None]:
        refused: set[Transfer] = set()
        while transfer := self._next_transfer(job, refused):
            refused.add(transfer)
            if transfer.split and not (yield from self._open(job, [transfer.split], _DYING_TIME)):
                continue
            if (yield from self._close(transfer.tie)):
                self._note("restored", devices=(transfer.tie,))
                yield from self._wait(_PROVING_TIME)
                if self._gear.devices[transfer.tie].is_open:
                    return

    def _next_transfer(self, job: _Job, refused: set[Transfer]) -> Transfer | None:
        gear, operable = self._gear, self._operable(switches=True)
        closable = [name for name in operable if name in job.opened or name in self._sections.ties]
        faulted = frozenset().union(*(other.zone for other in self._jobs))
        if gear.opened().isdisjoint(set(closable) - set(self._sections.border(faulted))):
            return None
        for transfer in self._restoration.transfers(gear.opened(), closable, operable, faulted):
            if transfer not in refused:
                objection = self._restoration.objection(transfer, gear.open_points)
                if not objection:
                    return transfer
                refused.add(transfer)
                self._note("restoration-refused", devices=(transfer.tie,), reason=objection)
        return None
