"""Places a scenario's protective devices on its feeder."""

from collections.abc import Sequence
from dataclasses import dataclass

from feeders.engine import FileDevice
from locator.network import Network
from scenarios.document import Mistake
from scenarios.protection import Protection
from synchrophasors.channels import Channel


@dataclass(frozen=True)
class Site:
    """A device at the `bus` end of `line`."""

    name: str
    type: str
    line: str
    bus: str
    far_bus: str
    phases: str
    normally_open: bool = False

    @property
    def channels(self) -> tuple[Channel, ...]:
        """What it measures: its bus's voltages, its currents, and the voltages on the line's side."""
        places = ((self.bus, None), (self.bus, f"line.{self.line}"), (self.far_bus, None))
        return tuple(Channel(bus, element, phase) for bus, element in places for phase in self.phases)


def place_devices(
    settings: Protection,
    network: Network,
    pmu_buses: Sequence[str],
    file_devices: Sequence[FileDevice],
    bundled_feeder: str | None,
    mistakes: list[Mistake],
) -> tuple[Site, ...]:
    sites = []
    for device in settings.devices or ():
        line = network.lines[network.line_names[device.line]]
        sites.append(Site(device.name, device.type, line.name, line.buses[0], line.buses[1], line.phases))
    return tuple(sites)
