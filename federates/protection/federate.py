"""The protection federate: the devices, and the scheme that works them."""

from typing import Any

from federates import messages as topics
from federates.messages import Commands, Mail, TransferTrips
from federates.protection.locator_scheme import LocatorScheme
from federates.protection.switchgear import Switchgear
from federates.utility import Utility


class ProtectionFederate:
    inputs: tuple[topics.Topic[Any], ...] = (topics.RELAYS, topics.REPORT, topics.SWITCHES)
    outputs: tuple[topics.Topic[Any], ...] = (
        topics.COMMANDS,
        topics.TRANSFER_TRIPS,
        topics.EVENTS["protection"],
    )

    def __init__(self, utility: Utility) -> None:
        self._gear = gear = Switchgear(utility)
        name = utility.protection.scheme
        self._scheme = LocatorScheme(gear) if name == "locator" else None
        if name == "none":
            for device in gear.devices.values():
                device.in_service = False
        self._held_off: tuple[str, ...] = ()

    def step(self, time: float, inputs: Mail) -> Mail:
        gear, outbox = self._gear, self._gear.outbox
        switches = topics.SWITCHES.among(inputs)
        gear.sense(time, topics.RELAYS.among(inputs), switches)
        if self._scheme:
            self._scheme.step(topics.REPORT.among(inputs), switched=switches is not None)
        gear.act()
        mail: Mail = {}
        if outbox.commands:
            mail[topics.COMMANDS], outbox.commands = Commands(time, tuple(outbox.commands)), []
        if gear.held_off != self._held_off:
            self._held_off = gear.held_off
            mail[topics.TRANSFER_TRIPS] = TransferTrips(time, gear.held_off)
        if outbox.events:
            mail[topics.EVENTS["protection"]], outbox.events = outbox.events, []
        return mail
