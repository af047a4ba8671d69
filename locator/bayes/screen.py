"""All zones' checks with a rough covariance, worked out once for each state of the network.

The zones are padded to one size, so that all are weighed in a few array operations.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feeders.network.model import Matrix, Reals, Source
from feeders.network.nodal import Indices
from locator import priors
from locator.gaussian import plausible_chi_squared
from locator.measurement.observation import Sensors
from locator.priors import ModelErrors
from locator.results import Settings
from locator.zones.zone import Zone

_ROUGHNESS = 1.5  # on the stated errors, which the screen takes as circular and at the forecast's voltages
_BATCH_COST = 10_000  # one more batch takes about as long as zones whose sizes, cubed, add up to this


@dataclass(frozen=True, eq=False)
class RoughZone:
    """A zone's checks at the forecast, and their covariances."""

    mean: Matrix
    level: Matrix  # what all loads add, if doubled
    supply: Matrix  # what the supply's voltage adds
    drops: Matrix  # turns the channels into one σ of each line's own error, and of the three shared ones
    drop_offsets: Matrix
    stated: Matrix  # with the forecast as good as stated
    steady: Matrix  # on a feeder in service
    response: Matrix  # of loads, DG and capacitors, for each unit of sag
    trips: Matrix


def _covariance(*columns: NDArray[Any]) -> Matrix:
    stacked = np.hstack(columns)
    return np.asarray(stacked @ stacked.conj().T)


def _line_errors(zone: Zone, drawn: Matrix, errors: ModelErrors) -> Matrix:
    """Shape (4, checks, channels + 1), in which the last column is what the forecast adds."""
    terminals, shared = zone.terminals, zone.shared_errors
    currents = terminals.admittance @ zone.solve(np.c_[zone.driving @ np.eye(len(zone.channels)), -drawn])
    currents[:, -1] -= terminals.norton
    own = errors.line * zone.terminal_response @ currents
    sigmas = np.array([errors.conductor, errors.earth_return, errors.lengths])[:, None, None]
    return np.array(
        [
            own,
            *(
                sigmas
                * (zone.terminal_response[:, shared.places] @ shared.drawn(currents.T).transpose(1, 2, 0))
            ),
        ]
    )


def _rough(zone: Zone, stated: ModelErrors, in_service: ModelErrors) -> RoughZone:
    loads, units, terminals, taps = zone.loads, zone.generators, zone.terminals, zone.taps
    across = loads.across(zone.modelled)
    drawn = -zone.supplied
    for legs, amperes in (
        (loads, loads.excess_admittance(across) * across),
        (units, -units.sources(units.modelled)),
    ):
        np.add.at(drawn, legs.first, amperes)
        np.add.at(drawn, legs.second, -amperes)
    each_load = zone.load_response * loads.currents(across)
    sector = np.round(np.angle(across) / (np.pi / 3)).astype(int) % 6
    by_phase = each_load @ (sector[:, None] == np.arange(6))
    each_leg = units.across(zone.response) * units.reach * units.direction(units.modelled)
    each_unit = each_leg @ (units.owner[:, None] == np.arange(len(zone.piece.generators)))
    banks = (zone.terminal_response * (terminals.admittance @ zone.modelled))[:, terminals.of_banks]
    each_tap = zone.terminal_response[:, taps.places] * taps.series(zone.modelled) * taps.step_at_place
    each_tap = each_tap @ (taps.owner[:, None] == np.arange(len(taps.steps)))
    first, second = zone.sample_legs
    amperes = zone.misplaced_amperes * (3 / max(len(first), 1)) ** 0.5
    misplaced = (zone.response[:, first] - zone.response[:, second]) * amperes
    supply = zone.response @ zone.supplied
    supply_errors = [priors.SUPPLY_ANGLE * supply[:, None]] + [
        stated.supply_unbalance
        * zone.terminal_response[:, terminals.of(index)]
        @ (part.admittance * part.emf)
        for index, part in enumerate(terminals.elements)
        if isinstance(part, Source)
    ]
    drops, error = _line_errors(zone, drawn, in_service), _ROUGHNESS * stated.load
    switched = (in_service.load_level * by_phase, *(in_service.capacitor * x for x in (each_leg, banks)))
    return RoughZone(
        mean=zone.response @ drawn,
        level=each_load.sum(axis=1),
        supply=supply,
        drops=drops[:, :, :-1],
        drop_offsets=drops[:, :, -1:],
        stated=_covariance(error * each_load, error * each_leg, each_tap, *supply_errors),
        steady=_covariance(
            in_service.load * each_load, *switched, in_service.tap * each_tap, misplaced, *supply_errors
        ),
        response=_covariance(2 * error * each_load, *switched, in_service.tap * each_tap),
        trips=_covariance(each_unit),
    )


def _stacked(arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
    padded = np.zeros((len(arrays), *np.max([a.shape for a in arrays], axis=0)), dtype=arrays[0].dtype)
    for target, array in zip(padded, arrays, strict=True):
        target[tuple(map(slice, array.shape))] = array
    return padded


@dataclass(frozen=True, eq=False)
class Batch:
    """Zones of about one size, whose covariances are factorised together."""

    numbers: Indices
    channels: Indices
    checks: Matrix
    drops: Matrix  # as in `RoughZone`, with the four errors of each check in rows
    drop_offsets: Matrix
    steady: Matrix  # of the checks before and during together
    response: Matrix


def _of_like_size(sizes: Indices) -> list[Indices]:
    """The zones' numbers, with the smaller ones apart where padding them would cost more than that."""
    is_large = sizes > sizes.max() / 2
    if (~is_large).sum() * sizes.max() ** 3 < _BATCH_COST:
        return [np.arange(len(sizes))]
    smaller = np.flatnonzero(~is_large)
    return [np.flatnonzero(is_large), *(smaller[each] for each in _of_like_size(sizes[smaller]))]


class Screen:
    """The first axis of every array runs over the zones."""

    def __init__(self, zones: Sequence[Zone], sensors: Sensors, settings: Settings) -> None:
        self.zones, self.sensors = zones, sensors
        stated, self.errors, _ = priors.model_errors(settings, has_history=True)
        self.sizes = np.array([len(zone.checks) for zone in zones])
        self.plausible: Reals = plausible_chi_squared(self.sizes)
        self.channels = _stacked([zone.channels for zone in zones])
        self.checks = _stacked([zone.checks for zone in zones])
        parts = [vars(_rough(zone, stated, self.errors)) for zone in zones]
        self.rough = RoughZone(**{name: _stacked([part[name] for part in parts]) for name in parts[0]})
        self.is_row = np.arange(self.checks.shape[1]) < self.sizes[:, None]
        is_column = _stacked([np.ones(len(zone.channels)) for zone in zones])
        self.per_unit = is_column * (sensors.is_voltage / sensors.base_volts)[self.channels]
        # Beyond a stiff μPMU, only the currents tell how far the voltages sag.
        per_ampere = np.array([[zone.sag_per_va] for zone in zones]) * sensors.base_volts[self.channels]
        self.sag_per_change = np.where(self.per_unit > 0, self.per_unit, per_ampere * is_column)
        same_pmu = sensors.same_pmu & sensors.is_voltage
        self.zero_sequence = same_pmu * (same_pmu.sum(axis=1, keepdims=True) == 3) / (3 + 0j)
        self.has_supply = np.array([bool(zone.piece.sources) for zone in zones])
        self.is_always_live = self.has_supply | ~self.per_unit.any(axis=1)
        self.batches = [self._batch(numbers) for numbers in _of_like_size(self.sizes)]
        self.batched_at = {
            number: (k, place)
            for k, batch in enumerate(self.batches)
            for place, number in enumerate(batch.numbers.tolist())
        }

    def _batch(self, numbers: Indices) -> Batch:
        size, width = self.sizes[numbers].max(), max(len(self.zones[k].channels) for k in numbers)
        rough, rows = self.rough, (numbers, slice(size))
        # A padded row has unit variance, and no residual.
        padding = np.eye(2 * size) * np.tile(~self.is_row[rows], 2)[:, None]
        steady = np.tile(rough.steady[rows][..., :size], (1, 2, 2)) + padding
        checks, response = self.checks[rows][..., :width], rough.response[rows][..., :size]
        drops = [
            each[numbers, :, :size, :width].swapaxes(1, 2).reshape(len(numbers), 4 * size, -1)
            for each in (rough.drops, rough.drop_offsets)
        ]
        channels = self.channels[numbers, :width]
        return Batch(numbers, channels, checks.copy(), drops[0], drops[1], steady, response.copy())

    @cached_property
    def all_checks(self) -> Matrix:
        """Every zone's rows, over all channels."""
        checks = np.zeros((*self.is_row.shape, len(self.sensors.channels)), dtype=complex)
        for rows, zone in zip(checks, self.zones, strict=True):
            rows[: len(zone.checks), zone.channels] = zone.checks
        return checks[self.is_row]
