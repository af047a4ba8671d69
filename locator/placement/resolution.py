"""How well a set of μPMUs tells lines apart, estimated from the feeder's shape without solving any fault.

Between two μPMUs, on the trunk, a fault is placed from both sides. Off the trunk they see only where its
lateral leaves, its phases, and the reactance out to it. So lines beyond one tap compete wherever they reach
the same reactance, and the best guess is right as often as the upper envelope of their densities has area.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cache

import networkx as nx
import numpy as np
from scipy.special import ndtr

from feeders.network.model import Branch, Network, Reals
from feeders.network.topology import supply_tree
from locator import priors
from locator.results import Settings

_OHMS = np.array([0.28, 2.2, 18.0])  # the middles of the thirds of 0.1 to 50 Ω, taken evenly by decade
_LOW_VOLTAGE_SHARE = 0.02  # of those resistances, below 1 kV
_FRAMES = 6
_MOST_CELLS = 1500
_SHARED_LEFT = 0.2  # of the earth-return error from the supply on: the μPMUs on the way take out the rest
_RIVAL = 0.25  # a line that is this likely, beside the true one, cannot be told from it
_PHASE_SETS = ("a", "b", "c", "ab", "bc", "ac", "abc")


@dataclass(frozen=True, eq=False)
class _Envelope:
    """The greatest probability that any one line puts in each cell of reactance, from `start` on."""

    start: int
    mass: Reals  # (sets of phases, resistances, cells)


def _upper(envelopes: list[_Envelope]) -> _Envelope:
    start = min(each.start for each in envelopes)
    stop = max(each.start + each.mass.shape[2] for each in envelopes)
    mass = np.zeros((len(_PHASE_SETS), len(_OHMS), stop - start), dtype=np.float32)
    for each in envelopes:
        window = mass[:, :, each.start - start : each.start - start + each.mass.shape[2]]
        np.maximum(window, each.mass, out=window)
    return _Envelope(start, mass)


def _blurred_ramp(distance: Reals, sigma: Reals) -> Reals:
    """The mean of max(distance + error, 0), for a Gaussian error."""
    z = distance / sigma
    return np.asarray(distance * ndtr(z) + sigma * np.exp(-z * z / 2) / np.sqrt(2 * np.pi))


class Resolution:
    """Reactances are in Ω per squared volt of the base, so that they add up through transformers.

    The feeder is as the settings state it, or else `in_service`, with the errors of such a one.
    """

    def __init__(self, network: Network, settings: Settings, in_service: bool = False) -> None:
        self.tree = tree = supply_tree(network)
        self._children: dict[str, list[str]] = defaultdict(list)
        self._reactance = dict.fromkeys(tree.depth, 0.0)
        self._feeding: dict[str, list[int]] = defaultdict(list)  # the lines that end at a bus
        self.lines: list[Branch] = []
        ends, lengths = [], []
        for bus, parent in tree.parent.items():
            self._children[parent].append(bus)
            joining = [b for b in network.branches_at[bus] if parent in b.buses and not b.is_open]
            impedances = [_impedance(branch) / network.base_volts[branch.buses[0]] ** 2 for branch in joining]
            self._reactance[bus] = self._reactance[parent] + max(impedances[0].imag, 0.0)
            for branch, impedance in zip(joining, impedances, strict=True):
                if branch.is_line and branch.phases and not branch.is_jumper:
                    self._feeding[bus].append(len(self.lines))
                    self.lines.append(branch)
                    ends.append((parent, bus))
                    lengths.append(abs(impedance))
        self._ends = ends
        self._near, self._far = (
            np.array([[self._reactance[bus] for bus in pair] for pair in ends]).reshape(-1, 2).T
        )
        self._lengths = np.array(lengths)
        self._far = np.maximum(self._far, self._near + 1e-3 * self._lengths)
        self._shares = np.array([_phase_shares(line.phases) for line in self.lines])

        bases = np.array([network.base_volts[bus] for _, bus in ends])
        ohms = _OHMS * (np.where(bases < priors.LOW_VOLTAGE, _LOW_VOLTAGE_SHARE, 1) / bases**2)[:, None]
        noise = settings.noise
        frame = np.sqrt((noise.magnitude**2 + noise.angle**2) / _FRAMES)
        self._gain = np.hypot(
            np.hypot(noise.fixed_magnitude, noise.fixed_angle), priors.line_sigma(settings) / 2
        )
        # A VT's and a CT's phase errors turn some of the fault's resistance into reactance.
        self._lateral_sigma = np.hypot(
            np.hypot(2**0.5 * noise.fixed_angle, frame) * ohms, self._gain * self._lengths[:, None]
        )
        self._trunk_sigma = (frame + 1e-5) * (ohms + self._far[:, None])
        if in_service:
            errors = priors.model_errors(settings, has_history=True)[1]
            self._gain = np.hypot(self._gain, errors.line / 2)
            reach = np.hypot(errors.line * self._lengths, _SHARED_LEFT * errors.earth_return * self._far)
            angle = np.hypot(priors.LAGGING_ARC.sigma, errors.sensor_shift)
            self._lateral_sigma = np.hypot(self._lateral_sigma, np.hypot(angle * ohms, reach[:, None]))
        self._envelopes = self._all_envelopes() if self.lines else {}
        self._lateral_value = cache(self._area)
        self._distances = cache(self._distances_from)

    def _all_envelopes(self) -> dict[str, _Envelope]:
        """For each bus, that of the lines that feed it and all beyond."""
        reach = 3 * self._lateral_sigma[:, -1]
        points = np.unique(
            [self._near - reach, self._near, (self._near + self._far) / 2, self._far, self._far + reach]
        )
        edges = np.r_[-1.0, points[:: len(points) // _MOST_CELLS + 1], 1.0]
        envelopes: dict[str, _Envelope] = {}
        for bus in reversed(self.tree.parent):
            parts = [envelopes[child] for child in self._children[bus] if child in envelopes]
            for line in self._feeding[bus]:
                near, far, sigma = self._near[line], self._far[line], self._lateral_sigma[line, :, None]
                start, stop = np.searchsorted(edges, [near - reach[line], far + reach[line]])
                own = edges[start - 1 : stop + 1].clip(near - 2 * reach[line], far + 2 * reach[line])
                below = (_blurred_ramp(own - near, sigma) - _blurred_ramp(own - far, sigma)) / (far - near)
                parts.append(_Envelope(start - 1, self._shares[line, :, None, None] * np.diff(below)))
            if parts:
                envelopes[bus] = _upper(parts) if len(parts) > 1 else parts[0]
        return envelopes

    def _area(self, buses: tuple[str, ...]) -> float:
        parts = [self._envelopes[bus] for bus in buses if bus in self._envelopes]
        return float(_upper(parts).mass.sum()) / len(_OHMS) if parts else 0.0

    def _distances_from(self, pmu: str) -> Reals:
        """The reactance between a μPMU and each line's middle."""
        meeting = {bus: self._reactance[bus] for bus in self.tree.path(pmu)}
        for bus, parent in self.tree.parent.items():
            meeting.setdefault(bus, meeting.get(parent, 0.0))
        middles = (self._near + self._far) / 2
        shared = np.minimum([meeting[bus] for _, bus in self._ends], middles)
        return np.asarray(middles + self._reactance[pmu] - 2 * shared)

    def _split(self, pmus: Collection[str]) -> tuple[list[int], list[tuple[str, ...]]]:
        """The lines of the trunk, and for each tap the buses with which its laterals start."""
        trunk = dict.fromkeys(bus for bus, depth in self.tree.depth.items() if not depth)
        for pmu in pmus:
            while pmu not in trunk:
                trunk[pmu], pmu = None, self.tree.parent[pmu]
        taps: list[tuple[str, ...]] = []
        for bus in trunk:
            if hanging := tuple(child for child in self._children[bus] if child not in trunk):
                # A μPMU's own CTs tell which way a fault current went.
                taps += [(child,) for child in hanging] if bus in pmus else [hanging]
        return [line for bus in trunk for line in self._feeding[bus]], taps

    def _sigma_on_trunk(self, pmus: Iterable[str], lines: list[int]) -> Reals:
        nearest = np.min([self._distances(pmu)[lines] for pmu in pmus], axis=0)
        return np.asarray(np.hypot(self._trunk_sigma[lines], self._gain * nearest[:, None]))

    def expected_share(self, pmus: Collection[str]) -> float:
        """The share of exact answers, with faults spread evenly over the lines."""
        pmus = [pmu for pmu in pmus if pmu in self.tree.depth]
        if not pmus or not self.lines:
            return 0.0
        trunk, taps = self._split(pmus)
        sigma, lengths = self._sigma_on_trunk(pmus, trunk), self._lengths[trunk, None]
        kept = 2 * (_blurred_ramp(lengths, sigma) - sigma / np.sqrt(2 * np.pi)) / lengths - 1
        # A line much shorter than the error still wins about half its faults, being the denser.
        right = np.maximum(kept, 0.5).mean(axis=1).sum() + sum(map(self._lateral_value, taps))
        return float(right / len(self.lines))

    def alike(self, pmus: Collection[str]) -> list[list[str]]:
        """The groups of lines that pass for one another at a middling resistance, largest first."""
        pmus = [pmu for pmu in pmus if pmu in self.tree.depth]
        if not pmus or not self.lines:
            return []
        trunk, taps = self._split(pmus)
        rivals = nx.Graph()
        for tap in taps:
            lines = np.array(self._lines_beyond(tap), dtype=np.intp)
            near, far, sigma = self._near[lines], self._far[lines], self._lateral_sigma[lines, 1]
            for place, line in enumerate(lines):
                middle = (near[place] + far[place]) / 2
                density = (ndtr((middle - near) / sigma) - ndtr((middle - far) / sigma)) / (far - near)
                own = self._shares[line] > 0
                common = (self._shares[lines][:, own] / self._shares[line, own]).max(axis=1)
                rivals.add_edges_from((line, k) for k in lines[density * common > _RIVAL * density[place]])
        sigmas = self._sigma_on_trunk(pmus, trunk)[:, 1]
        for line, sigma in zip(trunk, sigmas, strict=True):
            if self._lengths[line] < 2 * sigma:
                rivals.add_edges_from((line, k) for k in self._neighbours(line, pmus))
        groups = [sorted(group) for group in nx.connected_components(rivals) if len(group) > 1]
        return [[self.lines[k].name for k in group] for group in sorted(groups, key=lambda g: (-len(g), g))]

    def _lines_beyond(self, buses: Iterable[str]) -> list[int]:
        lines, waiting = [], list(buses)
        while waiting:
            lines += self._feeding[bus := waiting.pop()]
            waiting += self._children[bus]
        return lines

    def _neighbours(self, line: int, pmus: Collection[str]) -> list[int]:
        """The lines that share a bus with this one, where no μPMU stands between them."""
        buses = [bus for bus in self._ends[line] if bus not in pmus]
        return [k for bus in buses for end in (bus, *self._children[bus]) for k in self._feeding[end]]


def _impedance(branch: Branch) -> complex:
    """About what a fault to ground beyond the branch meets in it (Ω, on the side of its first bus)."""
    if branch.is_line:
        return complex(np.linalg.inv(branch.series_admittance).diagonal().mean())
    return complex(1 / (branch.admittance[0, 0] or 1e-9))


def _phase_shares(phases: str) -> list[float]:
    """The share of a line's faults on each set of phases."""
    faults = priors.PHASE_SET_FAULTS[len(phases)]
    return [faults[len(each) - 1] / len(phases) * (set(each) <= set(phases)) for each in _PHASE_SETS]
