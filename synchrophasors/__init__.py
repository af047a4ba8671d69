"""Synchrophasor channels and frames, and their forms on the wire and on disk."""

from synchrophasors.channels import Channel, Frame

__all__ = ["Channel", "Frame"]
