"""Step One of the default method: which zones misfit, and what the others say of the channels' errors.

It takes all errors as circular, and each zone's loads as one rough covariance that is computed once.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from locator import priors
from locator.gaussian import cholesky, plausible_misfit, whiten
from locator.legs import Reals
from locator.location import Settings
from locator.network import Matrix
from locator.nodal import Indices
from locator.observation import Meters, Observation
from locator.zones import Zone

_RESPONSE_PER_SAG = 3.0  # what is doubted before a sag changes by this many times the sag
_CLOCK_DOUBT = 0.03  # rad


@dataclass(frozen=True, eq=False)
class _Rough:
    """A zone's residual at the forecast, and its covariances."""

    mean: Matrix
    level: Matrix  # the residual of all loads doubled
    expected: Matrix
    loose: Matrix
    supply: Matrix  # the residual from the supply's voltage alone
    supply_doubt: Matrix
    drop: Matrix  # turns channels into the residual that doubled admittances would leave
    drop_offset: Matrix


def _rough(zone: Zone, settings: Settings) -> _Rough:
    loads, units, terminals = zone.loads, zone.generators, zone.terminals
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
    each_unit = units.across(zone.response) * (units.rated + 0.1 * np.abs(units.stator) * units.volts)
    currents = terminals.admittance @ zone.modelled
    banks = (zone.terminal_response * currents)[:, terminals.of_banks]
    taps = zone.taps
    each_tap = zone.terminal_response[:, taps.places] * taps.series(zone.modelled[None])[0]
    each_tap = each_tap @ (taps.owner[:, None] == np.arange(len(taps.steps)))
    error = 1.5 * priors.load_sigma(settings)

    def covariance(*columns: Matrix) -> Matrix:
        stacked = np.hstack(columns)
        return stacked @ stacked.conj().T

    supply = zone.response @ zone.supplied
    each_phase = [
        zone.terminal_response[:, terminals.of(index)] @ (source.admittance * source.emf)
        for index, source in enumerate(terminals.elements)
        if hasattr(source, "emf")
    ]
    drop = zone.terminal_response @ (terminals.admittance @ zone.solve(np.c_[zone.driving, -drawn]))
    return _Rough(
        zone.response @ drawn,
        each_load.sum(axis=1),
        covariance(error * each_load, error * each_unit, each_tap * taps.steps),
        covariance(
            2 * error * each_load,
            priors.LOAD_LEVEL * by_phase,
            priors.SWITCHED * each_unit,
            priors.SWITCHED * banks,
            priors.TAP_RANGE * each_tap,
        ),
        supply,
        covariance(priors.SUPPLY_ANGLE * supply[:, None], *(priors.SUPPLY_UNBALANCE * c for c in each_phase)),
        drop[:, :-1],
        drop[:, -1] - zone.terminal_response @ terminals.norton,
    )


class Screen:
    """All zones' checks, side by side."""

    def __init__(self, zones: Sequence[Zone], meters: Meters, settings: Settings) -> None:
        self.zones, self.meters = zones, meters
        self.line_sigma = priors.line_sigma(settings)
        self.sizes: Indices = np.array([len(zone.checks) for zone in zones], dtype=np.intp)
        self.zone_of_row: Indices = np.repeat(np.arange(len(zones)), self.sizes)
        self.same_zone = self.zone_of_row[:, None] == self.zone_of_row
        self.checks = np.zeros((len(self.zone_of_row), len(meters.channels)), dtype=complex)
        self.drop = np.zeros_like(self.checks)
        self.voltages_of_zone = np.zeros((len(zones), len(meters.channels)))
        parts = [_rough(zone, settings) for zone in zones]
        for number, (zone, part) in enumerate(zip(zones, parts, strict=True)):
            block = np.ix_(self.zone_of_row == number, zone.channels)
            self.checks[block], self.drop[block] = zone.checks, part.drop
            self.voltages_of_zone[number, zone.channels] = 1
        self.voltages_of_zone *= meters.is_voltage / meters.base_volts
        self.adjoint = self.checks.conj().T.copy()
        self.mean = np.concatenate([part.mean for part in parts])
        self.level = np.concatenate([part.level for part in parts])
        self.has_dg = np.array([bool(zone.piece.generators) for zone in zones])
        self.drop_offset = np.concatenate([part.drop_offset for part in parts])
        self.supply = np.concatenate([part.supply for part in parts])
        self.supply_doubt = block_diag(*(part.supply_doubt for part in parts))
        self.expected = block_diag(*(part.expected for part in parts))
        self.loose = block_diag(*(part.loose for part in parts))
        self.has_supply = np.array([bool(zone.piece.sources) for zone in zones])


@dataclass(frozen=True, eq=False)
class Calibration:
    """A zone's channels before and during the event, corrected by what the healthy zones show.

    Their errors are `spread` times circular unit Gaussians.
    """

    values: Matrix  # (2, channels)
    spread: Matrix  # (2, channels, errors)


class Screening:
    """One observation against the screen. Rows before the event come first, if there is a history."""

    def __init__(self, screen: Screen, observation: Observation) -> None:
        self._screen, self.observation = screen, observation
        self._values = values = np.nan_to_num(observation.values)
        self._variance = np.nan_to_num(observation.variance)
        self._fixed = values * np.sqrt(screen.meters.fixed_variance)
        rows, zone_of_row = len(screen.mean), screen.zone_of_row
        sags = (screen.voltages_of_zone * np.abs(values[1] - values[0])).max(axis=1)
        alive = np.minimum((screen.voltages_of_zone * np.abs(values[0])).max(axis=1) / 0.7, 1)
        alive[screen.has_supply | ~screen.voltages_of_zone.any(axis=1)] = 1
        residuals = values @ screen.checks.T - screen.mean * alive[zone_of_row]
        drops = 1.5 * screen.line_sigma * (values @ screen.drop.T + screen.drop_offset)
        response = (_RESPONSE_PER_SAG * np.minimum(sags, 0.6))[zone_of_row, None] ** 2
        steady = screen.loose + screen.supply_doubt

        def block(first: int, second: int) -> Matrix:
            variance = self._fixed[first] * self._fixed[second].conj()
            if first == second:
                variance += self._variance[first]
            covariance: Matrix = (screen.checks * variance) @ screen.adjoint + steady
            covariance.flat[:: rows + 1] += drops[first] * drops[second].conj()
            return covariance

        moved = np.array([screen.checks @ observation.drift, observation.angle_doubt * screen.supply])
        during = block(1, 1) + response * screen.loose + moved.T @ moved.conj()
        if observation.has_history:
            self.covariance = np.empty((2 * rows, 2 * rows), dtype=complex)
            self.covariance[:rows, :rows], self.covariance[rows:, rows:] = block(0, 0), during
            self.covariance[rows:, :rows] = between = block(1, 0)
            self.covariance[:rows, rows:] = between.conj().T
            self.residual = residuals.ravel()
            self._zone_of_row = np.tile(zone_of_row, 2)
            misfits = self._misfits(self.covariance, np.tile(screen.same_zone, (2, 2)))
            self.earlier_misfits, self.misfits = misfits
            self._rank = self.misfits
        else:
            self.covariance, self.residual, self._zone_of_row = during, residuals[1], zone_of_row
            self.misfits = self._misfits(during, screen.same_zone)[0]
            self.earlier_misfits = np.zeros_like(self.misfits)
            # With no history, a small fault only shows against a forecast that is as good as stated.
            self._as_stated = during - screen.loose + screen.expected
            self._rank = self._misfits(self._as_stated, screen.same_zone)[0]

    def _misfits(self, covariance: Matrix, same_zone: NDArray[np.bool_]) -> Reals:
        """Each zone's weighted residual over what is plausible, for each set of rows given the earlier."""
        screen = self._screen
        squares = np.abs(whiten(cholesky(covariance * same_zone), self.residual)) ** 2
        sums = np.add.reduceat(
            squares.reshape(-1, len(screen.mean)), np.cumsum(screen.sizes) - screen.sizes, 1
        )
        return np.asarray(sums / plausible_misfit(screen.sizes))

    def suspects(self) -> list[int]:
        """The zones that may hold a fault, likeliest first. The supply's model is the least sure."""
        screen = self._screen
        order = [
            k
            for k in np.argsort(-self._rank).tolist()
            if self._rank[k] > 0.5 and screen.zones[k].may_hold_fault
        ]
        return sorted(order, key=lambda k: bool(screen.has_supply[k]) or self._rank[k] < 1)

    def dg_moved_elsewhere(self, number: int) -> bool:
        moved = self._screen.has_dg & (self.misfits > 1)
        return bool(moved.sum() > moved[number])

    def level_doubt(self, number: int) -> float:
        """How far a zone's loads may together be off. With no history, the other zones' loads tell."""
        rows = np.flatnonzero(self._zone_of_row != number)
        if self.observation.has_history or not len(rows):
            return priors.LOAD_LEVEL
        factor = cholesky(self._as_stated[rows[:, None], rows])
        level, residual = whiten(factor, np.c_[self._screen.level[rows], self.residual[rows]]).T
        information = 2 * np.vdot(level, level).real + 1e-9
        estimate = 2 * np.vdot(level, residual).real / information
        return float(min((estimate**2 + 1 / information) ** 0.5, priors.LOAD_LEVEL))

    def rough(self, number: int) -> tuple[Matrix, Matrix]:
        """One zone's residual and its covariance."""
        rows = np.flatnonzero(self._zone_of_row == number)
        return self.residual[rows], self.covariance[rows[:, None], rows]

    def calibrate(self, number: int, trust_others: bool) -> Calibration:
        """Condition the errors of one zone's channels on the residuals of the zones that fit."""
        screen, own = self._screen, self._screen.zones[number].channels
        size = len(own)
        spread = np.zeros((2, size, 3 * size), dtype=complex)
        places = np.arange(size)
        spread[:, places, places] = self._fixed[:, own]
        spread[0, places, size + places], spread[1, places, 2 * size + places] = np.sqrt(
            self._variance[:, own]
        )
        values = self._values[:, own]
        fits = (self.misfits < 1) & (self.earlier_misfits < 1) & ~screen.has_supply
        fits[number] = False
        if trust_others and fits.any():
            seen = screen.checks[:, own] @ (spread if self.observation.has_history else spread[1:])
            rows = np.flatnonzero(fits[self._zone_of_row])
            factor = cholesky(self.covariance[rows[:, None], rows])
            white = whiten(factor, np.c_[seen.reshape(-1, 3 * size)[rows], self.residual[rows]])
            if np.vdot(white[:, -1], white[:, -1]).real < plausible_misfit(len(rows)):
                gram = white[:, :-1].conj().T @ white
                values = values - spread @ gram[:, -1]
                spread = spread @ cholesky(np.eye(3 * size) * (1 + 1e-9) - gram[:, :-1])
        extra = [np.array([np.zeros(size), self.observation.drift[own]])]
        if not trust_others:
            buses = np.array([screen.meters.channels[index].bus for index in own])
            extra += [_CLOCK_DOUBT * values * (buses == bus) for bus in screen.zones[number].buses[1:]]
        return Calibration(values, np.dstack([spread, *extra]))
