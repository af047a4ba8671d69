"""Follows a stream, and picks out the frames before and during each change."""

import cmath
import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feeders.network.model import Reals
from locator import thresholds
from locator.measurement.observation import Sensors
from locator.measurement.rounding import rounding_variance
from synchrophasors.channels import Frame, Phasors

_HISTORY = 64  # frames that are kept, of the baseline and of each stage
_REFRESH = 8  # frames, in which a settled mean and its limits hardly move
_LEAST_VOLTAGE_STEP = 2e-3  # pu
_STEP = 0.05  # of the change so far: from one frame to the next, more is a step and less is still
_EARLY_STEP = 0.2  # the same in the first few frames, which a decaying offset and inverters still move
_TWO_FRAMES = 1.5  # the noise between two frames, against that between one and the baseline
_LEAST_RATE_TO_WAIT = 90  # frames/s
_HALFWAY = 0.35  # of a step, which its first transient frame falls short of and the next has passed


def _squared(values: Phasors) -> Reals:
    return (values * values.conj()).real


class Departure(NamedTuple):
    """How far each channel is from a reference, after any common turn. Lost ones are at zero."""

    values: Phasors
    squared: Reals


class Baseline:
    """The recent past of a steady stream, and how restless each channel has been."""

    def __init__(self, sensors: Sensors, least_amperes: Reals) -> None:
        self._sensors = sensors
        least = np.where(sensors.is_voltage, _LEAST_VOLTAGE_STEP * sensors.base_volts, least_amperes)
        self._least_step: Reals = least
        self._least: Reals = least**2
        self._restlessness = np.zeros(len(least))
        self.frames: deque[Frame] = deque(maxlen=_HISTORY)
        self._mean = np.full(len(least), np.nan, dtype=complex)
        self._turn_weights = self._mean.copy()
        self._has_seen_all = False  # of the channels
        self._limit, self._count = self._least, 0

    def restart(self, frames: Sequence[Frame] = ()) -> None:
        self.frames.clear()
        self._mean[:], self._has_seen_all, self._count = np.nan, False, 0
        for frame in frames:
            self.accept(frame, self.departure(frame.values))

    def departure(self, values: Phasors, reference: Phasors | None = None) -> Departure:
        """From the baseline, unless another `reference` is given."""
        reference = self._mean if reference is None else reference
        if not cmath.isfinite(values.dot(reference)):
            known = np.isfinite(values * reference)
            values, reference = np.where(known, values, 0), np.where(known, reference, 0)
        weights = self._turn_weights if reference is self._mean else self._sensors.weights(reference)
        turn = complex(weights.dot(values))
        apart = (values * (abs(turn) / turn) if turn else values) - reference
        return Departure(apart, _squared(apart))

    def size(self, departure: Departure) -> float:
        """The greatest departure, as a multiple of what counts as a change."""
        sizes = departure.squared / self._limit
        return math.sqrt(sizes[sizes.argmax()])

    def beside(self, values: Phasors, latest: Phasors) -> tuple[float, float]:
        """A frame as the baseline plus a multiple of the `latest` frame's change: the size of what that
        leaves, and the multiple. A fault whose resistance flickers changes only the multiple."""
        known = np.isfinite(values * latest * self._mean)
        scale = 1 / np.sqrt(self._limit[known])
        basis, target = np.array([self._mean[known], latest[known]]).T * scale[:, None], values[known] * scale
        factors = np.linalg.lstsq(basis, target)[0]
        return float(np.abs(target - basis @ factors).max(initial=0)), float(abs(factors[1]))

    def accept(self, frame: Frame, departure: Departure) -> None:
        if not self.frames:
            rounding = rounding_variance(frame.values, self._sensors.is_voltage)
            self._least = np.fmax(self._least_step**2, 2 * thresholds.SIGMAS**2 * rounding)
        self.frames.append(frame)
        self._count += 1
        weight = 1 / min(self._count, _HISTORY // 2)
        self._mean += weight * departure.values
        self._restlessness += (departure.squared - self._restlessness) / _HISTORY
        if not self._has_seen_all:
            self._adopt(frame.values)
        elif self._count > _REFRESH and self._count % _REFRESH:
            return
        if self._has_seen_all:
            self._turn_weights = self._sensors.weights(self._mean)
        stated = _squared(self._mean) * (self._sensors.frame_variance * (1 + weight))
        self._limit = np.fmax(thresholds.SIGMAS**2 * np.fmax(stated, self._restlessness), self._least)

    def _adopt(self, values: Phasors) -> None:
        """Start the channels that have not been seen yet, turned as the others are."""
        known = np.isfinite(values * self._mean)
        turn = complex(np.vdot(values[known], self._mean[known]))
        np.copyto(self._mean, values * (turn / abs(turn) if turn else 1), where=~np.isfinite(self._mean))
        self._has_seen_all = bool(np.isfinite(self._mean).all())


class Change:
    """A departure from the baseline, and the frames since. They come in stages, each begun by a step.

    `window` is the length of the μPMUs' filter. A frame within that of a step is transient: it mixes both
    sides. A stream that shows no transient frames is taken at its word.
    """

    def __init__(self, baseline: Baseline, window: float) -> None:
        self._baseline, self._window = baseline, window
        self._before = list(baseline.frames)
        self._frames: list[Frame] = []  # the first ones of the latest stage
        self._sizes: list[float] = []
        self._latest: tuple[Frame, float] | None = None
        self._origin = np.zeros(
            0, dtype=complex
        )  # the values before the latest stage, if it is not the first
        self.start = math.inf  # the time of its first frame
        self.count = 0
        self.weighed = 0  # how many of the stage's clean frames have been searched
        self._is_step_due = False

    def add(self, frame: Frame, size: float) -> None:
        self.start, self.count, self._latest = min(self.start, frame.time), self.count + 1, (frame, size)
        if len(self._frames) < _HISTORY or frame.time < self._frames[0].time + 2 * self._window:
            self._frames.append(frame)
            is_first = not len(self._origin)
            self._sizes.append(
                size
                if is_first
                else self._baseline.size(self._baseline.departure(frame.values, self._origin))
            )

    def next_stage(self) -> None:
        assert self._latest
        self._origin, self._frames, self._sizes, self.weighed = self._latest[0].values, [], [], 0
        self._is_step_due = False

    def expect_step(self) -> None:
        """End a stage that has an answer. Small units trip unseen, and would spoil the mean of its frames."""
        self._is_step_due = self.weighed > 0

    def starts_a_stage(self, frame: Frame) -> bool:
        """Whether this frame departs from a stage whose transient frames were over."""
        if self._latest is None or self._is_step_due:
            return self._is_step_due
        (latest, whole), baseline = self._latest, self._baseline
        moved = baseline.size(baseline.departure(frame.values, latest.values))
        is_whole = np.isfinite(frame.values * latest.values).all()
        if self.count == 1 and is_whole and whole > 2 * _TWO_FRAMES and moved < max(_STEP * whole, 1):
            self._window = 0.0
        settled = len(self.clean())
        limit = max(_TWO_FRAMES, whole * (_EARLY_STEP if settled < thresholds.FEW_FRAMES else _STEP))
        if not settled or moved <= limit:
            return False
        left, _ = baseline.beside(frame.values, latest.values)
        _, since_start = baseline.beside(frame.values, self.clean()[0].values)
        return left > limit or not 1 / thresholds.FLICKER < since_start < thresholds.FLICKER

    def clean(self, is_ending: bool = False) -> list[Frame]:
        """The latest stage's frames whose window lies within it.

        If it ends, the last may be transient. It is kept only if it is the only one, and is no step itself.
        """
        start = self._frames[0].time + self._window - thresholds.INSTANT
        clean = [frame for frame in self._frames if frame.time >= start]
        if (
            is_ending
            and self._window
            and (len(clean) > 1 or self._sizes[-1] > thresholds.FLICKER * self._sizes[-2])
        ):
            return clean[:-1]
        return clean

    @property
    def least_frames(self) -> int:
        """Two frames show how much a decaying offset still leaks in, if the second is worth the wait."""
        is_fast = self._frames[-1].time - self._before[-1].time < self.count / _LEAST_RATE_TO_WAIT
        return 2 if self._window and is_fast else 1

    @property
    def greatest(self) -> Frame:
        return self._frames[int(np.argmax(self._sizes))]

    @property
    def inception(self) -> float:
        """The first stamp at which the stage's step was about half there, as in the middle of the window."""
        pairs = zip(self._frames, self._sizes, strict=True)
        return next(frame.time for frame, size in pairs if size >= _HALFWAY * self._sizes[-1])

    def before(self) -> list[Frame]:
        """The earlier frames, without the last few, which may already be transient."""
        end = self.start - self._window - thresholds.INSTANT
        return [frame for frame in self._before if frame.time < end] or self._before[:1]
