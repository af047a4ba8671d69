"""The GridLAB-D engine."""
