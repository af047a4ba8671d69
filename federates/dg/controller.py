"""Runs all DG units: their currents, their trips, and the events that tell of them."""

from collections.abc import Collection

import numpy as np

from federates.dg.interconnection import LIMITS, Interconnections, Status
from federates.dg.inverters import Inverters, locked_sequences
from federates.dg.machines import Machines
from federates.dg.unit import Flags, UnitTable
from federates.federate import INSTANT
from federates.messages import Detail, Event, Injection
from synchrophasors.channels import Phasors

_DEADBAND = 1e-3  # of rated current; a smaller change is not worth a solve of the grid
_STILL = 1e-5  # pu; a smaller change of voltage wakes no unit
_RECOVERY = 0.1  # s that a milder status must last to be announced; a unit can hover about a threshold
_KINDS = ("recover", "ride-through", "cease", "trip")  # by Status


class Controller:
    """`volts` are the terminal voltages, by unit and phase, at which the units rest when the run starts.

    Until the time `rests_until`, a step would change nothing and may be left out.
    """

    def __init__(self, table: UnitTable, interval: float, volts: Phasors) -> None:
        self._table, self._interval, count = table, interval, len(table.units)
        self._interconnections = Interconnections(table.units, interval)
        self._inverters = None if table.is_machine.all() else Inverters(table, interval)
        self._machines = Machines(table, interval, volts) if table.is_machine.any() else None
        self._island_trip = np.array([unit.control.island_trip for unit in table.units])
        self._open_phase_trip = np.array([unit.control.open_phase_trip for unit in table.units])
        self._take(volts)
        self._angle = np.angle(self._positive)
        self._sent = table.steady_currents(volts)
        self._status, self._announced = np.zeros((2, count), int)
        self._status_since = np.zeros(count)
        self._islanded_at, self._phase_opened_at = np.full((2, count), np.inf)  # never
        self._is_transfer_tripped = np.zeros(count, bool)
        self._stepped_at: float | None = None
        self.rests_until = 0.0

    def see(self, volts: Phasors) -> None:
        has_moved = np.abs(volts - self._volts).max(axis=1) > _STILL * self._table.volts
        if has_moved.any():
            self._take(np.where(has_moved[:, None], volts, self._volts))
            self.rests_until = 0.0

    def _take(self, volts: Phasors) -> None:
        self._volts, self._positive = volts, self._table.positive_sequence(volts)
        self._low, self._mean, self._high = self._table.applicable_voltages(volts)

    def set_islands(self, time: float, islanded: Collection[str], open_phase: Collection[str]) -> None:
        self._islanded_at = np.where(self._among(islanded), np.minimum(self._islanded_at, time), np.inf)
        self._phase_opened_at = np.where(
            self._among(open_phase), np.minimum(self._phase_opened_at, time), np.inf
        )
        self.rests_until = 0.0

    def set_transfer_trips(self, names: Collection[str]) -> None:
        self._is_transfer_tripped, self.rests_until = self._among(names), 0.0

    def _among(self, names: Collection[str]) -> Flags:
        return np.array([unit.name in names for unit in self._table.units])

    def step(self, time: float) -> tuple[list[Injection], list[Event]]:
        """Advance one step. The injections are those that the grid needs to hear of."""
        state, before, holds = self._interconnections, self._status, self._holds(time)
        if self._stepped_at is not None:
            state.wait(round((time - self._stepped_at) / self._interval) - 1)
        self._stepped_at = time
        self._status = state.step(
            self._low, self._high, permitted=~np.logical_or.reduce(list(holds.values()))
        )
        self._status_since[self._status != before] = time
        currents = self._currents()
        events = self._announce(time, holds)
        is_steady = (
            state.is_tripped | (state.has_ceased & ~self._table.is_machine) | self._has_settled(currents)
        )
        if is_steady.all() and (self._status == before).all():
            self.rests_until = self._next_deadline(time) - 2 * self._interval

        switched = state.is_tripped != (before == Status.TRIPPED.value)
        stopped = self._sent.any(axis=1) & ~currents.any(axis=1)
        injections = []
        for place in np.flatnonzero(
            switched | stopped | self._differ(currents, self._sent, _DEADBAND)
        ).tolist():
            unit, self._sent[place] = self._table.units[place], currents[place]
            amperes = currents[place, : len(unit.phases)]
            real, imag = tuple(amperes.real.tolist()), tuple(amperes.imag.tolist())
            injections.append(Injection(unit.name, real, imag, not state.is_tripped[place]))
        return injections, events

    def _next_deadline(self, time: float) -> float:
        """When a unit will next change its status or tell of it, if no voltage changes."""
        state = self._interconnections
        cut_off = np.minimum(
            self._islanded_at + self._island_trip, self._phase_opened_at + self._open_phase_trip
        )
        trips = cut_off.min(initial=np.inf, where=~state.is_tripped)
        news = self._status_since.min(initial=np.inf, where=self._status != self._announced) + _RECOVERY
        return float(min(time + state.seconds_left(), trips, news))

    def _holds(self, time: float) -> dict[str, Flags]:
        """By cause, the units that may not be in service whatever their voltage."""
        return {
            "transfer-trip": self._is_transfer_tripped,
            "island": time + INSTANT >= self._islanded_at + self._island_trip,
            # IEEE 1547-2018, clause 6.2.2. The grid takes a unit off a step after it trips.
            "open-phase": time + self._interval + INSTANT >= self._phase_opened_at + self._open_phase_trip,
            "synchronising": self._table.is_machine & self._interconnections.is_tripped,
        }

    def _currents(self) -> Phasors:
        table, state, currents = self._table, self._interconnections, np.zeros_like(self._volts)
        if self._inverters:
            has_supply = np.isinf(self._islanded_at)
            positive, negative, self._angle = locked_sequences(table, self._volts, self._angle, has_supply)
            per_unit = self._inverters.step(positive, negative, self._mean, state)
            currents = per_unit * table.rated_current[:, None]
        if self._machines:
            runs = table.is_machine & ~state.is_tripped
            currents = np.where(
                table.is_machine[:, None], runs[:, None] * self._machines.step(self._positive), currents
            )
        return currents

    def _has_settled(self, currents: Phasors) -> Flags:
        table, steady, is_moving = self._table, np.zeros_like(currents), np.zeros(len(currents), bool)
        if self._inverters:
            steady = self._inverters.wanted * table.rated_current[:, None]
            is_moving = self._inverters.is_ramping
            if table.has_volt_var.any():  # what they want goes on moving for seconds
                steady = np.where(table.has_volt_var[:, None], table.steady_currents(self._volts), steady)
        if self._machines:
            steady = np.where(
                table.is_machine[:, None], self._machines.steady_currents(self._positive), steady
            )
        return np.asarray(~is_moving & ~self._differ(currents, steady, _DEADBAND / 2))

    def _differ(self, first: Phasors, second: Phasors, share: float) -> Flags:
        return np.asarray(np.abs(first - second).max(axis=1) > share * self._table.rated_current)

    def _announce(self, time: float, holds: dict[str, Flags]) -> list[Event]:
        events = []
        for place in np.flatnonzero(self._status != self._announced).tolist():
            status, before, unit = self._status[place], self._announced[place], self._table.units[place]
            if status < before < Status.TRIPPED and time + INSTANT < self._status_since[place] + _RECOVERY:
                continue
            self._announced[place] = status
            details: dict[str, Detail] = {
                "bus": unit.bus,
                "kw": round(unit.power.real / 1e3, 3),
                "lowest_pu": round(float(self._low[place]), 3),
                "highest_pu": round(float(self._high[place]), 3),
            }
            if status == Status.TRIPPED:
                causes = dict(zip(LIMITS, self._interconnections.expired, strict=True)) | holds
                details["cause"] = next(cause for cause, units in causes.items() if units[place])
            events.append(
                Event(time, unit.name, "return" if before == Status.TRIPPED else _KINDS[status], details)
            )
        return events
