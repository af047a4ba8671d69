"""Averages frames into the one or two sets of phasors that a location rests on."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from feeders.network.model import Matrix, Network, Reals, conductor
from locator import priors, thresholds
from locator.measurement.rounding import rounding_variance
from locator.results import Noise
from synchrophasors.channels import Channel, Frame, Phasors

_LEAST_NOISE = 2e-5  # no model is better than this, however many frames are averaged
_FLOOR_PER_UNIT = 2e-6  # of the nominal voltage, and of the current of `_FLOOR_VA`
_FLOOR_VA = 2e6
_MANY_FRAMES = 16  # so many show their own noise, and how the frequency drifts
_UNFORESEEN_TURN = 0.03  # rad, by which a fault may turn the steadiest voltage
_FOURFOLD = math.log(4)
_AT_AGE_ZERO = np.array([1.0, 0.0, 0.0])


@dataclass(frozen=True, eq=False)
class Observation:
    """Row 0 is before the event and row 1 during it. The columns are channels, zero where lost.

    With no history, row 0 has the model's voltages and no currents, and is not evidence.
    """

    values: Matrix
    is_seen: NDArray[np.bool_]
    variance: Reals  # of each mean, from the noise of single frames
    fixed_variance: float  # relative, of a VT or CT
    drift: Phasors  # the part of the later mean that may be a passing error
    shifted: Phasors  # the later mean, times how far its sensor has moved along its curve
    supply_turn: float  # rad, σ of the supply's angle during the event against before
    has_history: bool
    device_errors: Matrix | None = None  # (2, channels, errors): what one real σ of each adds, as of a relay


class _Mean(NamedTuple):
    values: Phasors  # as turned to the last frame
    is_seen: NDArray[np.bool_]
    variance: Reals
    excess: Reals | float  # by how much one frame's variance exceeds what is stated
    drift: Phasors
    angles: Reals  # of each frame against the last


class Sensors:
    """The channels, and what their errors are taken to be."""

    def __init__(self, network: Network, channels: Sequence[Channel], noise: Noise) -> None:
        self.channels = tuple(channels)
        self.is_voltage = np.array([channel.is_voltage for channel in channels], dtype=bool)
        self.base_volts = np.array([network.base_volts[channel.bus] for channel in channels])
        self.modelled: Phasors = self.is_voltage * np.array(
            [network.voltages.get((channel.bus, conductor(channel.phase)), 0j) for channel in channels]
        )
        self._modelled_weights = self.modelled / self.base_volts**2
        self.floor: Reals = _FLOOR_PER_UNIT * np.where(
            self.is_voltage, self.base_volts, _FLOOR_VA / self.base_volts
        )
        self.dead: Reals = 1e3 * self.floor  # a reading below this is as good as none
        self._dead_squared, self._least_variance = self.dead**2, self.floor**2
        buses = np.array([channel.bus for channel in channels])
        self.same_pmu: NDArray[np.bool_] = buses[:, None] == buses
        self.noise = noise
        self._shift_share = np.where(self.is_voltage, priors.VT_SHIFT, 1.0)
        self.frame_variance = noise.magnitude**2 + noise.angle**2
        self.fixed_variance = noise.fixed_magnitude**2 + noise.fixed_angle**2 + _LEAST_NOISE**2

    def of_whole_pmus(self, flags: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The channels of each μPMU that has all its channels flagged."""
        return ~(~flags @ self.same_pmu)

    def weights(self, reference: Phasors) -> Phasors:
        """Times a frame and summed, these give its turn from `reference`. Each live channel has a say."""
        return np.asarray(reference.conj() / (np.abs(reference) ** 2 + self._dead_squared))

    def observe(
        self, during: Sequence[Frame], before: Sequence[Frame] = (), cut_off: NDArray[np.bool_] | None = None
    ) -> Observation:
        """Off the nominal frequency all angles turn together, so frames are turned back before averaging.

        Channels that are `cut_off` from the supply say nothing of its angle.
        """
        later = self._mean(during)
        earlier = self._mean(before) if before else later
        weights = self._modelled_weights if cut_off is None else self._modelled_weights * ~cut_off
        agreement = complex(np.vdot(earlier.values, weights))
        turn = agreement / abs(agreement) if agreement else 1.0
        ahead, sigma = 0.0, priors.SUPPLY_ANGLE
        if before:
            foreseen = self._angle_at(during[-1].time, before, earlier.angles)
            ahead, sigma = foreseen or (self._steadiest_turn(earlier.values, later.values), _UNFORESEEN_TURN)
        later_turn = turn * cmath.exp(-1j * ahead)
        values = np.array([earlier.values * turn if before else self.modelled, later.values * later_turn])
        # A channel that was noisier than stated stays so. Only the frames before a fault can tell: an arc's
        # flicker moves all channels together, and is no error of any.
        excess = earlier.excess / np.array([[len(before) or len(during)], [len(during)]])
        sizes = np.abs(values) + self.dead
        moved = np.minimum(np.abs(np.log(sizes[1] / sizes[0])) / _FOURFOLD, 1) * self._shift_share
        return Observation(
            values,
            np.array([earlier.is_seen, later.is_seen]),
            np.array([earlier.variance, later.variance]) + excess,
            self.fixed_variance,
            later.drift * later_turn,
            values[1] * moved,
            sigma,
            bool(before),
        )

    def _steadiest_turn(self, earlier: Phasors, later: Phasors) -> float:
        """The turn of the voltage whose size has changed least, which is the one nearest the supply."""
        change = np.abs(np.abs(later) - np.abs(earlier)) / self.base_volts
        is_live = self.is_voltage & (np.abs(earlier) > self.dead)
        steadiest = int(np.where(is_live, change, np.inf).argmin())
        return cmath.phase(later[steadiest] * earlier[steadiest].conjugate())

    def _mean(self, frames: Sequence[Frame]) -> _Mean:
        try:
            values = np.array([frame.values for frame in frames], dtype=complex).reshape(
                len(frames), len(self.floor)
            )
        except ValueError:
            raise ValueError(
                f"every frame must have one value for each of {len(self.floor)} channels"
            ) from None
        present = np.isfinite(values)
        count: Reals | int = len(values)
        reference, is_seen = values[-1], present[-1]
        if not (is_whole := bool(present.all())):
            values[~present] = 0
            reference, is_seen = values[present.sum(axis=1).argmax()], present.any(axis=0)
            count = np.maximum(present.sum(axis=0), 1.0)
        rounding = rounding_variance(reference, self.is_voltage)
        turns = values @ self.weights(reference)
        turns = turns * turns[-1].conjugate() + 1e-300
        values *= (turns.conj() / np.abs(turns))[:, None]
        mean = values.sum(axis=0) / count
        variance = np.abs(mean) ** 2 * (self.frame_variance / count + _LEAST_NOISE**2) + self._least_variance
        variance += rounding
        if len(values) == 1:
            return _Mean(mean, is_seen, variance, 0.0, np.zeros_like(mean), np.zeros(1))
        steps = values[1:] - values[:-1]
        if not is_whole:
            steps *= present[1:] & present[:-1]
        excess: Reals | float = 0.0
        # The leak of a decaying offset flips its sign from frame to frame, and is greatest in the first.
        drift = steps[0] / len(values)
        if len(values) >= _MANY_FRAMES:
            late = steps[len(steps) // 2 :]
            scatter = np.vecdot(late.T, late.T).real / (2 * len(late))
            excess = np.maximum(scatter - variance * count, 0)
        return _Mean(mean, is_seen, variance, excess, drift, np.angle(turns))

    def _angle_at(self, time: float, frames: Sequence[Frame], angles: Reals) -> tuple[float, float] | None:
        """Where the earlier frames' angle would stand at `time`, and the σ of that, if they can tell."""
        span = frames[-1].time - frames[0].time
        if len(frames) < thresholds.FEW_FRAMES or span <= 0 or time - frames[-1].time > 2 * span:
            return None
        ages = (np.array([frame.time for frame in frames]) - time) / span
        steps = (angles[1:] - angles[:-1] + np.pi) % (2 * np.pi) - np.pi
        # A parabola follows a frequency that drifts, given frames enough.
        design = np.array([ages**0, ages, ages * ages] if len(frames) >= _MANY_FRAMES else [ages**0, ages])
        weights = lapack.dgesv(design @ design.T, _AT_AGE_ZERO[: len(design)])[2] @ design
        spread = self.noise.angle * float(weights @ weights / len(self.channels)) ** 0.5
        return float(angles[-1] - weights[:-1].cumsum() @ steps), 2e-4 + 2 * spread
