"""Everything in a zone that is not known exactly, as nuisance parameters.

A parameter is a complex Gaussian share of some currents. What is fixed but unknown has the same share before
the event and during it, and so nearly cancels.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from feeders.network.model import Matrix, Reals, Source
from feeders.network.nodal import GROUND, Indices, for_products
from locator import priors
from locator.bayes.flows import DURING, Circumstances, Flows
from locator.priors import ModelErrors
from locator.zones.injections import Legs
from locator.zones.terminals import on_each_row
from locator.zones.zone import Zone

_REGIONS = 3  # on each phase
_MOST_PARAMETERS = 100  # of one kind
_SEEN = 0.02  # of the most that the checks see of any branch's error; a lateral's stays below this


class Kind(NamedTuple):
    sigma: str  # the field of `ModelErrors` that has its σ along the currents
    across: float  # its σ at right angles to them, as a multiple of that
    currents: str  # of which it is a share: a field of `Flows`, or one that `Uncertainty` adds
    shared_by: str  # one parameter for each leg, unit, region or element, or one for the whole zone


# fmt: off
KINDS = (
    Kind("tap",               0.0, "taps",             "regulator"),
    Kind("capacitor",         0.0, "capacitors",       "bank"),
    Kind("line",              0.5, "terminals",        "element"),
    Kind("conductor",         0.0, "conductors",       "all lines"),
    Kind("earth_return",      0.3, "earth",            "all lines"),
    Kind("lengths",           0.0, "lengths",          "all lines"),
    Kind("load",              0.7, "loads",            "load leg"),
    Kind("load_response",     0.7, "load_sag",         "load leg"),
    Kind("load_level",        0.1, "loads",            "all loads"),
    Kind("common_response",   0.3, "load_sag",         "all loads"),
    Kind("common_response",   0.3, "load_model",       "all loads"),
    Kind("regional_response", 1.0, "load_reach",       "region"),
    Kind("load_wander",       0.5, "load_now",         "region"),
    Kind("hidden_generation", 0.7, "rooftop_dropout",  "region"),
    Kind("unmodelled_load",   0.7, "unmodelled",       "sample leg"),
    Kind("dg_output",         0.5, "dg_output",        "unit"),
    Kind("dg_unbalance",      1.0, "dg_output",        "unit leg"),
    Kind("dg_response",       1.0, "dg_unit_response", "unit"),
    Kind("dg_response",       1.0, "dg_leg_response",  "unit leg"),
    Kind("dg_following",      0.0, "dg_following",     "unit"),
    Kind("dg_trip",           0.1, "dg_lost",          "unit"),
    Kind("dg_common_trip",    0.1, "dg_lost",          "all units"),
    Kind("supply",            2.0, "supply",           "source"),
    Kind("supply_turn",       0.0, "supply_turn",      "source"),
    Kind("supply_unbalance",  1.0, "supply_phases",    "source phase"),
    Kind("supply_wander",     1.0, "supply_phases_now", "source phase"),
)
# fmt: on
_ONLY_DURING = ("load_sag", "load_model", "load_reach", "load_now", "rooftop_dropout")


@dataclass(frozen=True, eq=False)
class _Entries:
    """Currents drawn at nodes or by legs. Those with one `owner` share a parameter."""

    row: Indices  # among the zone's `responses`
    owner: Indices


def _on_legs(zone: Zone, legs: Legs, owner: Indices) -> _Entries:
    start = zone.size + len(zone.loads) * (legs is zone.generators)
    return _Entries(start + np.arange(len(legs)), owner)


def _on_terminals(zone: Zone, places: Indices, owner: Indices) -> _Entries:
    return _Entries(zone.terminal_rows[places], np.unique(owner, return_inverse=True)[1])


def _regions(zone: Zone) -> Indices:
    """Numbers the loads by their phase and by how deep in the zone they stand, which their angle tells."""
    sixths = np.angle(zone.loads.across(zone.modelled) / (zone.modelled[0] or 1)) / (np.pi / 3) % 3
    phase = np.round(sixths).astype(np.intp) % 3
    depth = np.argsort(np.argsort((sixths + 0.5) % 1)) * _REGIONS // max(len(sixths), 1)
    return np.unique(phase * _REGIONS + depth, return_inverse=True)[1]


def _sources(zone: Zone) -> Iterator[tuple[Indices, Source]]:
    for index, part in enumerate(zone.terminals.elements):
        if isinstance(part, Source):
            yield zone.terminals.of(index), part


def _joined(arrays: Sequence[Any], dtype: type = np.intp) -> Any:
    return np.concatenate([np.zeros(0, dtype), *arrays])


def _places(zone: Zone) -> dict[str, _Entries]:
    """The entries for each value of `Kind.shared_by`."""
    terminals, loads, units, lines = zone.terminals, zone.loads, zone.generators, zone.shared_errors.places
    whole = _joined([places for places, _ in _sources(zone)])
    by_phase = _joined([np.tile(places, len(places)) for places, _ in _sources(zone)])
    phase = _joined([places.repeat(len(places)) for places, _ in _sources(zone)])
    return {
        "regulator": _on_terminals(zone, zone.taps.places, zone.taps.owner),
        "bank": _on_terminals(zone, terminals.of_banks, terminals.owner[terminals.of_banks]),
        "element": _on_terminals(zone, np.arange(len(terminals.node)), terminals.owner),
        "all lines": _on_terminals(zone, lines, np.zeros_like(lines)),
        "load leg": _on_legs(zone, loads, np.arange(len(loads))),
        "all loads": _on_legs(zone, loads, np.zeros_like(loads.owner)),
        "region": _on_legs(zone, loads, _regions(zone)),
        "sample leg": _Entries(
            np.concatenate(zone.sample_legs), np.tile(np.arange(len(zone.sample_legs[0])), 2)
        ),
        "unit": _on_legs(zone, units, units.owner),
        "all units": _on_legs(zone, units, np.zeros_like(units.owner)),
        "unit leg": _on_legs(zone, units, np.arange(len(units))),
        "source": _on_terminals(zone, whole, terminals.owner[whole]),
        "source phase": _on_terminals(zone, by_phase, phase),
    }


class Uncertainty:
    """All of a zone's nuisance parameters in one table. `spans` has those of each σ, by its name."""

    def __init__(self, zone: Zone) -> None:
        self.zone = zone
        places = _places(zone)
        self._kinds = [kind for kind in KINDS if len(places[kind.shared_by].owner)]
        entries = [places[kind.shared_by] for kind in self._kinds]
        owners, signs = zip(*map(_thinned, self._kinds, entries), strict=True)
        self._counts = [int(owner.max()) + 1 for owner in owners]
        starts = np.cumsum([0, *self._counts]).tolist()
        self.count: int = starts[-1]
        self.spans = {k.sigma: slice(starts[i], starts[i + 1]) for i, k in enumerate(self._kinds)}
        owner = np.concatenate([o + start for o, start in zip(owners, starts, strict=False)])
        self._signs = np.concatenate(signs) if any((each < 0).any() for each in signs) else None
        rows, shape = _joined([each.row for each in entries]), (self.count, len(zone.responses))
        # From parameters to the zone's responses and back. Only the values change in a pass.
        self._by_parameter = sparse.coo_array((np.zeros(len(rows), complex), (owner, rows)), shape)
        self._by_row = self._by_parameter.T
        self._to_nodes = _incidence(zone)
        self._from_nodes = self._to_nodes.T
        self._legs = slice(zone.size, zone.size + len(zone.loads) + len(zone.generators))
        self._legs_to_nodes = self._to_nodes[:, self._legs]
        self._supplied_effect = zone.response @ zone.supplied

        # The effects on the checks are one sparse product, over the entries that have any.
        self._common = list(_common(zone, self._kinds, places))
        is_summed = np.hstack([_is_seen(zone, kind, places[kind.shared_by]) for kind in self._kinds])
        for each in self._common:
            is_summed[:, each.entries] = False
        when, which = np.nonzero(is_summed)
        targets = when * self.count + owner[which]
        order = np.argsort(targets, kind="stable")
        self._summed = np.flatnonzero(is_summed)[order]
        row_starts = targets[order].searchsorted(np.arange(2 * self.count + 1))
        self._sums = sparse.csr_array(
            (np.zeros(len(order), complex), rows[which[order]], row_starts), (2 * self.count, shape[1])
        )
        self._sigmas: dict[ModelErrors, Reals] = {}

        sources = [source for _, source in _sources(zone)]
        self._supply = np.tile(_joined([s.admittance @ s.emf for s in sources], complex), (2, 1))
        self._supply_phases = np.tile(
            _joined([(s.admittance * s.emf).T.ravel() for s in sources], complex), (2, 1)
        )

    def sigmas(self, errors: ModelErrors) -> Reals:
        """Each parameter's σ along its currents (row 0) and at right angles to them (row 1)."""
        if errors not in self._sigmas:
            along = np.repeat([getattr(errors, kind.sigma) for kind in self._kinds], self._counts)
            if len(units := self.zone.generators):
                output = along[self.spans["dg_output"]]
                output[units.is_metered] = priors.METERED_DG
                output[units.owner[~units.is_inverter]] = max(errors.dg_output, priors.DG_OUTPUT)
            across = along * np.repeat([kind.across for kind in self._kinds], self._counts)
            self._sigmas[errors] = np.array([along, across])
        return self._sigmas[errors]

    def forecast(self, flows: Flows) -> tuple[Matrix, Matrix]:
        """What leaves each node beyond the impedances if the forecast holds, and its effect on the checks.

        Each has a column for before the event and one for during it.
        """
        zone, by_legs = self.zone, np.concatenate(flows.drawn, axis=1)
        effect = by_legs @ zone.responses[self._legs] - self._supplied_effect
        return (on_each_row(self._legs_to_nodes, by_legs) - zone.supplied).T, effect.T

    def patterns(self, flows: Flows, circumstances: Circumstances) -> Matrix:
        """Every entry's current where its parameter is one: shape (2, entries)."""
        zone, (first, second) = self.zone, self.zone.sample_legs
        amperes = np.hypot(zone.misplaced_amperes, circumstances.unexplained_amperes)
        siemens = amperes * (3 / max(len(first), 1)) ** 0.5 / zone.primary_volts
        conductors, earth, lengths = zone.shared_errors.drawn(flows.terminals).swapaxes(0, 1)
        known = vars(flows) | {"conductors": conductors, "earth": earth, "lengths": lengths}
        unmodelled = siemens * (flows.volts.take(first, 1) - flows.volts.take(second, 1))
        known["unmodelled"] = np.concatenate([unmodelled, -unmodelled], axis=1)
        if zone.piece.sources:
            known |= {"supply": self._supply, "supply_phases": self._supply_phases}
            known["supply_turn"] = DURING * (1j * circumstances.supply_turn) * self._supply
            known["supply_phases_now"] = DURING * self._supply_phases
        patterns: Matrix = np.concatenate([known[kind.currents] for kind in self._kinds], axis=1)
        if self._signs is not None:
            patterns *= self._signs
        return patterns

    def effects(self, patterns: Matrix, probes: Matrix) -> Matrix:
        """A row for each parameter: its effect on the checks before and during, and on `probes` @ drawn."""
        self._sums.data, self._by_parameter.data = patterns.take(self._summed), patterns[1]
        checks = (self._sums @ self.zone.responses).reshape(2, self.count, -1)
        for parameters, entries, responses in self._common:
            sums = patterns[:, entries].reshape(-1, len(responses)) @ responses
            checks[:, parameters] = sums.reshape(2, -1, checks.shape[2])
        probed = [(self._by_parameter @ (self._from_nodes @ probe)).reshape(-1, 1) for probe in probes]
        return np.concatenate([checks[0], checks[1], *probed], axis=1)

    def drawn(self, patterns: Matrix, shares: Matrix) -> Matrix:
        """What leaves each node where the parameters have these values: shape (nodes, 2)."""
        columns = []
        for currents in patterns:
            self._by_row.data = currents
            columns.append(self._to_nodes @ (self._by_row @ shares))
        return np.array(columns).T


class _Common(NamedTuple):
    """Neighbouring kinds with one parameter each, on the same entries. A dense product is far faster."""

    parameters: slice
    entries: slice
    responses: Matrix


def _common(zone: Zone, kinds: list[Kind], places: dict[str, _Entries]) -> Iterator[_Common]:
    parameter = entry = 0
    for shared_by, group in groupby(kinds, key=lambda kind: kind.shared_by):
        own, alike = places[shared_by], list(group)
        parameters = slice(parameter, parameter := parameter + len(alike) * _count(alike[0], own))
        entries = slice(entry, entry := entry + len(alike) * len(own.row))
        if len(own.row) > _MOST_PARAMETERS and not own.owner.any():
            yield _Common(parameters, entries, zone.responses[own.row])


def _is_seen(zone: Zone, kind: Kind, entries: _Entries) -> NDArray[np.bool_]:
    """Whether each entry moves the checks, before the event (row 0) and during it (row 1).

    A lateral's impedance does not: it delivers to the trunk whatever is drawn from it.
    """
    is_seen = np.ones((2, len(entries.row)), dtype=bool)
    is_seen[0] = kind.currents not in _ONLY_DURING
    if kind.shared_by == "element" and entries.owner.max() >= _MOST_PARAMETERS:
        terminals = zone.terminals
        # By reciprocity, these are the currents in each element when a check is driven as a source.
        through = np.abs(terminals.admittance @ zone.response.T) * zone.base_volts[terminals.node, None]
        share = (through / (through.max(axis=0) + 1e-30)).max(axis=1)
        share[zone.terminal_rows >= zone.size] = 1  # a CT of its own
        is_seen &= np.maximum.reduceat(share, terminals.start[:-1])[terminals.owner] > _SEEN
    return is_seen


def _count(kind: Kind, entries: _Entries) -> int:
    """Of its parameters. DG units are too unlike each other to be folded together."""
    count = int(entries.owner.max()) + 1
    return count if kind.shared_by == "unit" else min(count, _MOST_PARAMETERS)


def _thinned(kind: Kind, entries: _Entries) -> tuple[Indices, Reals]:
    """Each entry's parameter and sign.

    Thousands of like parameters are folded into a hundred with random signs, which leaves their covariance
    the same on average.
    """
    count = entries.owner.max() + 1
    if count == _count(kind, entries):
        return entries.owner, np.ones(len(entries.owner))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], count)
    return entries.owner % _MOST_PARAMETERS, signs[entries.owner]


def _incidence(zone: Zone) -> Any:
    """Turns a current at each row of the zone's `responses` into what leaves each node."""
    loads, units = zone.loads, zone.generators
    first, second = np.arange(len(zone.responses)), np.full(len(zone.responses), GROUND)
    first[zone.terminal_rows] = zone.terminals.node
    legs = zone.size + np.arange(len(loads) + len(units))
    first[legs], second[legs] = np.r_[loads.first, units.first], np.r_[loads.second, units.second]
    nodes, rows = np.r_[first, second] % zone.size, np.tile(np.arange(len(first)), 2)
    signs = np.repeat([1.0 + 0j, -1.0], len(first)) * (nodes < zone.size - 1)
    matrix = sparse.csr_array((signs, (nodes, rows)), shape=(zone.size, len(first)))
    matrix.eliminate_zeros()
    return for_products(matrix)
