"""The graph-based method of Zhang, Wang and Khodayar, from during-fault data alone.

Step One picks the subgraph with the largest weighted measurement residual (WMR), eq. 15. Step Two grows a
path from its root, an edge at a time. WMR_s is the least residual that a fault beyond path s can leave, so
it rises once the path takes in the fault: eqs. 18-20.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from feeders.network.model import Branch, Matrix, Network, Node, Reals
from locator import priors
from locator.fault_type import classify
from locator.gaussian import whiten
from locator.measurement.observation import Sensors
from locator.paper.dsse import Step, estimate, linearise, starting_voltages
from locator.paper.jacobian import Jacobian
from locator.paper.subgraphs import partition
from locator.results import Location, Settings
from locator.thresholds import NEGLIGIBLE
from synchrophasors.channels import PHASES, Channel, Frame, Phasors

_PASSES = 3
# The position is one more pseudo-measurement: the middle of the line, with this variance.
_POSITION_VARIANCE = 1 / 12
_JUST_ABOVE = 0.05  # the automatic ε exceeds the smallest WMR by this
_NEAR_TAP = 0.1  # of a line's length
_LIKELY = 0.1  # of the best line's weight
_LATERAL_WEIGHT = 0.5  # of the best line's, for a lateral whose tap is likely
_VOLTS_SIGMA, _AMPERES_SIGMA = 0.01, 0.02  # pu, and of the current: our estimates of the errors at the fault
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
    sensors = Sensors(network, channels, settings.noise)
    observation = sensors.observe([frame])
    usable, values = observation.is_seen[1], observation.values[1]
    # The observation is turned to the model's angles.
    turn = np.exp(1j * np.angle(np.vdot(values[usable], frame.values[usable])))
    voltages: dict[Node, complex] = {}
    residual, freedom = 0.0, 0
    for jacobian in PaperMethod(network, sensors, usable.tolist(), settings).jacobians:
        if not jacobian.subgraph.source or any(b.is_line and not b.is_jumper for b in jacobian.branches):
            volts, step = estimate(jacobian, values, observation.variance[1], settings)
            found = dict(zip(jacobian.places, (volts * turn).tolist(), strict=False))
            voltages = {node: value for node, value in found.items() if node in network.voltages} | voltages
            residual, freedom = residual + step.wmr, freedom + len(step.residual)
    return StateEstimate(voltages, residual, freedom)


class _Fits(NamedTuple):
    wmr: Reals
    position: Reals
    currents: Matrix
    left_over: Reals  # the whitened residual


class _Paths:
    """A subgraph's lines, and the path with which each joins: a lateral joins with its tap."""

    def __init__(self, jacobian: Jacobian) -> None:
        subgraph = jacobian.subgraph
        on_trunk = set(subgraph.leaves)
        for edge in reversed(subgraph.edges):
            if on_trunk & set(edge.buses):
                on_trunk.add(edge.upstream)
        self.lines: list[Branch] = []
        self.boundary: list[int] = []  # each path's last line
        self.tap: list[str | None] = []  # where each line's lateral leaves the trunk
        paths, path_of_bus = [], {subgraph.root: 0}
        tap_of_bus: dict[str, str] = {}
        for edge in subgraph.edges:
            path, tap = path_of_bus[edge.upstream], None
            if subgraph.leaves and not on_trunk & set(edge.buses):
                tap = tap_of_bus.get(edge.upstream, edge.upstream)
                tap_of_bus.update(dict.fromkeys(edge.buses, tap))
            for line in (branch for branch in edge.branches if branch.is_line and branch.phases):
                if tap is None:
                    path = len(self.boundary)
                    self.boundary.append(len(self.lines))
                self.lines.append(line)
                self.tap.append(tap)
                paths.append(path)
            path_of_bus.update(dict.fromkeys(edge.buses, path))
        self.path = np.array(paths)
        found = [jacobian.fault_signature(line) for line in self.lines]
        self.nodes = np.array([nodes for nodes, _ in found])
        signature = np.array([signature for _, signature in found])
        self.signature = (
            np.stack([signature, 1j * signature], axis=3).reshape(len(found), 2, 6, -1).view(np.float64)
        )


class PaperMethod:
    def __init__(
        self, network: Network, sensors: Sensors, usable: Sequence[bool], settings: Settings
    ) -> None:
        channels = list(compress(sensors.channels, usable))
        trusted = [c if is_usable else None for c, is_usable in zip(sensors.channels, usable, strict=True)]
        built = (
            Jacobian(subgraph, network, trusted, settings.metered_dg)
            for subgraph in partition(network, channels)
        )
        self.jacobians = [jacobian for jacobian in built if len(jacobian.sensitivity)]
        self._settings = settings
        self._paths = {
            each: _Paths(each)
            for each in self.jacobians
            if any(b.is_line and b.phases for b in each.branches)
        }

    def locate(self, values: Phasors, variance: Reals) -> Location | None:
        steps = {
            each: linearise(
                each, values, variance, starting_voltages(each, values), self._settings, priors.TAP_STEPS
            )
            for each in self._paths
        }
        residuals = {each: step.wmr for each, step in steps.items()}
        if not residuals:
            return None
        faulted = max(residuals, key=residuals.__getitem__)
        paths, step = self._paths[faulted], steps[faulted]
        fits = _fit_lines(paths.signature, step)
        for _ in range(_PASSES - 1):
            volts = _faulted_voltages(faulted, step, paths, fits, int(fits.wmr.argmin()))
            step = linearise(faulted, values, variance, volts, self._settings, priors.TAP_STEPS)
            fits = _fit_lines(paths.signature, step)

        whole = step.wmr
        wmr = [float(fits.wmr[paths.path > s].min(initial=whole)) for s in range(len(paths.boundary))]
        epsilon = self._settings.epsilon or float(fits.wmr.min()) + _JUST_ABOVE
        row = int(fits.wmr.argmin())
        if wmr and faulted.subgraph.leaves:
            row = paths.boundary[next((s for s, value in enumerate(wmr) if value > epsilon), -1)]
        return replace(
            _location(faulted, step, paths, fits, row),
            zone_residuals={jacobian.subgraph.name: value for jacobian, value in residuals.items()},
            path_residuals={paths.lines[k].name: value for k, value in zip(paths.boundary, wmr, strict=True)},
        )


def _location(jacobian: Jacobian, step: Step, paths: _Paths, fits: _Fits, row: int) -> Location:
    line, position, currents = paths.lines[row], float(fits.position[row]), fits.currents[row]
    ends = _faulted_voltages(jacobian, step, paths, fits, row)[paths.nodes[row]]
    volts = (
        np.array([1 - position, position]) @ ends
        - position * (1 - position) * line.phase_impedance @ currents
    )
    amperes = np.abs(currents).max()
    is_faulted = np.abs(currents) >= _FAULTED_SHARE * amperes
    phases = "".join(compress(PHASES, is_faulted))
    volts_sigma = _VOLTS_SIGMA * jacobian.base_volts[paths.nodes[row, 0]].max()
    kind, resistance = classify(
        volts[is_faulted], currents[is_faulted], volts_sigma, _AMPERES_SIGMA * amperes
    )

    least = fits.wmr.min()
    weights = np.exp(-(fits.wmr - least) / (2 * max(1.0, least / len(step.residual))))
    weights[row] = 1.001  # the answer stands first
    # A fault on a lateral looks like one at its tap.
    likely = [(paths.lines[k], fits.position[k]) for k in np.flatnonzero(weights > _LIKELY)]
    taps = {each.buses[round(m)] for each, m in likely if abs(m - 0.5) > 0.5 - _NEAR_TAP}
    has_phases = np.array([set(phases) <= set(each.phases) for each in paths.lines])
    at_tap = np.array([tap in taps for tap in paths.tap]) & has_phases
    weights[at_tap] = np.maximum(weights[at_tap], _LATERAL_WEIGHT)
    order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > NEGLIGIBLE)]
    notes = []
    if not jacobian.subgraph.leaves:
        notes.append("no μPMU lies beyond, so the fault may be on any line of this subgraph")
    elif laterals := [paths.lines[k].name for k in order if paths.tap[k] and weights[k] > _LIKELY]:
        notes.append(f"the fault may be on a lateral: {', '.join(laterals[:10])}")
    return Location(
        line.name,
        position,
        None if line.length is None else position * line.length,
        kind,
        phases,
        resistance,
        float(amperes),
        {paths.lines[k].name: float(weights[k] / weights[order].sum()) for k in order},
        jacobian.subgraph.name,
        tuple(notes),
    )


def _fit_lines(signature: Reals, step: Step) -> _Fits:
    """For each line, the least WMR with an unknown three-phase current on it."""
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
    wmr = np.vecdot(left, left) + (positions - 0.5) ** 2 / _POSITION_VARIANCE
    return _Fits(wmr, positions, np.ascontiguousarray(unknowns[:, 0]).view(complex), left)


def _faulted_voltages(jacobian: Jacobian, step: Step, paths: _Paths, fits: _Fits, row: int) -> Matrix:
    sweep = step.corrected(fits.left_over[row])
    shares = np.array([[1 - fits.position[row]], [fits.position[row]]]) * fits.currents[row]
    np.add.at(sweep, jacobian.balance(paths.nodes[row]), shares)
    return jacobian.voltages(sweep)
