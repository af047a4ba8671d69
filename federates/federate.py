"""What a federate is, and when it runs."""

from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:  # the supervisor needs the roles before it can afford to import numpy
    from federates.messages import Mail, Topic

ROLES = ("grid", "pmu", "dg", "locator", "protection")
# Within a step the federates run in this order, so news flows down the chain with no lag.
SLOTS = {"grid": 0, "dg": 0.5, "pmu": 1, "locator": 2, "protection": 3, "recorder": 4}
INSTANT = 1e-9  # s; times closer than this are the same


class Federate(Protocol):
    """A plain object that a driver steps every half cycle, from time zero."""

    inputs: "tuple[Topic[Any], ...]"
    outputs: "tuple[Topic[Any], ...]"

    def step(self, time: float, inputs: "Mail") -> "Mail":
        """Take the messages published since the last step, and return those to publish."""
