"""Detects faults in μPMU frames and names the faulted line."""

from locator.finder import Locator
from locator.location import Candidate, Finding, Location, Noise, Settings
from locator.paper import estimate_state

__all__ = ["Candidate", "Finding", "Location", "Locator", "Noise", "Settings", "estimate_state"]
