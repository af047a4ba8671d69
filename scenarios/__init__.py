"""Scenario and study files: their schemas, their loading, and the bundled ones."""

from scenarios.document import ScenarioError
from scenarios.loading import load_scenario

__all__ = ["ScenarioError", "load_scenario"]
