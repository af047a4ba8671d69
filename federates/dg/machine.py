"""A synchronous machine: a voltage behind a reactance that moves from subtransient to transient."""

import math

from federates.dg.unit import Unit
from synchrophasors.channels import Phasors


class Machine:
    """The grid holds X″. E′ stays as it was at rest, and E″ follows the damper windings:

    T″₀ dE″/dt = E′ − j(X′ − X″) I − E″, where T″₀ = T″ X′/X″ and I is the positive-sequence current.
    """

    def __init__(self, unit: Unit, interval: float, volts: Phasors) -> None:
        control = unit.control
        self._unit = unit
        ohms = unit.volts / unit.rated_current
        self._extra_impedance = 1j * (control.transient_reactance - control.subtransient_reactance) * ohms
        # With this gain, a step is exact for a short circuit at the terminals.
        decayed = 1 - math.exp(-interval / control.subtransient_time)
        self._gain = decayed * control.subtransient_reactance / control.transient_reactance
        self._subtransient = unit.positive_sequence(unit.steady_currents(volts)) / unit.stator_admittance
        self._transient = self._subtransient + self._extra_impedance * self._stator_current(volts)

    def _stator_current(self, volts: Phasors) -> complex:
        return self._unit.stator_admittance * (self._subtransient - self._unit.positive_sequence(volts))

    def _settled_emf(self, volts: Phasors) -> complex:
        ratio = self._extra_impedance * self._unit.stator_admittance
        return (self._transient + ratio * self._unit.positive_sequence(volts)) / (1 + ratio)

    def step(self, volts: Phasors) -> Phasors:
        """The source currents (A) beside the stator's admittance, one step on."""
        wanted = self._transient - self._extra_impedance * self._stator_current(volts)
        self._subtransient += self._gain * (wanted - self._subtransient)
        return self._source_currents(self._subtransient)

    def steady_currents(self, volts: Phasors) -> Phasors:
        """Those that it tends to while these terminal voltages last."""
        return self._source_currents(self._settled_emf(volts))

    def _source_currents(self, emf: complex) -> Phasors:
        return self._unit.stator_admittance * emf * self._unit.rotation
