"""Channels and frames as plain data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

PHASES = "abc"

Phasors = NDArray[np.complex128]


@dataclass(frozen=True)
class Channel:
    """One phasor that a μPMU reports.

    With no `element` it is the voltage of `bus` to ground. With one, such as ``line.l1``, it is the
    current from `bus` into that element.
    """

    bus: str
    element: str | None
    phase: str

    @property
    def name(self) -> str:
        return f"{self.bus}:{self.element or 'V'}:{self.phase}"

    @property
    def is_voltage(self) -> bool:
        return self.element is None

    @classmethod
    def parse(cls, name: str) -> "Channel":
        """Read a name such as ``800:V:a`` or ``800:line.l1:b``, in any letter case."""
        parts = [part.strip() for part in name.lower().split(":")]
        if len(parts) != 3 or not all(parts) or parts[2] not in tuple(PHASES):
            raise ValueError(f"'{name}' is not a channel name such as 800:V:a or 800:line.l1:b")
        bus, element, phase = parts
        return cls(bus, None if element == "v" else element, phase)


@dataclass(frozen=True, eq=False)
class Frame:
    """The phasors of a list of channels at one instant.

    `time` is in seconds. `values` holds primary RMS volts and amperes, one for each channel, and NaN
    where a value is lost.
    """

    time: float
    values: Phasors


def indices_by_bus(channels: Sequence[Channel]) -> dict[str, list[int]]:
    """Where each μPMU's channels stand in the list, with the buses in first-seen order."""
    buses: dict[str, list[int]] = {}
    for index, channel in enumerate(channels):
        buses.setdefault(channel.bus, []).append(index)
    return buses
