"""Rewrites the lines of an OpenDSS circuit: scaled by errors, and cut where faults will strike."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feeders.engine import END_MARGIN, Fault
from feeders.opendss.describe import OWN_PREFIX
from locator.network import Branch, Network, conductor


def lower_triangle(matrix: NDArray[np.float64]) -> str:
    rows = (" ".join(f"{value:.14g}" for value in row[: k + 1]) for k, row in enumerate(matrix.tolist()))
    return f"[{'|'.join(rows)}]"


def bus_spec(bus: str, conductors: Sequence[int]) -> str:
    return '"' + ".".join([bus, *map(str, conductors)]) + '"'


class Lines:
    """Each rewritten line gets explicit matrices, whatever units or geometry the file gave it."""

    def __init__(self, dss: Any, network: Network) -> None:
        self._dss, self._network = dss, network
        self._factors: Mapping[str, tuple[float, float]] = {}
        self._cuts: dict[str, list[float]] = {}
        self._tails: dict[str, list[str]] = {}
        self._created: set[str] = set()
        self._matrices: dict[str, tuple[NDArray[np.complex128], NDArray[np.float64]]] = {}

    def end(self, line: Branch, bus: str) -> tuple[str, int]:
        """The element and terminal that now stand at one end of a line."""
        if bus == line.buses[0]:
            return line.element, 1
        return self._tails.get(line.name, [line.element])[-1], 2

    def scale(self, factors: Mapping[str, tuple[float, float]]) -> None:
        changed = {
            name for name in (*factors, *self._factors) if factors.get(name) != self._factors.get(name)
        }
        self._factors = dict(factors)
        for name in sorted(changed):
            self._write(name)

    def cut(self, faults: Sequence[Fault]) -> list[str]:
        """Cut the lines at these faults, mending earlier cuts. Returns each fault's bus and conductors."""
        earlier = list(self._cuts)
        for tails in self._tails.values():
            for tail in tails:
                self._dss.Text.Command(f"disable {tail}")
        points = [min(max(fault.position, END_MARGIN), 1 - END_MARGIN) for fault in faults]
        cuts = defaultdict(set)
        for fault, point in zip(faults, points, strict=True):
            cuts[fault.line].add(point)
        self._cuts = {name: sorted(found) for name, found in cuts.items()}
        self._tails = {}
        for index, (name, found) in enumerate(self._cuts.items()):
            # OpenDSS cannot delete a line or change its width, so tails are kept for reuse by width.
            width = len(self._network.lines[name].terminals[0].conductors)
            self._tails[name] = [f"line.{OWN_PREFIX}{index}_{k}_{width}" for k in range(len(found))]
        for name in dict.fromkeys([*earlier, *self._cuts]):
            self._write(name)
            self._place_far_switch(name)
        return [
            bus_spec(
                self._bus(fault.line, self._cuts[fault.line].index(point)), [*map(conductor, fault.phases)]
            )
            for fault, point in zip(faults, points, strict=True)
        ]

    def _bus(self, name: str, cut: int) -> str:
        return self._tails[name][cut].partition(".")[2]

    def _place_far_switch(self, name: str) -> None:
        far = self._network.lines[name].terminals[1]
        segments = [f"line.{name}", *self._tails.get(name, [])]
        for segment in segments:
            self._dss.Circuit.SetActiveElement(segment)
            for place, number in enumerate(far.conductors, start=1):
                stays_open = segment == segments[-1] and number in far.open
                (self._dss.CktElement.Open if stays_open else self._dss.CktElement.Close)(2, place)

    def _write(self, name: str) -> None:
        line, frequency = self._network.lines[name], self._network.frequency
        if name not in self._matrices:
            series = line.series_admittance
            charging = 2 * (line.admittance[: len(series), : len(series)] - series).imag
            self._matrices[name] = np.linalg.inv(series), 1e9 * charging / (2 * np.pi * frequency)
        impedance, nanofarads = self._matrices[name]
        r_factor, x_factor = self._factors.get(name, (1.0, 1.0))
        matrices = (
            f"basefreq={frequency} rmatrix={lower_triangle(r_factor * impedance.real)} "
            f"xmatrix={lower_triangle(x_factor * impedance.imag)} cmatrix={lower_triangle(nanofarads)}"
        )
        near, far = line.terminals
        tails = self._tails.get(name, [])
        # A conductor that is grounded at the near end still needs a node of its own at the cut.
        inner = [number or 10 + place for place, number in enumerate(near.conductors)]
        buses = [bus_spec(self._bus(name, k), inner) for k in range(len(tails))]
        buses = [bus_spec(near.bus, near.conductors), *buses, bus_spec(far.bus, far.conductors)]
        spans = pairwise([0.0, *self._cuts.get(name, []), 1.0])
        for k, (element, (start, stop)) in enumerate(zip([line.element, *tails], spans, strict=True)):
            if k and element not in self._created:
                self._dss.Text.Command(f"new {element} phases={len(inner)}")
                self._created.add(element)
            self._dss.Text.Command(
                f'edit "{element}" bus1={buses[k]} bus2={buses[k + 1]} {matrices} '
                f"units=none length={stop - start!r} enabled=yes"
            )
