"""Protective devices, the schemes that work them, and their federate."""
