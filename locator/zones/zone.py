"""A zone as a linear system, which its own channels drive and check."""

import statistics
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from feeders.network.model import Branch, Matrix, Network, conductor
from feeders.network.nodal import GROUND, Indices, for_products, stamp_network
from locator import priors, thresholds
from locator.zones.injections import GeneratorLegs, LoadLegs
from locator.zones.line_errors import SharedLineErrors
from locator.zones.partition import Piece
from locator.zones.taps import Taps
from locator.zones.terminals import Terminals
from synchrophasors.channels import Channel

# Any value gives the same likelihoods. One near a feeder's own short-circuit power rounds least.
TERMINATION_VA = 2e7
_SMALL = 100  # nodes, up to which a dense inverse multiplies faster than the factors solve
_SAMPLE_LEGS = 18  # enough to span what a zone's few checks can tell apart


def _primary_volts(lines: Sequence[Branch], network: Network) -> float | None:
    """That of most lines, not counting those at low voltage unless there are no others."""
    levels = [network.base_volts[line.buses[0]] for line in lines]
    levels = [volts for volts in levels if volts >= priors.LOW_VOLTAGE] or levels
    return statistics.median_high(levels) if levels else None


class Zone:
    """Arrays over nodes have a last entry for ground.

    Each measured voltage ends in an admittance, beside a current source that the channels y drive so that
    the two together pass just the measured current. With loads as impedances, and `drawn` all else that
    leaves the nodes,

        voltages = solve(driving @ y - drawn)      and      checks @ y = response @ drawn

    `checks` has a row for each measured voltage, and for each current that cuts nothing.
    """

    def __init__(
        self, piece: Piece, network: Network, channels: Sequence[Channel], metered: Sequence[str]
    ) -> None:
        self.piece, self.network = piece, network
        nodes = stamp_network(piece.within(network))
        self.loads = LoadLegs(piece.loads, nodes)
        self.generators = GeneratorLegs(piece.generators, nodes, network, metered)

        def node_of(channel: Channel, beyond_cut: bool) -> int:
            place = f"{channel.bus} {channel.element}" if beyond_cut else channel.bus
            return nodes.at(place, [conductor(channel.phase)])[0]

        ports = [(node_of(c, False), c) for c in piece.voltages]
        ports += [(node_of(c, True), replace(c, element=None)) for c in piece.entering]
        drives = [(node, c, TERMINATION_VA / network.base_volts[c.bus] ** 2) for node, c in ports]
        for node, _, siemens in drives:
            nodes.stamp([node], np.array([[siemens]], dtype=complex))
        drives += [(node_of(c, True), c, 1.0) for c in piece.entering]
        drives += [(node_of(c, False), c, -1.0) for c in piece.leaving]

        own = list(dict.fromkeys([*(channel for _, channel, _ in drives), *piece.inner]))
        self.channels: Indices = np.array([channels.index(channel) for channel in own], dtype=np.intp)
        self.buses = tuple(dict.fromkeys(channels[index].bus for index in sorted(self.channels)))
        self.of_each_pmu = np.array([[channel.bus == bus for bus in self.buses] for channel in own])
        self.size, self.node_index = len(nodes) + 1, nodes.index
        buses = [(place.partition(" ")[0], number) for place, number in nodes.index]
        self.modelled: Matrix = np.array([*(network.voltages.get(node, 0j) for node in buses), 0j])
        self.base_volts = np.array([*(network.base_volts[bus] for bus, _ in buses), 1.0])
        banks = [shunt for shunt in piece.shunts if shunt.is_capacitor]
        self.terminals = Terminals(piece.branches, [*banks, *piece.sources], nodes)
        self.taps = Taps(self.terminals)
        self.admittance = nodes.matrix()
        self._factors = splu(self.admittance, "MMD_AT_PLUS_A", relax=1)  # a tree needs next to no fill
        self._impedance: Matrix | None = None
        if self.size <= _SMALL:
            self._impedance = self.solve(np.eye(self.size, dtype=complex))
        driving = np.zeros((self.size, len(own)), dtype=complex)
        for node, channel, factor in drives:
            driving[node, own.index(channel)] += factor

        reading = np.zeros((len(ports) + len(piece.inner), self.size), dtype=complex)
        reading[np.arange(len(ports)), [node for node, _ in ports]] = 1
        metering = np.zeros((len(reading), len(self.terminals.node)))
        for row, channel in enumerate(piece.inner, start=len(ports)):
            index = next(k for k, branch in enumerate(piece.branches) if branch.element == channel.element)
            places = self.terminals.of(index)
            metering[row, places] = self.terminals.node[places] == node_of(channel, False)
        reading += metering @ self.terminals.admittance
        self.response: Matrix = -self.solve(reading.T, "T").T
        # A current drawn inside a branch also passes the CT at that terminal, where it cuts nothing.
        self.terminal_response: Matrix = self.response[:, self.terminals.node] + metering
        self.checks: Matrix = self.response @ driving
        for row, channel in enumerate([*(channel for _, channel in ports), *piece.inner]):
            self.checks[row, own.index(channel)] += 1
        self.driving = for_products(sparse.csr_array(driving))
        self.driving_by_channel = self.driving.T
        self.supplied = np.zeros(self.size, dtype=complex)
        np.add.at(self.supplied, self.terminals.node, self.terminals.norton)
        self._volts_per_channel = self.solve(np.c_[driving, self.supplied])
        self.load_response = self.loads.across(self.response)
        # The same by rows: of nodes, loads, generators, and the terminals that have a CT of their own.
        with_ct = np.flatnonzero(metering.any(axis=0))
        parts = [self.response, self.load_response, self.generators.across(self.response)]
        self.responses: Matrix = np.hstack([*parts, self.terminal_response[:, with_ct]]).T.copy()
        self.terminal_rows: Indices = self.terminals.node % self.size
        self.terminal_rows[with_ct] = len(self.responses) - len(with_ct) + np.arange(len(with_ct))
        self.lines = [branch for branch in piece.branches if branch.is_line and branch.phases]
        self.primary_volts = _primary_volts(self.lines, network) or float(self.base_volts.max())
        is_primary = self.base_volts[self.terminals.node] >= min(priors.LOW_VOLTAGE, self.primary_volts / 2)
        self.shared_errors = SharedLineErrors(self.terminals, self.terminal_rows, is_primary)
        # Between the supply and the first μPMU, a fault on a mere switch is just a sag from upstream.
        has_real_line = any(not line.is_jumper for line in self.lines)
        self.may_hold_fault = has_real_line if piece.sources else bool(network.lines)

    @cached_property
    def sag_per_va(self) -> float:
        """About how far its remotest voltage falls (pu) for each VA drawn on one phase somewhere in it."""
        per_unit = self.modelled / self.base_volts
        drops = np.abs(self.solve(per_unit / self.base_volts) / self.base_volts)[
            np.abs(per_unit) > thresholds.COLLAPSED
        ]
        return float(6 * np.ptp(drops) / len(drops)) if len(drops) else 0.0

    @cached_property
    def switchable_va(self) -> float:
        """All of its loads and capacitors. Through an open switch, all the feeder's load may join them."""
        network = self.network
        banks = sum(
            abs(s.admittance.trace()) * network.base_volts[s.terminal.bus] ** 2 for s in self.piece.shunts
        )
        has_tie = any(network.lines[line.name].is_open for line in self.lines)
        return float(
            banks + sum(abs(load.power) for load in (network.loads if has_tie else self.piece.loads))
        )

    @cached_property
    def sample_legs(self) -> tuple[Indices, Indices]:
        """Where a load that the model lacks may stand: the two nodes of each, spread evenly over the phases.

        Where all loads at the primary voltage lie between phases, so do these. Otherwise they go to ground.
        """
        is_live = np.abs(self.modelled) > thresholds.COLLAPSED * self.base_volts
        is_primary = np.abs(self.base_volts / self.primary_volts - 1) < thresholds.SAME_LEVEL
        nodes = np.flatnonzero(is_live & is_primary)
        legs = np.array([nodes, np.full_like(nodes, GROUND)])
        returns = self.loads.second[is_primary[self.loads.first]]
        if len(returns) and is_live[returns].all():
            legs = self._next_phases(nodes)
        legs = legs[:, np.argsort(np.angle(self.modelled[legs[0]] - self.modelled[legs[1]]))]
        picks = np.linspace(0, legs.shape[1] - 1, min(_SAMPLE_LEGS, legs.shape[1]))
        first, second = legs.take(picks.round().astype(np.intp), axis=1) % self.size
        return first, second

    def _next_phases(self, nodes: Indices) -> Indices:
        """Each of these nodes whose bus has the next phase too, above that phase's node."""
        places = list(self.node_index)
        pairs = [(k, self.node_index.get((places[k][0], places[k][1] % 3 + 1))) for k in nodes.tolist()]
        return np.array([pair for pair in pairs if pair[1] is not None], dtype=np.intp).reshape(-1, 2).T

    @cached_property
    def dg_va(self) -> float:
        """The most that its DG can put on one phase."""
        return sum(unit.rating / len(unit.legs) for unit in self.piece.generators)

    @cached_property
    def misplaced_amperes(self) -> float:
        """σ of the current on one phase, from loads that are on another phase than their record's."""
        single = [abs(load.power) for load in self.piece.loads if len(load.legs) == 1]
        return float(priors.MISPLACED_LOADS**0.5 * np.linalg.norm(single) / self.primary_volts)

    @property
    def name(self) -> str:
        """Its μPMUs, as in ``800-828``, or for a tail the μPMU and the way out, as in ``840:l31``."""
        if self.piece.sources or len(self.buses) > 1:
            return "-".join(("supply",) * bool(self.piece.sources) + self.buses)
        ways = [str(channel.element).partition(".")[2] for channel in self.piece.entering]
        return ":".join([*self.buses, *ways[:1]])

    def open_volts(self, values: Matrix) -> Matrix:
        """The node voltages that the zone's channels and its supply make, with nothing drawn."""
        return np.asarray(self._volts_per_channel[:, :-1] @ values + self._volts_per_channel[:, -1])

    def solve(self, currents: Matrix, transposed: str = "N") -> Matrix:
        """The node voltages that these injections make, a column at a time."""
        if self._impedance is not None and transposed == "N":
            return np.asarray(self._impedance.dot(currents))
        volts = np.zeros(currents.shape, dtype=complex, order="F")
        volts[:GROUND] = self._factors.solve(currents[:GROUND], transposed)
        return volts
