"""Follows a stream, and picks out the frames before and during each change."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from locator.legs import Reals
from locator.observation import Meters
from synchrophasors.channels import Frame, Phasors

_HISTORY = 64  # frames
_SIGMAS = 4.5  # complex noise passes this once in 600 million values
_LEAST_VOLTAGE_STEP = 2e-3  # pu
_STILL = 0.03  # of the change so far; a filter's blend moves further than this from frame to frame
_NEW_STEP = 0.2
_INSTANT = 1e-4  # s


class Baseline:
    """The recent past of a steady stream, and how restless each channel has been."""

    def __init__(self, meters: Meters, least_amperes: Reals) -> None:
        self._meters = meters
        least = np.where(meters.is_voltage, _LEAST_VOLTAGE_STEP * meters.base_volts, least_amperes)
        self._least: Reals = least**2
        self._restlessness = np.zeros(len(least))
        self.frames: deque[Frame] = deque(maxlen=_HISTORY)
        self._mean = np.full(len(least), np.nan, dtype=complex)
        self._limit = self._least

    def restart(self, frames: Sequence[Frame] = ()) -> None:
        self.frames.clear()
        self._mean[:] = np.nan
        for frame in frames:
            self.accept(frame, self.departure(frame.values))

    def departure(self, values: Phasors, reference: Phasors | None = None) -> Phasors:
        """How far each channel is from the baseline, after any common turn. Lost ones are at zero."""
        reference = self._mean if reference is None else reference
        known = np.isfinite(values * reference)
        if not known.all():
            values, reference = np.where(known, values, 0), np.where(known, reference, 0)
        turn = complex(self._meters.weights(reference) @ values)
        return (values * (abs(turn) / turn) if turn else values) - reference

    def size(self, departure: Phasors) -> float:
        """The greatest departure, as a multiple of what counts as a change."""
        return float(np.sqrt(((departure.real**2 + departure.imag**2) / self._limit).max()))

    def accept(self, frame: Frame, departure: Phasors) -> None:
        self.frames.append(frame)
        weight = 1 / min(len(self.frames), _HISTORY // 2)
        self._mean += weight * departure
        if not np.isfinite(self._mean).all():
            self._adopt(frame.values)
        self._restlessness += (departure.real**2 + departure.imag**2 - self._restlessness) / _HISTORY
        stated = (self._mean.real**2 + self._mean.imag**2) * (self._meters.frame_variance * (1 + weight))
        self._limit = np.fmax(_SIGMAS**2 * np.fmax(stated, self._restlessness), self._least)

    def _adopt(self, values: Phasors) -> None:
        """Start the channels that have not been seen yet, turned as the others are."""
        known = np.isfinite(values * self._mean)
        turn = complex(np.vdot(values[known], self._mean[known]))
        np.copyto(self._mean, values * (turn / abs(turn) if turn else 1), where=~np.isfinite(self._mean))


@dataclass
class Change:
    """A departure from the baseline, and the frames since. They come in stages, each begun by a step."""

    before: list[Frame]
    frames: list[Frame] = field(default_factory=list)
    sizes: list[float] = field(default_factory=list)
    stage: int = 0  # where the latest stage starts among `frames`
    is_sudden: bool = False  # whether the stream has shown no blends
    judged: int = 0  # how many of the stage's clean frames the last judgement had
    number: int | None = None  # the fault's, once it is one

    def clean(self, window: float) -> list[Frame]:
        """The latest stage's frames whose filter window lies wholly within it."""
        frames = self.frames[self.stage :]
        start = frames[0].time + (0 if self.is_sudden else window) - _INSTANT
        return [frame for frame in frames if frame.time >= start]

    def is_new_step(self, frame: Frame, baseline: Baseline, window: float) -> bool:
        """Whether this frame departs from a stage that had settled, or shows that the stage has no blends."""
        latest = self.frames[-1]
        moved, whole = baseline.size(baseline.departure(frame.values, latest.values)), self.sizes[-1]
        if len(self.frames) == 1 and moved < max(_STILL * whole, min(1.0, 0.2 * whole)):
            self.is_sudden = np.isfinite(frame.values * latest.values).all() or self.is_sudden
        if not self.is_sudden and latest.time < self.frames[self.stage].time + window - _INSTANT:
            return False
        return moved > max(1.5, _NEW_STEP * whole if len(self.clean(window)) < 3 else _NEW_STEP * whole / 4)

    @property
    def inception(self) -> float:
        """The first stamp at which the change was about half there, as the middle of a blend is."""
        return next(
            f.time for f, size in zip(self.frames, self.sizes, strict=True) if size >= 0.35 * self.sizes[-1]
        )

    def steady_before(self, window: float) -> list[Frame]:
        """The earlier frames, without the last few, which may hide the start of a blend."""
        end = self.frames[0].time - (0 if self.is_sudden else window) - _INSTANT
        return [frame for frame in self.before if frame.time < end] or self.before[:1]
