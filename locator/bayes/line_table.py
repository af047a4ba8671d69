"""What a fault on each of a zone's lines does, worked out once."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from feeders.network.driving_points import impedance_blocks
from feeders.network.model import Branch, Matrix, Reals, conductor
from feeders.network.nodal import GROUND, Indices
from locator import priors
from locator.zones.laterals import lateral_roots
from locator.zones.zone import TERMINATION_VA, Zone
from synchrophasors.channels import PHASES

_FEW_NODES = 600  # of so few, the whole impedance matrix is quicker to find than its blocks


class LineTable:
    """Axes run over lines, their two ends, three phases and the zone's checks.

    A zone without lines is a μPMU's own bus, or a transformer there. Each line that starts at that μPMU then
    stands for it, with both ends on the bus, and `bus` names the bus.

    `trunk` has the lines that the checks can tell apart, and `on_trunk_at` each line's place among those.
    """

    def __init__(self, zone: Zone, least_current: float | None) -> None:
        self.bus = None if zone.lines else _innermost_bus(zone)
        self.lines = zone.lines or _nearest_lines(zone)
        count = len(self.lines)
        if self.bus:
            nodes = [zone.node_index.get((self.bus, conductor(phase)), GROUND) for phase in PHASES]
            self.nodes: Indices = np.tile(nodes, (count, 2, 1))
            self.has_phase = self.nodes[:, 0] != GROUND
            self.series = np.zeros((count, 3, 3), dtype=complex)
            signature = zone.response.T[self.nodes]
        else:
            self.has_phase = np.array([[phase in line.phases for phase in PHASES] for line in self.lines])
            self.terminals = _terminal_places(zone)
            self.nodes = np.where(self.has_phase[:, None], zone.terminals.node[self.terminals], GROUND)
            self.series = np.array([line.phase_impedance for line in self.lines])
            signature = zone.terminal_response.T[self.terminals]
        self.base_volts = zone.base_volts[self.nodes[:, 0]].max(axis=1)
        self.least_amperes = priors.least_current(least_current, self.base_volts)
        signature = signature * self.has_phase[:, None, :, None]
        # The real and the imaginary part of each phase's current are separate unknowns.
        parts = np.stack([signature, 1j * signature], axis=3).reshape(count, 2, 6, -1).view(np.float64)
        self.signature = np.stack([parts[:, 0], parts[:, 1] - parts[:, 0]], axis=1)  # at 0, and its slope
        self.midpoint_signature = signature.mean(axis=1)
        self.signature_slope = signature[:, 1] - signature[:, 0]
        near, mutual, far = _driving_points(zone, self.nodes.reshape(count, 6))
        # The impedance that a fault meets is a quadratic in its position.
        self.impedance = np.stack(
            [near, mutual + self.series - 2 * near, near + far - mutual - self.series], 1
        )
        # At the middle: three rows of it, and three of its slope.
        at_middle = np.array([[1, 0.5, 0.25], [0, 1, 1]]) @ self.impedance.reshape(count, 3, 9)
        self.midpoint_impedance = at_middle.reshape(count, 6, 3)
        # No current makes a drop far beyond the voltage itself, which bounds one that no check sees.
        drop = self.midpoint_impedance[:, :3] / (priors.GREATEST_DROP * self.base_volts[:, None, None])
        self.prior_information: Matrix = drop.conj().transpose(0, 2, 1) @ drop
        by_parts = np.stack([drop.mT, 1j * drop.mT], axis=2).reshape(count, 6, 3).copy().view(np.float64)
        self.damping: Reals = by_parts @ by_parts.mT  # the same, of the currents' real and imaginary parts
        # The most that any fault could draw on one phase, were the μPMUs' voltages held.
        ohms = _least_ohms(near, self.has_phase) - self.base_volts**2 / TERMINATION_VA
        self._short_circuit_va = self.base_volts**2 / np.maximum(ohms, 1e-9)
        shares = np.array([priors.PHASE_SET_FAULTS[int(n)] for n in self.has_phase.sum(axis=1)])
        if self.bus:
            shares /= count
        else:
            shares *= np.array([_fault_rate(line) for line in self.lines])[:, None]
        self.log_prior = np.log(shares + 1e-300)  # by the number of faulted phases, less one
        self.trunk, self.on_trunk_at = np.unique(_stand_ins(zone, self.lines), return_inverse=True)

    def could_carry(self, lines: Indices, va: float) -> NDArray[np.bool_]:
        """Those that could draw half this on one phase, which leaves room for errors; or the strongest."""
        strength = self._short_circuit_va[lines]
        return np.asarray(strength >= min(va / 2, strength.max()))


def _least_ohms(impedance: Matrix, has_phase: NDArray[np.bool_]) -> Reals:
    """What a phase's current meets in the strongest fault: one to earth, or one between two phases."""
    own, phases = impedance.diagonal(axis1=1, axis2=2), np.arange(3)
    others = np.roll(phases, 1)
    between = (own + own[:, others] - impedance[:, phases, others] - impedance[:, others, phases]) / 2
    is_there = np.hstack([has_phase, has_phase & has_phase[:, others]])
    return np.asarray(np.abs(np.hstack([own, between])).min(axis=1, where=is_there, initial=np.inf))


def _fault_rate(line: Branch) -> float:
    """Against that of an ordinary line."""
    if line.is_switch:
        return priors.SWITCH_FAULTS
    return priors.JOINT_FAULTS if line.is_jumper else 1.0


def _stand_ins(zone: Zone, lines: list[Branch]) -> list[int]:
    """For a lateral's line, a line of the trunk that ends where it hangs. Any other stands for itself."""
    ends = [*zone.buses, *(source.terminal.bus for source in zone.piece.sources)]
    roots = lateral_roots(zone.piece.branches, ends)
    hangs_from = [roots.get(line.buses[0]) or roots.get(line.buses[1]) for line in lines]
    ending: dict[str | None, list[int]] = defaultdict(list)
    for row, line in enumerate(lines):
        for end in line.terminals:
            if hangs_from[row] is None and not end.open:
                ending[end.bus].append(row)
    phases_at = zone.network.phases_at
    return [
        next((k for k in ending[root] if root and len(lines[k].phases) == len(phases_at[root])), row)
        for row, root in enumerate(hangs_from)
    ]


def _innermost_bus(zone: Zone) -> str:
    """The far side of the zone's transformer, or else its μPMU's bus."""
    beyond = [bus for branch in zone.piece.branches for bus in branch.buses if bus not in zone.buses]
    return next((bus for bus in beyond if zone.network.phases_at[bus]), zone.buses[0])


def _nearest_lines(zone: Zone) -> list[Branch]:
    network = zone.network
    buses = list(zone.buses)
    for bus in buses:
        if lines := [branch for branch in network.branches_at[bus] if branch.is_line]:
            return lines
        buses += [b for branch in network.branches_at[bus] for b in branch.buses if b not in buses]
    return []


def _terminal_places(zone: Zone) -> Indices:
    terminals = zone.terminals
    starts = dict(zip(map(id, terminals.elements), terminals.start.tolist(), strict=False))
    places = np.zeros((len(zone.lines), 2, 3), dtype=np.intp)
    for row, line in enumerate(zone.lines):
        conductors = line.terminals[0].conductors
        own = np.array([conductors.index(conductor(phase)) for phase in line.phases])
        phases = [PHASES.index(phase) for phase in line.phases]
        places[row][:, phases] = starts[id(line)] + own + np.array([[0], [len(conductors)]])
    return places


def _driving_points(zone: Zone, nodes: Indices) -> tuple[Matrix, Matrix, Matrix]:
    """The blocks of the impedance matrix at each line's ends."""
    if zone.size > _FEW_NODES:
        blocks = impedance_blocks(zone.admittance, nodes)
    else:
        whole = zone.solve(np.eye(zone.size, dtype=complex, order="F"))
        blocks = whole[nodes[:, :, None], nodes[:, None, :]]
    return blocks[:, :3, :3], blocks[:, :3, 3:] + blocks[:, 3:, :3], blocks[:, 3:, 3:]
