"""Whether what several devices recorded can be one fault."""

from itertools import combinations

import numpy as np

from locator.measurement.observation import Sensors
from locator.thresholds import SAME_LEVEL
from synchrophasors.events.joining import DifferentEventsError, JoinedEvent

_CLEAR_SAG, _CLEAR_RISE = 0.05, 1.0  # of the voltage, and of the current before the fault
_FAULTED = 0.6  # of the greatest change, that a faulted phase shows


def refuse_other_phases(event: JoinedEvent, sensors: Sensors) -> None:
    if event.before is None:
        return
    before, during = np.nan_to_num(np.abs([event.before.phasors, event.shots[0].phasors]))
    seen = []
    for record in dict.fromkeys(event.sources):
        own = np.array([source is record for source in event.sources])
        sags = (before - during) / sensors.base_volts * (own & sensors.is_voltage)
        rises = (during - before) * (own & ~sensors.is_voltage)
        is_faulted = sags > max(_FAULTED * sags.max(), _CLEAR_SAG)
        is_faulted |= rises > max(
            _FAULTED * rises.max(), _CLEAR_RISE * before[own & ~sensors.is_voltage].max(initial=0)
        )
        has_all = len({channel.phase for channel in record.channels}) == 3
        if has_all and is_faulted.any():
            phases = {sensors.channels[k].phase for k in np.flatnonzero(is_faulted)}
            seen.append((record.name, sensors.base_volts[own].max(), phases))
    for (one, volts, phases), (other, other_volts, other_phases) in combinations(seen, 2):
        # A transformer between the two may swap phases.
        if abs(volts / other_volts - 1) < SAME_LEVEL and phases.isdisjoint(other_phases):
            raise DifferentEventsError(
                f"{one} and {other} show different events: a fault on {''.join(sorted(phases))}, and one on "
                f"{''.join(sorted(other_phases))}. If it is one event, they name the phases differently"
            )
