"""The currents of inverters, per unit on each one's rating. All take each step together."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from federates.dg.interconnection import Interconnections
from federates.dg.unit import Flags, UnitTable, volt_var
from feeders.network.model import Reals
from synchrophasors.channels import Phasors

# s for 90 % of a step: the current loop's as in EPRI's OpenDER, and volt-var's of IEEE 1547-2018, Table 8.
_CURRENT_RESPONSE, _VOLT_VAR_RESPONSE = 0.02, 5.0
_TIME_CONSTANTS_TO_90 = 2.3
_LEAST_VOLTAGE = 1e-4  # pu; far below where any unit is at its limit
_LOCK_VOLTAGE = 0.3  # pu; below it an inverter would chase the angle of its own voltage drop
_DEAD_VOLTAGE = 1e-6  # pu; a dead bus still needs an angle


class _Lag:
    """A first-order lag by the trapezoidal rule, which starts at rest at its first input."""

    def __init__(self, response: float, interval: float) -> None:
        self._gain = interval / (interval + 2 * response / _TIME_CONSTANTS_TO_90)
        self._last: tuple[NDArray[Any], NDArray[Any]] | None = None

    def step(self, value: NDArray[Any], is_on: Flags) -> NDArray[Any]:
        """Where it is not on, it is held at zero."""
        last_input, output = self._last or (value, value)
        output = is_on * (output + self._gain * (value + last_input - 2 * output))
        self._last = is_on * value, output
        return np.asarray(output)


class Inverters:
    """It works out a current for the machines of the table too, which is not used."""

    def __init__(self, table: UnitTable, interval: float) -> None:
        controls = [unit.control for unit in table.units]
        self._table = table
        self._gain = np.array([control.negative_sequence for control in controls])
        self._ramp = np.array([interval / c.return_ramp if c.return_ramp else math.inf for c in controls])
        self._output = np.ones(len(controls))  # the share of its power that it has ramped up to
        self._volt_var = _Lag(_VOLT_VAR_RESPONSE, interval)
        self._current = _Lag(_CURRENT_RESPONSE, interval)
        self.wanted: Phasors = np.zeros(table.rotation.shape, complex)  # what the currents last tended to

    @property
    def is_ramping(self) -> Flags:
        return (self._output > 0) & (self._output < 1)

    def step(self, positive: Phasors, negative: Phasors, mean: Reals, state: Interconnections) -> Phasors:
        """The currents by unit and phase, from the sequence voltages and the mean of those that apply."""
        table, in_service = self._table, ~state.is_tripped
        self._output = np.where(in_service, np.minimum(self._output + self._ramp, 1.0), 0.0)
        power = table.power / table.rating
        reactive = np.where(table.has_volt_var, self._volt_var.step(volt_var(mean), in_service), power.imag)
        power = self._output * power.real + 1j * reactive
        self.wanted = wanted_currents(table, power, self._gain * state.supports, positive, negative)
        return self._current.step(self.wanted, (in_service & ~state.has_ceased)[:, None])


def locked_sequences(
    table: UnitTable, volts: Phasors, angle: Reals, has_supply: Flags
) -> tuple[Phasors, Phasors, Reals]:
    """Both sequences (pu), turned to the new angle of each phase-locked loop; and that angle."""
    positive = table.positive_sequence(volts)
    size, own = np.abs(positive) / table.volts, np.angle(positive)
    angle = np.where(has_supply & (size >= _LOCK_VOLTAGE), own, angle)
    negative = table.negative_sequence(volts) / table.volts * np.exp(1j * (angle - own))
    return np.maximum(size, _DEAD_VOLTAGE) * np.exp(1j * angle), negative, angle


def wanted_currents(
    table: UnitTable, power: Phasors, gain: Reals, positive: Phasors, negative: Phasors
) -> Phasors:
    """What the current loops tend to, for this `power` and this `gain` of voltage support."""
    active = np.minimum(power.real, np.sqrt((1 - power.imag**2).clip(0)))
    size = np.maximum(np.abs(positive), _LEAST_VOLTAGE)
    along = (positive / np.abs(positive))[:, None] * table.rotation  # each phase's active current
    lagging = power.imag / size + gain * (1 - size)
    support = 1j * ((gain * negative)[:, None] * table.rotation.conj() - lagging[:, None] * along)
    return _limited(active / size, along, support, table.current_limit)


def _limited(active: Reals, along: Phasors, support: Phasors, limit: Reals) -> Phasors:
    """No phase carries more than the limit. Reactive `support` comes first, and `active` gets the rest."""
    peak = np.abs(support).max(axis=1)
    support = support * (limit / np.maximum(peak, limit))[:, None]
    # For each phase, the active current x at which |x·along + support| reaches the limit.
    seen = support * along.conj()
    room = (np.sqrt((limit[:, None] ** 2 - seen.imag**2).clip(0)) - seen.real).min(axis=1)
    return np.asarray(np.where(peak > limit, 0.0, np.minimum(active, room))[:, None] * along + support)
