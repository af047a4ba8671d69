"""Averages frames into the one or two sets of phasors that a location rests on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from locator.legs import Reals
from locator.location import Noise
from locator.network import Matrix, Network, conductor
from synchrophasors.channels import Channel, Frame, Phasors

_LEAST_NOISE = 2e-5  # no model is better than this, however many frames are averaged
_FLOOR_PER_UNIT = 2e-6  # of the nominal voltage, and of the current of `_FLOOR_VA`
_FLOOR_VA = 2e6
_FRAMES_TO_JUDGE_NOISE = 8


@dataclass(frozen=True, eq=False)
class Observation:
    """Row 0 is before the event and row 1 during it; the columns are channels, NaN where lost.

    With no history, row 0 has the model's voltages and no currents, and is not evidence.
    """

    values: Matrix
    variance: Reals  # of each mean, from the noise of single frames
    drift: Phasors  # how far the later frames were still moving
    angle_doubt: float  # rad, in the supply's angle during the event against before
    has_history: bool


class Meters:
    """The channels, and what their errors are taken to be."""

    def __init__(self, network: Network, channels: Sequence[Channel], noise: Noise) -> None:
        self.channels = tuple(channels)
        self.is_voltage = np.array([channel.is_voltage for channel in channels], dtype=bool)
        self.base_volts = np.array([network.base_volts[channel.bus] for channel in channels])
        self.modelled: Phasors = self.is_voltage * np.array(
            [network.voltages.get((channel.bus, conductor(channel.phase)), 0j) for channel in channels]
        )
        self.floor: Reals = _FLOOR_PER_UNIT * np.where(
            self.is_voltage, self.base_volts, _FLOOR_VA / self.base_volts
        )
        self.noise = noise
        self.frame_variance = noise.magnitude**2 + noise.angle**2
        self.fixed_variance = noise.fixed_magnitude**2 + noise.fixed_angle**2 + _LEAST_NOISE**2

    def weights(self, reference: Phasors) -> Phasors:
        """Multiplied by a frame and summed, these give its turn from `reference`. Each live channel has a say."""
        return reference.conj() / (reference.real**2 + reference.imag**2 + (1e3 * self.floor) ** 2)

    def observe(self, during: Sequence[Frame], before: Sequence[Frame] = ()) -> Observation:
        """Off the nominal frequency all angles turn together, so frames are turned back before averaging."""
        later, later_variance, drift, _ = self._mean(during)
        if not before:
            turn = self._turn_to_model(later)
            values, variance = np.array([self.modelled, later * turn]), np.array([later_variance] * 2)
            return Observation(values, variance, drift * turn, 0.1, False)
        earlier, earlier_variance, _, angles = self._mean(before)
        turn = self._turn_to_model(earlier)
        ahead, doubt = self._angle_at(during[-1].time, before, angles)
        later_turn = turn * np.exp(-1j * ahead)
        values = np.array([earlier * turn, later * later_turn])
        # A channel that was noisier than stated before the event stays so.
        excess = np.maximum(earlier_variance - self._stated(earlier, len(before)), 0) * len(before)
        variance = np.array([earlier_variance, later_variance + np.nan_to_num(excess) / len(during)])
        return Observation(values, variance, drift * later_turn, doubt, True)

    def _stated(self, mean: Phasors, count: Reals | int) -> Reals:
        squares = mean.real**2 + mean.imag**2
        return squares * (self.frame_variance / count + _LEAST_NOISE**2) + self.floor**2

    def _mean(self, frames: Sequence[Frame]) -> tuple[Phasors, Reals, Phasors, Reals]:
        """The mean as turned to the last frame, its variance, the drift, and each frame's angle."""
        values = np.array([frame.values for frame in frames], dtype=complex)
        present = np.isfinite(values)
        count: Reals | int = len(values)
        if is_whole := bool(present.all()):
            reference = values[-1]
        else:
            values[~present] = 0
            latest = len(values) - 1 - present[::-1].argmax(axis=0)
            reference = values[latest, np.arange(values.shape[1])] * present[-1]
            count = np.where(present.any(axis=0), present.sum(axis=0), np.nan)
        if len(values) == 1:
            mean = values[0] * (1 / count)
            return mean, self._stated(mean, count), np.zeros_like(mean), np.zeros(1)
        angles = np.angle(values @ self.weights(reference))
        values *= np.exp(-1j * angles)[:, None]
        mean = values.sum(axis=0) * (1 / count)
        steps = values[1:] - values[:-1]
        if not is_whole:
            steps *= present[1:] & present[:-1]
        variance = self._stated(mean, count)
        if len(values) >= _FRAMES_TO_JUDGE_NOISE:
            scatter = (steps.real**2 + steps.imag**2).sum(axis=0) / (2 * len(steps) * count)
            variance = np.where(scatter > 3 * variance, scatter, variance)
        # The leak of a decaying offset flips its sign from frame to frame, and is greatest in the first.
        drift = steps[0] / len(values)
        moving = np.abs(drift) ** 2 > 8 * variance / len(values)
        return mean, variance, drift * moving, angles

    def _turn_to_model(self, values: Phasors) -> complex:
        agreement = complex(np.nansum(self.modelled * values.conj() / self.base_volts**2))
        return agreement / abs(agreement) if agreement else 1.0

    def _angle_at(self, time: float, frames: Sequence[Frame], angles: Reals) -> tuple[float, float]:
        """Where the earlier frames' angle would stand at `time`, and the doubt of that."""
        ages = np.array([frame.time for frame in frames]) - time
        span = ages[-1] - ages[0]
        if len(frames) < 3 or span <= 0 or -ages[-1] > 20 * span:
            return 0.0, 0.02
        turns = np.concatenate([[0.0], np.cumsum((np.diff(angles) + np.pi) % (2 * np.pi) - np.pi)])
        design = np.vander(ages / span, 3 if len(frames) >= 20 else 2)
        weights = np.linalg.solve(design.T @ design + 1e-12 * np.eye(design.shape[1]), design.T)[-1]
        spread = self.noise.angle * np.linalg.norm(weights) / np.sqrt(len(self.channels))
        return float(weights @ (turns - turns[-1] + angles[-1])), float(2e-4 + 2 * spread)
