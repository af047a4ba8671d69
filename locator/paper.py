"""The graph-based method of Zhang, Wang and Khodayar, from during-fault data alone.

Step One picks the subgraph with the largest weighted measurement residual (WMR), eq. 15. Step Two grows a
path from its root, an edge at a time. WMR_s is the least residual that a fault beyond path s can leave, so
it rises once the path takes in the fault: eqs. 18-20.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from locator.dsse import Estimator, Step
from locator.fault_type import classify
from locator.gaussian import whiten
from locator.legs import Reals
from locator.location import Location, Settings
from locator.network import Matrix, Network, Node
from locator.observation import Meters
from locator.subgraphs import partition
from synchrophasors.channels import PHASES, Channel, Frame, Phasors

_PASSES = 3
# The position is one more pseudo-measurement: the middle of the line, with this variance.
_POSITION_VARIANCE = 1 / 12
_JUST_ABOVE = 0.05  # the automatic ε exceeds the smallest WMR by this
_FAULTED_SHARE = 0.3  # of the greatest phase's current


@dataclass(frozen=True)
class StateEstimate:
    """`residual` is the sum of all subgraphs' J_K. On healthy data it is χ² with `freedom` degrees."""

    voltages: Mapping[Node, complex]
    residual: float
    freedom: int


def estimate_state(
    network: Network, channels: Sequence[Channel], frame: Frame, settings: Settings | None = None
) -> StateEstimate:
    """Estimate the voltages (V) of a radial feeder from one frame and the load forecast.

    It leaves out the substation, where that has no line before the first μPMU.
    """
    settings = settings or Settings()
    meters = Meters(network, channels, settings.noise)
    observation = meters.observe([frame])
    usable, values = observation.is_seen[1], observation.values[1]
    # The observation is turned to the model's angles.
    turn = np.exp(1j * np.angle(np.vdot(values[usable], frame.values[usable])))
    voltages: dict[Node, complex] = {}
    residual, freedom = 0.0, 0
    for estimator in PaperMethod(network, meters, usable.tolist(), settings).estimators:
        if not estimator.subgraph.source or any(b.is_line and not b.is_jumper for b in estimator.branches):
            volts, step = estimator.estimate(values, observation.variance[1], tolerance=1e-9)
            found = dict(zip(estimator.places, (volts * turn).tolist(), strict=False))
            voltages = {node: value for node, value in found.items() if node in network.voltages} | voltages
            residual, freedom = residual + float(step.residual @ step.residual), freedom + len(step.residual)
    return StateEstimate(voltages, residual, freedom)


class _Paths:
    """A subgraph's lines, and the path with which each joins: a lateral joins with its tap."""

    def __init__(self, estimator: Estimator) -> None:
        subgraph = estimator.subgraph
        on_trunk = set(subgraph.leaves)
        for edge in reversed(subgraph.edges):
            if on_trunk & set(edge.buses):
                on_trunk.add(edge.upstream)
        self.boundary: list[str] = []
        path_of_bus, self.lines, paths, is_trunk = {subgraph.root: 0}, [], [], []
        for edge in subgraph.edges:
            lines = [branch for branch in edge.branches if branch.is_line and branch.phases]
            path = path_of_bus[edge.upstream]
            grows = bool(on_trunk & set(edge.buses)) or not subgraph.leaves
            for line in lines:
                if grows:
                    self.boundary.append(line.name)
                    path = len(self.boundary) - 1
                self.lines.append(line)
                paths.append(path)
                is_trunk.append(grows)
            path_of_bus.update(dict.fromkeys(edge.buses, path))
        self.path, self.is_trunk = np.array(paths), np.array(is_trunk, dtype=bool)

        found = [estimator.fault_signature(line) for line in self.lines]
        self.nodes = np.array([nodes for nodes, _ in found])
        signature = np.array([signature for _, signature in found])
        self.signature = (
            np.stack([signature, 1j * signature], axis=3).reshape(len(found), 2, 6, -1).view(np.float64)
        )


class PaperMethod:
    def __init__(self, network: Network, meters: Meters, usable: Sequence[bool], settings: Settings) -> None:
        channels = list(compress(meters.channels, usable))
        built = (
            Estimator(subgraph, network, meters, usable, settings)
            for subgraph in partition(network, channels)
        )
        self.estimators = [estimator for estimator in built if len(estimator.sensitivity)]
        self._epsilon = settings.epsilon
        self._paths = {
            e: _Paths(e) for e in self.estimators if any(b.is_line and b.phases for b in e.branches)
        }

    def locate(self, values: Phasors, variance: Reals) -> Location | None:
        steps = {e: e.linearise(values, variance, e.start(values)) for e in self._paths}
        residuals = {e: float(step.residual @ step.residual) for e, step in steps.items()}
        if not residuals:
            return None
        faulted = max(residuals, key=residuals.__getitem__)
        paths, step = self._paths[faulted], steps[faulted]
        for count in range(_PASSES):
            misfits, positions, currents, left = _fit_lines(paths.signature, step)
            best = int(np.lexsort((~paths.is_trunk, np.round(misfits, 2)))[0])
            volts = _faulted_voltages(faulted, step, paths, best, positions[best], currents[best], left[best])
            if count < _PASSES - 1:
                step = faulted.linearise(values, variance, volts)

        whole = float(step.residual @ step.residual)
        wmr = [float(misfits[paths.path > s].min(initial=whole)) for s in range(len(paths.boundary))]
        epsilon = self._epsilon or float(misfits.min()) + _JUST_ABOVE
        crossing = next((s for s, value in enumerate(wmr) if value > epsilon), len(wmr) - 1)
        names = [line.name for line in paths.lines]
        row = names.index(paths.boundary[crossing]) if wmr and faulted.subgraph.leaves else best
        volts = _faulted_voltages(faulted, step, paths, row, positions[row], currents[row], left[row])
        line, position, amperes = paths.lines[row], float(positions[row]), np.abs(currents[row])
        phases = amperes >= _FAULTED_SHARE * amperes.max()
        at_fault = np.array([1 - position, position]) @ volts[paths.nodes[row]]
        own = line.terminals[0].conductors
        places = [own.index(k + 1) for k in range(3) if k + 1 in own]
        series = np.linalg.inv(line.series_admittance)[np.ix_(places, places)]
        present = paths.nodes[row, 0] >= 0
        at_fault[present] -= position * (1 - position) * series @ currents[row][present]
        volts_doubt = 0.01 * faulted.base_volts[paths.nodes[row, 0]].max()
        kind, resistance = classify(
            at_fault[phases], currents[row][phases], volts_doubt, 0.02 * amperes.max()
        )

        weights = np.exp(-(misfits - misfits.min()) / (2 * max(1.0, misfits.min() / len(step.residual))))
        weights[row] = 1.001
        order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > 1e-6)]
        notes = []
        if not faulted.subgraph.leaves:
            notes.append("no μPMU lies beyond, so the fault may be on any line of this subgraph")
        elif laterals := [names[k] for k in order if not paths.is_trunk[k] and weights[k] > 0.02]:
            notes.append(f"the fault may be on a lateral: {', '.join(laterals[:10])}")
        return Location(
            line.name,
            position,
            None if line.length is None else position * line.length,
            kind,
            "".join(phase for phase, is_faulted in zip(PHASES, phases, strict=True) if is_faulted),
            resistance,
            float(amperes.max()),
            {names[k]: float(weights[k] / weights[order].sum()) for k in order},
            faulted.subgraph.name,
            tuple(notes),
            {estimator.subgraph.name: value for estimator, value in residuals.items()},
            dict(zip(paths.boundary, wmr, strict=True)),
        )


def _fit_lines(signature: Reals, step: Step) -> tuple[Reals, Reals, Matrix, Reals]:
    """For each line, the least WMR with an unknown current on it, and its position, phasors and residual."""
    count, checks = len(signature), signature.shape[-1]
    white = whiten(step.lower, signature.reshape(-1, checks).T).T.reshape(signature.shape)
    near, along = white[:, 0], white[:, 1] - white[:, 0]
    positions = np.full(count, 0.5)
    for iteration in range(4):
        design = near + positions[:, None, None] * along
        gram = design @ design.transpose(0, 2, 1)
        gram += np.eye(6) * (1e-12 * gram + 1e-14)
        projector = np.linalg.solve(gram, design)
        unknowns = (projector @ step.residual)[:, None]
        left = step.residual - (unknowns @ design)[:, 0]
        if iteration < 3:
            slope = unknowns @ along
            slope = (slope - slope @ projector.transpose(0, 2, 1) @ design)[:, 0]
            pull = np.vecdot(slope, left) + (0.5 - positions) / _POSITION_VARIANCE
            positions = np.clip(positions + pull / (np.vecdot(slope, slope) + 1 / _POSITION_VARIANCE), 0, 1)
    misfits = np.vecdot(left, left) + (positions - 0.5) ** 2 / _POSITION_VARIANCE
    return misfits, positions, np.ascontiguousarray(unknowns[:, 0]).view(complex), left


def _faulted_voltages(
    estimator: Estimator, step: Step, paths: _Paths, row: int, position: float, currents: Phasors, left: Reals
) -> Matrix:
    sweep = estimator.corrected(step, left)
    shares = np.array([[1 - position], [position]]) * currents
    np.add.at(sweep, estimator.size + paths.nodes[row] % estimator.size, shares)
    return estimator.voltages(sweep)
