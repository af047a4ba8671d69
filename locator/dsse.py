"""The paper's branch-current state estimator, eqs. 1-17, on one subgraph.

The states x are the root's voltages and the current that each branch delivers to each node beyond it. The
measurements are linear in them, so the Jacobian H is constant. Eq. 11 is kept in its recursive form,
v = A v_upstream - B i, which holds for regulators and transformers too and keeps H sparse.

The root's voltage and the nodes' equivalent currents alone fix x: solving those rows, H1, is the
backward-forward sweep. The other measurements, H2, then differ from the sweep by a short vector ρ, and with
S = H2 H1⁻¹ the weighted least squares of eq. 4 leave exactly J = ρᵀ (R2 + S R1 Sᵀ)⁻¹ ρ.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from locator import priors
from locator.gaussian import cholesky, whiten
from locator.legs import GeneratorLegs, LoadLegs, Reals
from locator.location import Settings
from locator.network import Branch, Matrix, Network, conductor
from locator.nodal import GROUND, Indices, Nodes
from locator.observation import Meters
from locator.subgraphs import Edge, Subgraph
from synchrophasors.channels import Phasors

_MOST_ITERATIONS = 30
_LEAK = 1e-9  # S; gives a winding that floats a voltage to ground


@dataclass(frozen=True, eq=False)
class Step:
    """One linearisation: the sweep at given voltages, and how the other measurements disagree with it."""

    sweep: Matrix  # the right-hand side of H1
    errors: Matrix  # what each pseudo-measurement's and each channel's error adds to it, by column
    effects: Reals  # and to ρ, by row
    lower: Reals  # the Cholesky factor of ρ's covariance
    residual: Reals  # ρ, whitened


class Estimator:
    """Arrays over nodes have a last entry for ground. Unknowns are all voltages, then all currents."""

    def __init__(
        self, subgraph: Subgraph, network: Network, meters: Meters, usable: Sequence[bool], settings: Settings
    ) -> None:
        self.subgraph, self._meters, self._settings = subgraph, meters, settings
        self.nodes = nodes = Nodes()
        self.branches = [branch for edge in subgraph.edges for branch in edge.branches]
        buses = {bus for edge in subgraph.edges for bus in edge.buses} | (
            {subgraph.root} if subgraph.source else set()
        )
        for branch in self.branches:
            nodes.of_branch(branch)
        self._loads = LoadLegs([x for x in network.loads if x.bus in buses], nodes)
        units = [unit for unit in network.generators if unit.bus in buses]
        self._units = GeneratorLegs(units, nodes, network, settings.metered_dg)
        shunts = [(s.terminal.bus, s.terminal.conductors, s.admittance) for s in network.shunts if s.is_in]
        shunts += [
            (u.bus, [leg[0] for leg in u.legs], u.admittance) for u in units if u.admittance is not None
        ]
        if source := subgraph.source:
            shunts.append((subgraph.root, source.terminal.conductors, source.admittance))
        stamps = [(nodes.at(bus, numbers), matrix) for bus, numbers, matrix in shunts if bus in buses]
        self.size = size = len(nodes) + 1
        self.places = places = list(nodes.index)
        self.modelled = np.array([*(network.voltages.get(place, 0j) for place in places), 0j])
        self.base_volts = np.array([*(network.base_volts[bus.partition(" ")[0]] for bus, _ in places), 1.0])

        self._entries: list[tuple[Indices, Indices, Matrix]] = []
        self._is_known = np.zeros(size, dtype=bool)
        roots = np.array([GROUND, *(k for k, (bus, _) in enumerate(places) if bus == subgraph.root)]) % size
        self._is_known[roots] = True
        for edge in subgraph.edges:
            self._add_edge(edge)
        for numbers, matrix in stamps:
            self._add(size + np.array(numbers) % size, np.array(numbers) % size, -matrix)
        # Row k is eq. 11 for node k, or its measured voltage at the root; row size + k is its balance, eq. 13.
        # A root's current is what enters the subgraph there. A supply's is its source's, and so is known.
        metered = roots if not source else roots[:1]
        self._add(metered, metered, np.eye(len(metered), dtype=complex))
        for own in (roots[len(metered) :], np.flatnonzero(~self._is_known)):
            self._add(own, size + own, np.eye(len(own), dtype=complex))
            self._add(size + own, own, -_LEAK * np.eye(len(own), dtype=complex))
        every = np.arange(size)
        self._entries.append((size + every, size + every, np.ones(size, dtype=complex)))
        rows, columns, values = (np.concatenate(column) for column in zip(*self._entries, strict=True))
        self._factors = splu(sparse.csc_array((values, (rows, columns)), shape=(2 * size, 2 * size)))
        self._supplied = np.zeros(2 * size, dtype=complex)
        if source:
            self._supplied[size + np.array(nodes.at(subgraph.root, source.terminal.conductors))] = (
                -source.admittance @ source.emf
            )
        self._measure(usable, buses)

    def _add(self, rows: Indices, columns: Indices, block: Matrix) -> None:
        self._entries.append((np.repeat(rows, len(columns)), np.tile(columns, len(rows)), block.ravel()))

    def _add_edge(self, edge: Edge) -> None:
        """Eq. 11 for the nodes that the edge feeds, and what it draws from those upstream."""
        every = (
            np.array([node for branch in edge.branches for node in self.nodes.of_branch(branch)]) % self.size
        )
        own, local = np.unique(every, return_inverse=True)
        admittance, start = np.zeros((len(own), len(own)), dtype=complex), 0
        for branch in edge.branches:
            places = local[start : start + len(branch.admittance)]
            np.add.at(admittance, (places[:, None], places), branch.admittance)
            start += len(places)
        old = self._is_known[own]
        up, down = own[old], own[~old]
        impedance = np.linalg.inv(admittance[np.ix_(~old, ~old)] + _LEAK * np.eye(len(down)))
        ratio, back = -impedance @ admittance[np.ix_(~old, old)], admittance[np.ix_(old, ~old)]
        self._add(down, np.r_[down, up, self.size + down], np.hstack([np.eye(len(down)), -ratio, impedance]))
        drawn = np.hstack([admittance[np.ix_(old, old)] + back @ ratio, -back @ impedance])
        self._add(self.size + up, np.r_[up, self.size + down], -drawn)
        self._is_known[down] = True

    def _measure(self, usable: Sequence[bool], buses: set[str]) -> None:
        """Sort the channels into those that drive the sweep and those that check it."""
        subgraph, size = self.subgraph, self.size
        own = {branch.element: branch for branch in self.branches}
        driving, checking, self.metering = [], [], []
        for index, channel in enumerate(self._meters.channels):
            node = self.nodes.index.get((channel.bus, conductor(channel.phase)))
            if node is None or not usable[index]:
                continue
            at_root = channel.bus == subgraph.root and not subgraph.source
            row = np.zeros(2 * size, dtype=complex)
            if channel.is_voltage and at_root:
                driving.append((node, index))
            elif channel.is_voltage:
                row[node] = 1
                checking.append((row, index))
            elif channel.element in own:
                branch = own[channel.element]
                places = np.array(self.nodes.of_branch(branch))
                np.add.at(row, places % size, branch.admittance[places == node].sum(axis=0))
                self.metering.append((len(checking), branch, node))
                checking.append((row, index))
            elif channel.bus in subgraph.leaves:
                driving.append((size + node, index))  # eq. 14
        self._driven_rows, self._driving = np.array(driving, dtype=np.intp).reshape(-1, 2).T
        self._checking = np.array([index for _, index in checking], dtype=np.intp)
        second = np.array([row for row, _ in checking]).reshape(-1, 2 * size)
        self.sensitivity: Matrix = self._factors.solve(np.ascontiguousarray(second.T), "T").T

    def voltages(self, sweep: Matrix) -> Matrix:
        """The backward-forward sweep."""
        return np.asarray(self._factors.solve(sweep)[: self.size])

    def start(self, values: Phasors) -> Matrix:
        """Eqs. 16 and 17 take every node at the root's voltage; here that is in per unit of the model's."""
        rows = self._driven_rows[self._driven_rows < self.size]
        modelled, measured = self.modelled[rows], values[self._driving[self._driven_rows < self.size]]
        return self.modelled * (
            np.vdot(modelled, measured) / (np.vdot(modelled, modelled) + 1e-9) if len(rows) else 1
        )

    def linearise(self, values: Phasors, variance: Reals, volts: Matrix) -> Step:
        """Eq. 10 at `volts`, with each load's current following the sag and its variance growing with it."""
        loads, units, size = self._loads, self._units, self.size
        across, terminal = loads.across(volts), units.across(volts)
        amperes = loads.currents(across)
        sweep = self._supplied.copy()
        np.add.at(sweep, self._driven_rows, values[self._driving])
        modelled = np.abs(loads.across(self.modelled)) + 1e-9
        load_sag = np.maximum(np.abs(np.abs(across) / modelled - 1) - 0.05, 0).clip(max=0.5)
        unit_sag = np.maximum(np.abs(np.abs(terminal) / units.volts - 1) - 0.05, 0).clip(max=0.5)
        error = priors.load_sigma(self._settings)
        unit_error = np.where(units.is_metered, priors.METERED_DG, error)[units.owner]
        delivered = units.sources(terminal)
        in_phase = across * (amperes * across.conj()).real / (np.abs(across) ** 2 + 1e-9)
        output = delivered - units.stator * units.modelled
        each_load, each_unit = np.arange(len(loads)), np.arange(len(units))
        unit_doubt = (units.rated + np.abs(units.stator) * units.volts / 3) * unit_sag * 2
        patterns = [
            (loads, loads.owner, error * in_phase),
            (loads, loads.owner, error * (amperes - in_phase)),
            (units, units.owner, unit_error * output),
            *((loads, each_load, turn * 0.5 * load_sag * amperes) for turn in (1, 1j) if load_sag.any()),
            *((units, each_unit, turn * unit_doubt) for turn in (1, 1j) if unit_sag.any()),
        ]
        for legs, drawn in ((loads, amperes), (units, -delivered)):
            np.add.at(sweep, size + legs.first % size, drawn)
            np.add.at(sweep, size + legs.second % size, -drawn)
        rows, columns, entries, count = [], [], [], 0
        for legs, owner, pattern in patterns:
            rows += [size + legs.first % size, size + legs.second % size]
            columns += [count + owner] * 2
            entries += [pattern, -pattern]
            count += int(owner.max(initial=-1)) + 1
        for scaled in self._channel_errors(values, variance, self._driving):
            rows.append(self._driven_rows)
            columns.append(count + np.arange(len(scaled)))
            entries.append(scaled)
            count += len(scaled)
        for doubt in (priors.SUPPLY_MAGNITUDE, 1j * priors.SUPPLY_ANGLE) if self.subgraph.source else ():
            rows.append(np.flatnonzero(self._supplied))
            columns.append(np.full(len(rows[-1]), count))
            entries.append(doubt * self._supplied[rows[-1]])
            count += 1
        errors = sparse.csc_array(
            (np.concatenate(entries), (np.concatenate(rows), np.concatenate(columns))),
            shape=(2 * size, count),
        )
        effects = np.ascontiguousarray(errors.T @ self.sensitivity.T).view(np.float64)
        own = np.vstack(
            [np.diag(scaled) for scaled in self._channel_errors(values, variance, self._checking)]
        ).view(np.float64)
        lower = cholesky(effects.T @ effects + own.T @ own)
        mismatch = values[self._checking] - self.sensitivity @ sweep
        return Step(sweep, errors, effects, lower, whiten(lower, mismatch.view(np.float64)))

    def _channel_errors(self, values: Phasors, variance: Reals, which: Indices) -> tuple[Phasors, Phasors]:
        """One standard deviation of each channel's magnitude and of its angle, as phasors."""
        noise, sizes = self._meters.noise, np.abs(values[which])
        direction = np.where(sizes > 0, values[which] / (sizes + 1e-300), 1)
        share = (noise.magnitude**2 + 1e-12) / (self._meters.frame_variance + 2e-12)
        magnitude = np.sqrt(share * variance[which] + (noise.fixed_magnitude * sizes) ** 2)
        angle = np.sqrt((1 - share) * variance[which] + (noise.fixed_angle * sizes) ** 2)
        return direction * magnitude, 1j * direction * angle

    def corrected(self, step: Step, residual: Reals) -> Matrix:
        """The sweep's right-hand side with the least weighted corrections that explain a whitened residual."""
        return np.asarray(step.sweep + step.errors @ (step.effects @ np.linalg.solve(step.lower.T, residual)))

    def estimate(self, values: Phasors, variance: Reals, tolerance: float) -> tuple[Matrix, Step]:
        """Iterate until no voltage moves by more than `tolerance` (pu)."""
        volts = self.start(values)
        for _ in range(_MOST_ITERATIONS):
            step = self.linearise(values, variance, volts)
            earlier, volts = volts, self.voltages(self.corrected(step, step.residual))
            if (np.abs(volts - earlier) / self.base_volts).max() < tolerance:
                break
        return volts, step

    def fault_signature(self, line: Branch) -> tuple[Indices, Matrix]:
        """A line's nodes, and the effect on ρ of a current drawn at them: shapes (2, 3) and (2, 3, checks)."""
        nodes = np.full((2, 3), GROUND)
        ends = np.reshape(self.nodes.of_branch(line), (2, -1))
        for place, number in enumerate(line.terminals[0].conductors):
            if 1 <= number <= 3:
                nodes[:, number - 1] = ends[:, place]
        signature = self.sensitivity.T[self.size + nodes % self.size] * (nodes != GROUND)[:, :, None]
        for row, branch, node in self.metering:
            if branch is line:
                signature[nodes == node, row] += 1
        return nodes, signature
