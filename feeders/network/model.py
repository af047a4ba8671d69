"""A feeder as plain data: what a utility's model holds.

Units are SI, phasors are RMS, and names are in lower case. A node is a bus and a conductor number:
1, 2 and 3 are phases a, b and c, 0 is ground, and higher numbers are neutrals.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from synchrophasors.channels import PHASES, Channel

Node = tuple[str, int]
Matrix = NDArray[np.complex128]
Reals = NDArray[np.float64]

_DEAD_VOLTS = 1.0
_LEG_RATIOS = (1.0, 3**0.5, 2.0)  # to ground, between phases, and across a centre-tapped winding


def phase_letters(conductors: Iterable[int]) -> str:
    """The phases among some conductor numbers, in the order abc."""
    return _letters(tuple(conductors))


@cache
def _letters(conductors: tuple[int, ...]) -> str:
    return "".join(PHASES[number - 1] for number in sorted(set(conductors)) if 1 <= number <= 3)


def conductor(phase: str) -> int:
    return PHASES.index(phase) + 1


@dataclass(frozen=True)
class Terminal:
    """One end of an element: the conductors of `bus` that it takes, and those on which it stands open."""

    bus: str
    conductors: tuple[int, ...]
    open: frozenset[int] = frozenset()

    @property
    def phases(self) -> str:
        return phase_letters(self.conductors)

    @property
    def is_open(self) -> bool:
        """Whether every phase is open."""
        return bool(self.open) and all(conductor(phase) in self.open for phase in self.phases)


@dataclass(frozen=True)
class TapControl:
    """It keeps its winding's first phase, less the drop to its load centre, within a band about `volts`."""

    volts: float
    band: float  # V, the whole width
    line_drop: complex  # Ω
    room: tuple[int, int]  # the taps from here to its lowest and its highest


@dataclass(frozen=True)
class Tap:
    """A tap changer on the winding at `terminal`. `step` is one tap as a share of the present ratio."""

    terminal: int
    step: float
    control: TapControl | None = None  # None if it is held still, or follows some other rule


@dataclass(frozen=True, eq=False)
class Branch:
    """A line, transformer, regulator, series reactor or series capacitor.

    `element` is its class and name, such as ``line.l1``. `admittance` (S) is its primitive matrix with
    everything closed: it turns the voltages of all terminals' conductors, in order, into the currents
    that enter there.
    """

    element: str
    terminals: tuple[Terminal, ...]
    admittance: Matrix
    length: float | None = None  # m
    rating: float | None = None  # A
    is_switch: bool = False
    tap: Tap | None = None

    @cached_property
    def coupled_nodes(self) -> list[list[Node]]:
        """The groups of nodes that its closed conductors join."""
        # A line may carry a phase on a higher number, as a double circuit does.
        highest = math.inf if self.is_line else 3
        ends = [
            [(end.bus, n) if 1 <= n <= highest and n not in end.open else None for n in end.conductors]
            for end in self.terminals
        ]
        if self.element.startswith("transformer.") and len(self.phases) < 3:
            groups = [tuple(node for end in ends for node in end)]
        else:
            groups = list(zip(*ends, strict=False))
        return [nodes for group in groups if (nodes := [node for node in group if node])]

    @property
    def name(self) -> str:
        return self.element.partition(".")[2]

    @property
    def is_line(self) -> bool:
        return self.element.startswith("line.")

    @property
    def buses(self) -> tuple[str, ...]:
        return tuple(terminal.bus for terminal in self.terminals)

    @property
    def phases(self) -> str:
        return self.terminals[0].phases

    @property
    def is_switchable(self) -> bool:
        """Whether it is a line with a wire that both its ends number as a phase."""
        return self.is_line and bool(self.wires(self.buses[0]))

    def wires(self, bus: str) -> dict[str, str]:
        """A line's phases at `bus`, each with the same wire's name at the other end, which may differ."""
        own, other = self.terminals if bus == self.buses[0] else self.terminals[::-1]
        found: dict[str, str] = {}
        for here, there in zip(own.conductors, other.conductors, strict=True):
            if phase_letters([here]) and phase_letters([there]):
                found.setdefault(PHASES[here - 1], PHASES[there - 1])
        return dict(sorted(found.items()))

    @property
    def is_open(self) -> bool:
        return any(terminal.is_open for terminal in self.terminals)

    @property
    def is_jumper(self) -> bool:
        """Whether it is a switch, or a line of next to no impedance that stands for one."""
        return self.is_switch or bool(abs(self.admittance[0, 0]) > 1e5)

    @property
    def series_admittance(self) -> Matrix:
        """A line's series admittance matrix, in the order of its conductors."""
        size = len(self.terminals[0].conductors)
        return -self.admittance[:size, size:]

    @property
    def phase_impedance(self) -> Matrix:
        """A line's series impedance over phases a, b and c, with zeros for those that it lacks."""
        picks = np.arange(1, 4)[:, None] == np.array(self.terminals[0].conductors)
        picks &= picks.cumsum(axis=1) == 1  # of a double circuit, the first
        return np.asarray(picks @ np.linalg.inv(self.series_admittance) @ picks.T)


@dataclass(frozen=True, eq=False)
class Shunt:
    """A capacitor bank, shunt reactor or grounding bank. `admittance` holds while it is switched in."""

    element: str
    terminal: Terminal
    admittance: Matrix
    is_in: bool = True

    @property
    def is_capacitor(self) -> bool:
        return self.element.startswith("capacitor.")


@dataclass(frozen=True)
class Load:
    """A load forecast, shared evenly among `legs`, each a pair of conductors of `bus`.

    `power` (VA) holds at `volts` across a leg. P and Q follow the voltage by their exponents between the
    last two of `limits` (per unit). Below the first and above the last, the load is an impedance.
    `edge_exponents`, where they differ, fix what it draws just outside those two limits.
    """

    name: str
    bus: str
    legs: tuple[tuple[int, int], ...]
    power: complex
    volts: float
    exponents: tuple[float, float] = (0.0, 0.0)
    limits: tuple[float, float, float] = (0.5, 0.95, 1.05)
    edge_exponents: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Generator:
    """A DG unit, scheduled to deliver `power` (VA) evenly over `legs`, and rated `rating` (VA).

    A machine has an `admittance`, over the first conductor of each leg: its subtransient one. A feeder
    file states its machines by their `reactances` instead: X″ and X′, per unit on the rating.
    """

    name: str
    bus: str
    legs: tuple[tuple[int, int], ...]
    power: complex
    rating: float
    admittance: Matrix | None = None
    reactances: tuple[float, float] | None = None
    is_fixed_current: bool = False  # whatever its voltage


@dataclass(frozen=True, eq=False)
class Source:
    """The supply: a voltage `emf` for each conductor, behind `admittance`."""

    name: str
    terminal: Terminal
    emf: Matrix
    admittance: Matrix


@dataclass(frozen=True, eq=False)
class Network:
    """A feeder model. `voltages` is its power flow at the forecast, and has every node but ground."""

    frequency: float
    sources: tuple[Source, ...]
    branches: tuple[Branch, ...]
    shunts: tuple[Shunt, ...]
    loads: tuple[Load, ...]
    generators: tuple[Generator, ...]
    base_volts: Mapping[str, float]  # line to ground, for every bus
    voltages: Mapping[Node, complex]
    coordinates: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    @cached_property
    def lines(self) -> Mapping[str, Branch]:
        return {branch.name: branch for branch in self.branches if branch.is_line}

    @cached_property
    def branches_at(self) -> Mapping[str, list[Branch]]:
        found: dict[str, list[Branch]] = {bus: [] for bus in self.base_volts}
        for branch in self.branches:
            for bus in dict.fromkeys(branch.buses):
                found[bus].append(branch)
        return found

    @cached_property
    def phases_at(self) -> Mapping[str, str]:
        conductors = defaultdict(list)
        for bus, number in self.voltages:
            conductors[bus].append(number)
        return {bus: phase_letters(conductors[bus]) for bus in self.base_volts}

    @cached_property
    def line_names(self) -> Mapping[str, str]:
        """Every way to name a line, such as ``l14`` and ``828-830``, with its own name."""
        names = {}
        for name, line in self.lines.items():
            first, second = line.buses
            names.update({f"{first}-{second}": name, f"{second}-{first}": name, line.element: name})
        return names | {name: name for name in self.lines}

    def nominal_volts(self, bus: str, leg: tuple[int, int]) -> float:
        """Across two conductors of a bus, or zero where the model has them dead."""
        first, second = (self.voltages.get((bus, number), 0j) for number in leg)
        largest = max(abs(first), abs(second))
        if largest <= _DEAD_VOLTS:
            return 0.0
        return self.base_volts[bus] * min(
            _LEG_RATIOS, key=lambda each: abs(each - abs(first - second) / largest)
        )

    def channels(self, buses: Iterable[str]) -> tuple[Channel, ...]:
        """What μPMUs at `buses` measure: the voltage, and the current into every branch there."""
        found = []
        for bus in buses:
            found += [Channel(bus, None, phase) for phase in self.phases_at[bus]]
            for branch in self.branches_at[bus]:
                numbers = [n for end in branch.terminals if end.bus == bus for n in end.conductors]
                found += [Channel(bus, branch.element, phase) for phase in phase_letters(numbers)]
        return tuple(found)

    def modelled(self, channels: Iterable[Channel]) -> Matrix:
        """What these channels read in the model's power flow."""
        return np.array([self._reading(channel) for channel in channels], dtype=complex)

    def _reading(self, channel: Channel) -> complex:
        own = (channel.bus, conductor(channel.phase))
        if channel.is_voltage:
            return self.voltages.get(own, 0j)
        branch = next(each for each in self.branches_at[channel.bus] if each.element == channel.element)
        if any(end.open for end in branch.terminals):
            return 0j
        nodes = [(end.bus, number) for end in branch.terminals for number in end.conductors]
        currents = branch.admittance @ np.array([self.voltages.get(node, 0j) for node in nodes])
        return complex(currents[[node == own for node in nodes]].sum())

    def open_points(self) -> dict[tuple[str, str], str]:
        """The open phases at each line end that has any, keyed by line and bus."""
        return {
            (name, end.bus): phase_letters(end.open)
            for name, line in self.lines.items()
            for end in line.terminals
            if phase_letters(end.open)
        }

    def switched(self, open_points: Mapping[tuple[str, str], str]) -> "Network":
        """The same network with exactly these line ends open, in the form that `open_points` gives."""

        def moved(line: Branch) -> Branch:
            ends = []
            for end in line.terminals:
                phases = frozenset(map(conductor, open_points.get((line.name, end.bus), "")))
                neutrals = frozenset(number for number in end.open if number > 3 and phases)
                ends.append(replace(end, open=phases | neutrals))
            return replace(line, terminals=tuple(ends))

        touched = {name for name, _ in [*open_points, *self.open_points()]}
        branches = [moved(b) if b.is_line and b.name in touched else b for b in self.branches]
        return replace(self, branches=tuple(branches))
