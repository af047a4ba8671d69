"""Loads and generators as arrays, with one entry for each pair of conductors that they stand between."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from feeders.network.model import Generator, Load, Matrix, Network, Reals
from feeders.network.nodal import Indices, Nodes, for_products, run_starts
from locator.thresholds import COLLAPSED, LIVE

_CURRENT_LIMIT = 1.2  # of an inverter's rating
_EXCITATION = 0.1  # pu; our estimate of how far a machine's inner voltage is from the model's
_THIRD_TURN = 2 * np.pi / 3


class Legs:
    """`first` and `second` are each leg's nodes, and `owner` numbers the load or generator that has it."""

    def __init__(self, parts: Sequence[Load | Generator], nodes: Nodes) -> None:
        pairs = [nodes.at(part.bus, leg) for part in parts for leg in part.legs]
        self.first, self.second = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
        self.owner: Indices = np.repeat(np.arange(len(parts)), [len(part.legs) for part in parts])
        self.power: Matrix = np.array([p.power / len(p.legs) for p in parts], dtype=complex)[self.owner]

    def __len__(self) -> int:
        return len(self.owner)

    def across(self, volts: Matrix) -> Matrix:
        """The voltage across each leg, from node voltages along the last axis."""
        return volts.take(self.first, axis=-1) - volts.take(self.second, axis=-1)


class LoadLegs(Legs):
    def __init__(self, loads: Sequence[Load], nodes: Nodes) -> None:
        super().__init__(loads, nodes)
        rows = [(*x.exponents, *(x.edge_exponents or x.exponents), x.volts, *x.limits) for x in loads]
        figures = np.array(rows).reshape(-1, 8)[self.owner]
        # An admittance's exponent is two less than its power's.
        self._inner, self._outer = figures[:, :2] - 2, figures[:, 2:4] - 2
        self._has_edges = bool((self._inner != self._outer).any())
        self.volts, low, least, most = figures[:, 4:].T.copy()
        self._low = np.maximum(low, 1e-3)
        self._least = np.maximum(least, self._low + 1e-3)
        self._most = np.maximum(most, self._least)
        self.admittance: Matrix = self.power.conj() / self.volts**2

    def excess_admittance(self, across: Matrix) -> Matrix:
        """By how much (S) the loads at these voltages exceed the impedances that `admittance` gives.

        Between its two lower limits, a load's current runs in a straight line down to the impedance's.
        """
        per_unit = np.maximum(np.abs(across) / self.volts, self._low)
        sagged = np.minimum(per_unit, self._least)
        weight = (sagged - self._low) / (self._least - self._low) * self._least / sagged
        normal = np.minimum(np.maximum(per_unit, self._least), self._most)
        exponents = self._inner
        if self._has_edges:
            exponents = np.where((normal == per_unit)[..., None], self._inner, self._outer)
        parts = self.admittance.view(np.float64).reshape(-1, 2) * (normal[..., None] ** exponents - 1)
        return np.asarray(weight * parts.view(complex)[..., 0])

    def currents(self, across: Matrix) -> Matrix:
        """What the loads draw at these voltages: eq. 10, made to follow a sag."""
        return (self.admittance + self.excess_admittance(across)) * across


class GeneratorLegs(Legs):
    def __init__(
        self, units: Sequence[Generator], nodes: Nodes, network: Network, metered: Sequence[str]
    ) -> None:
        super().__init__(units, nodes)
        legs = [(unit, leg) for unit in units for leg in unit.legs]
        ends = [[network.voltages.get((unit.bus, number), 0j) for number in leg] for unit, leg in legs]
        self.modelled: Matrix = np.array([first - second for first, second in ends], dtype=complex)
        bases = np.array([network.base_volts[unit.bus] for unit, _ in legs])
        self.volts: Reals = np.maximum(np.abs(self.modelled), LIVE * bases)
        self._live_volts: Reals = LIVE * self.volts
        self.rated: Reals = np.array([unit.rating / len(unit.legs) for unit, _ in legs]) / self.volts
        self.stator: Matrix = np.array([_stator_admittance(unit) for unit, _ in legs], dtype=complex)
        self.is_inverter = self.stator == 0
        # How far a unit's source current may be off: a machine's also follows its unknown excitation.
        self.reach: Reals = self.rated + _EXCITATION * np.abs(self.stator) * self.volts
        # The currents that machines and grounding banks draw, from their legs' voltages.
        blocks = [np.zeros((len(u.legs),) * 2) if u.admittance is None else u.admittance for u in units]
        self.admittance = for_products(sparse.block_diag([np.zeros((0, 0), complex), *blocks], "csr"))
        self.has_admittance = any(unit.admittance is not None for unit in units)
        self._first_legs = run_starts(self.owner)
        self._third = np.array([(len(unit.legs) == 3) / 3 for unit in units])
        thirds = np.angle(self.modelled / (self.modelled[self._first_legs][self.owner] + 1e-9)) / _THIRD_TURN
        self._rotation = np.exp(1j * _THIRD_TURN * thirds.round())
        # What a machine's source current holds beyond its schedule, to stand at the model's voltages.
        self.excitation: Matrix = self.stator * self.balanced(self.modelled)
        self.is_metered = np.array([unit.name in metered for unit in units], dtype=bool)

    def balanced(self, across: Matrix) -> Matrix:
        """The positive sequence, on the legs of each unit that has three."""
        positive = (np.add.reduceat(across / self._rotation, self._first_legs) * self._third)[self.owner]
        return np.where(self._third[self.owner], positive * self._rotation, across)

    def direction(self, across: Matrix) -> Matrix:
        """Unit phasors along the voltages, which shrink to nothing where a leg is dead."""
        return across / np.maximum(np.abs(across), self._live_volts)

    def sag(self, change: Matrix) -> Reals:
        """For each leg, its unit's greatest change of voltage (pu). A displaced neutral goes unnoticed."""
        common = (np.add.reduceat(change, self._first_legs) * self._third)[self.owner]
        felt = np.minimum(np.abs(change), 2 * np.abs(change - common)) / self.volts
        return self.greatest(felt)

    def sag_va(self, volts: Matrix) -> float:
        """About what these node voltages draw from the machines on one phase, beyond their schedule."""
        if not self.has_admittance:
            return 0.0
        amperes = np.abs(self.admittance @ (self.modelled - self.across(volts)))
        return float(np.maximum.reduceat(amperes * self.volts, self._first_legs).sum())

    def greatest(self, values: Reals) -> Reals:
        """For each leg, the greatest of its unit's values."""
        return np.asarray(np.maximum.reduceat(values, self._first_legs)[self.owner])

    def following(self, across: Matrix, sources: Matrix) -> Matrix:
        """By what share an inverter's `sources` change if it holds its power from row 0 to row 1.

        It follows the mean of its legs, which for three of them is the positive sequence.
        """
        ratios = across[1] * across[0].conj() / np.maximum(np.abs(across[0]), self._live_volts) ** 2
        ratio = (np.add.reduceat(ratios, self._first_legs) / np.bincount(self.owner))[self.owner]
        size = np.abs(ratio) + 1e-9
        most = _CURRENT_LIMIT * self.rated / (np.abs(sources) + 1e-9)
        return np.asarray(
            (ratio / size * np.minimum(1 / np.maximum(size, COLLAPSED), most) - 1) * self.is_inverter
        )

    def sources(self, across: Matrix) -> Matrix:
        """The source currents with which the units deliver their schedule at these steady voltages."""
        delivered = self.power.conj() * across / np.maximum(np.abs(across), self._live_volts) ** 2
        return np.asarray(delivered + self.excitation)


def _stator_admittance(unit: Generator) -> complex:
    """In the positive sequence, to which an inverter's grounding adds nothing."""
    if unit.admittance is None:
        return 0j
    return complex(unit.admittance[0, 0] - (unit.admittance[0, 1] if len(unit.admittance) > 1 else 0))
