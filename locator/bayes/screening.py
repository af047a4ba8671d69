"""Step One of the default method: which zones' checks the frames break."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from feeders.network.model import Matrix
from locator import thresholds
from locator.bayes.flows import Circumstances
from locator.bayes.screen import Batch, Screen
from locator.gaussian import diagonals
from locator.measurement.observation import Observation

_RESPONSE_PER_SAG = 1.5  # what is uncertain before a sag changes by this many times the sag
_DISPLACED = 0.6  # pu of zero-sequence voltage, more than a fault or a break makes on an earthed feeder


class Screening:
    """One observation against the screen.

    `excess` and `earlier_excess` have each zone's χ² over the most that is plausible: during the event given
    the frames before it, and in those frames.
    """

    def __init__(self, screen: Screen, observation: Observation) -> None:
        self.screen, self.observation, rough = screen, observation, screen.rough
        values, (count, size, _) = observation.values, screen.checks.shape
        change = values[1] - values[0]
        felt = np.minimum(np.abs(change), 2 * np.abs(change - screen.zero_sequence @ change))
        self._sags = (screen.sag_per_change * felt[screen.channels]).max(axis=1)
        columns = np.array([*values, observation.drift]).T[screen.channels]
        highest = (screen.per_unit * np.abs(columns[:, :, 0])).max(axis=1)
        live = np.minimum(highest / thresholds.LIVE + screen.is_always_live, 1)
        checked = screen.checks @ columns
        self._residuals = (checked[:, :, :2] - (rough.mean * live[:, None])[:, :, None]).transpose(0, 2, 1)
        self._drops = np.zeros((count, 2, size, 4), dtype=complex)
        self._passing = checked[:, :, 2], observation.supply_turn * rough.supply
        self._noise = observation.variance.copy()
        self._noise[1] += 2 * (screen.errors.sensor_shift * np.abs(observation.shifted)) ** 2
        self._sigmas = np.concatenate([values * observation.fixed_variance**0.5, np.sqrt(self._noise)])

        # With a history: whitened before and during. With none: during; and as stated, with the loads' level.
        white = np.zeros((count, 2 if observation.has_history else 3, size), dtype=complex)
        self._covariances = [self._covariance_of(batch) for batch in screen.batches]
        for batch, covariance in zip(screen.batches, self._covariances, strict=True):
            white[batch.numbers, :, : batch.checks.shape[1]] = self._whitened_batch(batch, covariance)
        excess = np.vecdot(white, white).real.T / screen.plausible
        if observation.has_history:
            self.earlier_excess, self.excess = excess
        else:
            self.earlier_excess, self.excess = np.zeros(count), excess[0]
            self._white, self._level = white[:, 1], white[:, 2]
        self._stated_excess = excess[1]

    def _covariance_of(self, batch: Batch) -> Matrix:
        """Of the checks before and during, from one σ of each source of error in a column of its own."""
        numbers, (count, size, width) = batch.numbers, batch.checks.shape
        sensors = batch.checks * self._sigmas.take(batch.channels, axis=1)[:, :, None]
        drops = batch.drops @ self.observation.values.T.take(batch.channels, axis=0) + batch.drop_offsets
        self._drops[numbers, :, :size] = drops = drops.swapaxes(1, 2).reshape(count, 2, size, 4)
        each = np.arange(size)
        errors = np.zeros((count, 2, size, 3 * width + size + 5), dtype=complex)
        errors[..., :width] = sensors[:2].swapaxes(0, 1)
        errors[:, 0, :, width : 2 * width] = sensors[2]
        errors[:, 1, :, 2 * width : 3 * width] = sensors[3]
        errors[:, :, each, 3 * width + each] = drops[..., 0]
        errors[..., -5:-2] = drops[..., 1:]
        errors[:, 1, :, -2], errors[:, 1, :, -1] = (passing[numbers, :size] for passing in self._passing)
        if (device_errors := self.observation.device_errors) is not None:
            by_zone = device_errors[:, batch.channels].swapaxes(0, 1)
            errors = np.concatenate([errors, batch.checks[:, None] @ by_zone], axis=3)
        errors = errors.reshape(count, 2 * size, -1)
        covariance: Matrix = errors @ errors.conj().transpose(0, 2, 1) + batch.steady
        response = np.minimum(_RESPONSE_PER_SAG * self._sags[numbers], 1) ** 2
        covariance[:, size:, size:] += response[:, None, None] * batch.response
        return covariance

    def _whitened_batch(self, batch: Batch, covariance: Matrix) -> Matrix:
        numbers, size, rough = batch.numbers, batch.checks.shape[1], self.screen.rough
        residuals = self._residuals[numbers, :, :size]
        if self.observation.has_history:
            return _whitened(covariance, residuals.reshape(-1, 1, 2 * size)).reshape(-1, 2, size)
        covariance, residual = covariance[:, size:, size:], residuals[:, 1:]
        # With no history, a small fault only shows against a forecast that is as good as stated.
        stated = covariance - rough.steady[numbers, :size, :size] + rough.stated[numbers, :size, :size]
        both = np.concatenate([residual, rough.level[numbers, None, :size]], axis=1)
        return np.concatenate([_whitened(covariance, residual), _whitened(stated, both)], axis=1)

    def _covariance(self, number: int) -> Matrix:
        """One zone's, without its padding: shape (before and during, checks, before and during, checks)."""
        batch, place = self.screen.batched_at[number]
        padded, size = self._covariances[batch][place], self.screen.sizes[number]
        return np.asarray(padded.reshape(2, len(padded) // 2, 2, -1)[:, :size, :, :size])

    def suspects(self, trusts_forecast: bool) -> list[int]:
        """The zones that may hold a fault, likeliest first. The supply's model is the least sure."""
        screen, rank = self.screen, (self._stated_excess if trusts_forecast else self.excess).tolist()
        found = [
            k
            for k, zone in enumerate(screen.zones)
            if rank[k] > thresholds.WELL_FITTED and zone.may_hold_fault
        ]
        found = [k for k in found if not self._has_recovered(k)]
        return sorted(found, key=lambda k: (bool(screen.has_supply[k]) or rank[k] < 1, -rank[k]))

    @property
    def displaced(self) -> NDArray[np.bool_]:
        """The voltage channels of each μPMU whose neutral has moved as only an ungrounded feeder's can."""
        shift = np.abs(self.screen.zero_sequence @ self.observation.values[1])
        return np.asarray(shift > _DISPLACED * self.screen.sensors.base_volts)

    def has_sagged(self, number: int) -> bool:
        return self.observation.has_history and bool(self._sags[number] > thresholds.NOTABLE)

    def others_moved(self, number: int) -> bool:
        return bool(np.delete(self.excess, number).max(initial=0) > 1)

    def others_are_as_stated(self, number: int) -> bool:
        return bool(np.delete(self._stated_excess, number).max(initial=0) < 1)

    def _has_recovered(self, number: int) -> bool:
        """Whether the zone was far from its model and now is not, as when a switch is closed by hand."""
        if self.earlier_excess[number] < thresholds.GROSS:
            return False
        during = self._residuals[number, None, 1:, : self.screen.sizes[number]]
        white = _whitened(self._covariance(number)[None, 1, :, 1], during)
        return bool(np.vdot(white, white).real < self.screen.plausible[number])

    def through_va(self, number: int) -> float:
        """What passed the zone's CTs before the event."""
        sensors, own = self.screen.sensors, self.screen.zones[number].channels
        return float(
            np.abs(self.observation.values[0, own]) @ (sensors.base_volts * ~sensors.is_voltage)[own]
        )

    def circumstances(self, number: int) -> Circumstances:
        zone, amperes = self.screen.zones[number], 0.0
        if self.earlier_excess[number] > thresholds.WELL_FITTED:
            residual = self._residuals[number, 0, : len(zone.checks)]
            amperes = float(np.abs(residual / np.abs(zone.response).max(axis=1)).max())
        level = None if self.observation.has_history else self._load_level(number)
        return Circumstances(self.observation.supply_turn, level, amperes)

    def _load_level(self, number: int) -> float:
        """How far a zone's loads may together be off, going by the other zones'."""
        level, white = np.delete(self._level, number, axis=0), np.delete(self._white, number, axis=0)
        information = 2 * np.vdot(level, level).real + 1e-9
        estimate = 2 * np.vdot(level, white).real / information
        return float((estimate**2 + 1 / information) ** 0.5)

    def rough(self, number: int, dg_may_trip: bool) -> tuple[Matrix, Matrix]:
        """One zone's residual and its covariance. Rows before the event come first, if there are any."""
        screen, first = self.screen, 1 - self.observation.has_history
        size = screen.sizes[number]
        covariance = self._covariance(number)[first:, :, first:].copy().reshape((2 - first) * size, -1)
        if dg_may_trip:
            covariance[-size:, -size:] += screen.rough.trips[number, :size, :size]
        return self._residuals[number, first:, :size].ravel(), covariance

    def as_one(self, row: int) -> tuple[Matrix, Matrix]:
        """The residual of all zones together before (0) or during (1) the event, and its covariance."""
        screen, values = self.screen, self.observation.values[row]
        # A CT that carries far more or less than usual, as after a switching, is off but is not wrong.
        shift = 2 * screen.errors.sensor_shift**2 * ~screen.sensors.is_voltage
        errors = np.abs(values) ** 2 * (screen.sensors.fixed_variance + shift) + self._noise[row]
        covariance = (screen.all_checks * errors) @ screen.all_checks.conj().T
        if (device_errors := self.observation.device_errors) is not None:
            effects = screen.all_checks @ device_errors[row]
            covariance += effects @ effects.conj().T
        blocks = zip(screen.rough.steady, screen.sizes, strict=True)
        covariance += block_diag(*(block[:n, :n] for block, n in blocks))
        own, *shared = self._drops[:, row][screen.is_row].T
        covariance += np.diag(np.abs(own) ** 2) + np.transpose(shared) @ np.conj(shared)
        return self._residuals[:, row][screen.is_row], covariance


def _whitened(covariances: Matrix, rows: Matrix) -> Matrix:
    """Bordered by the rows, each matrix's Cholesky factor ends in those rows whitened: no solve is needed."""
    size = covariances.shape[1]
    whole = size + rows.shape[1]
    bordered = np.zeros((len(rows), whole, whole), dtype=complex)
    bordered[:, :size, :size], bordered[:, size:, :size] = covariances, rows.conj()
    diagonal = diagonals(bordered)
    diagonal *= 1 + 1e-12
    diagonal[:, size:] = 1e200
    return np.asarray(np.linalg.cholesky(bordered)[:, size:, :size].conj())
