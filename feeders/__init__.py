"""The bundled feeder models and the grid engines that solve them."""

from feeders.catalogue import load_network
from feeders.engine import FeederError

__all__ = ["FeederError", "load_network"]
