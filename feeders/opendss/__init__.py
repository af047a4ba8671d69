"""OpenDSS as a grid engine."""
