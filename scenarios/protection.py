"""The keys that describe protective devices and schemes."""

from typing import Annotated, Literal

from scenarios.fields import Lower, Name, Section, key


class Device(Section):
    name: Name = key(..., "The device's name.")
    type: Annotated[Literal["breaker", "recloser", "fuse", "switch"], Lower] = key("breaker", "Its kind.")
    line: Name = key(..., "The line that it stands on.")


class Protection(Section):
    scheme: Annotated[Literal["locator", "overcurrent", "directional", "none"], Lower] = key(
        "locator", "What decides which devices open."
    )
    devices: tuple[Device, ...] | None = key(
        None, "By default a breaker at the feeder head and a recloser at each other μPMU."
    )
