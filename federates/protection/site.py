"""Where a protective device stands."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from scenarios.protection import Device, Points
from synchrophasors.channels import Channel

_NO_SETTINGS = Device.model_construct(name="device")


@dataclass(frozen=True)
class Site:
    """A device at the `bus` end of `line`. `spec` has the settings that it was given."""

    name: str
    type: str
    line: str
    bus: str
    far_bus: str
    phases: str
    normally_open: bool = False
    faces_line: bool = True  # whether the line lies on its load side
    spec: Device = _NO_SETTINGS
    is_default: bool = False  # placed by our rules, and not by the user or the feeder file
    library: Mapping[str, Points] = field(
        default_factory=dict, compare=False
    )  # curves beside the built-in ones
    far_phases: str = ""  # the same wires at `far_bus`, which may number them differently

    @property
    def interrupts(self) -> bool:
        """Whether it can be told to break fault current."""
        return self.type in ("breaker", "recloser")

    @property
    def has_curves(self) -> bool:
        """Whether it clears a fault by itself."""
        return self.interrupts or self.type == "fuse"

    @property
    def supply_bus(self) -> str:
        return self.bus if self.faces_line else self.far_bus

    @property
    def load_bus(self) -> str:
        return self.far_bus if self.faces_line else self.bus

    def phases_at(self, bus: str) -> str:
        """Its wires by their names at one end of its line, always in the same order."""
        return self.phases if bus == self.bus else self.far_phases or self.phases

    def channels_at(self, bus: str, current: bool) -> tuple[Channel, ...]:
        """The voltages at one end of its line, or the currents into the line there."""
        return tuple(Channel(bus, f"line.{self.line}" if current else None, p) for p in self.phases_at(bus))

    @property
    def channels(self) -> tuple[Channel, ...]:
        """What it measures: its bus's voltages, its currents, and the voltages on the line's side."""
        at = self.channels_at
        return (*at(self.bus, False), *at(self.bus, True), *at(self.far_bus, False))
