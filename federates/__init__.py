"""The federates of the co-simulation, their messages and their drivers. Use them through `faultgraph`."""

__all__: list[str] = []
