import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from synchrophasors import Frame
from synchrophasors.concentrator import Concentrator

WAIT = 0.03


def align(arrival_of, frames=60, pmus=3, stamp_of=lambda pmu, k: k):
    """Each released frame as (step of release, frame number, μPMUs in it). Frame k is made at step k."""
    concentrator, due, released = Concentrator(pmus, WAIT), {}, []
    for k in range(frames):
        for pmu in range(pmus):
            values = np.where(np.arange(pmus) == pmu, stamp_of(pmu, k), complex(math.nan))
            due.setdefault(arrival_of(pmu, k), []).append(Frame(stamp_of(pmu, k) / 120, values))
    for step in range(frames + 40):
        for part in due.get(step, []):
            concentrator.add(part, step / 120)
        for frame in concentrator.release(step / 120):
            number, present = round(frame.time * 120), np.isfinite(frame.values)
            assert (frame.values[present] == number).all()
            released.append((step, number, present.sum()))
    assert concentrator.release(math.inf) == []
    return released


@pytest.mark.parametrize("latency", [0, 1, 3])
def test_a_frame_leaves_with_its_last_part(latency):
    assert align(lambda pmu, k: k + latency * (pmu == 1)) == [(k + latency, k, 3) for k in range(60)]


def test_a_silent_pmu_is_waited_for_only_at_first_and_rejoins():
    released = align(lambda pmu, k: None if pmu == 0 and 10 <= k < 40 else k)
    assert [(number, count) for _, number, count in released] == [(k, 3 - (10 <= k < 40)) for k in range(60)]
    assert released[10][0] == 10 + math.ceil(WAIT * 120)
    assert all(step == number for step, number, _ in released[20:])


def test_a_pmu_that_is_always_too_late_holds_up_nobody():
    released = align(lambda pmu, k: k + 20 * (pmu == 0))
    assert released[10:] == [(k, k, 2) for k in range(10, 60)]


def test_a_straggler_does_not_discredit_the_punctual_frame_before_it():
    released = align(lambda pmu, k: {5: 10, 9: 9}.get(k) if pmu == 0 else None)
    assert released == [(13, 5, 1), (13, 9, 1)]


@pytest.mark.parametrize("error", [-60, 60, 120 * 3600])
def test_one_wrong_clock_does_not_cost_the_frames_of_the_others(error):
    released = align(lambda pmu, k: k, stamp_of=lambda pmu, k: k + error * (pmu == 0 and k >= 10))
    assert [number for _, number, count in released if count >= 2] == list(range(60))


@pytest.mark.parametrize("leap", [-1200, 1200])
def test_the_stream_goes_on_when_all_clocks_leap_together(leap):
    released = align(lambda pmu, k: k, stamp_of=lambda pmu, k: k + leap * (k >= 20))
    assert [(number, count) for _, number, count in released[-30:]] == [(k + leap, 3) for k in range(30, 60)]


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.none() | st.integers(0, 12), min_size=60, max_size=60))
def test_frames_leave_in_order_and_in_bounded_time_whatever_the_delays(delays):
    def arrival(pmu, k):
        return None if delays[3 * k + pmu] is None else k + delays[3 * k + pmu]

    released = align(arrival, frames=20)
    numbers = [number for _, number, _ in released]
    assert numbers == sorted(set(numbers))
    for step, k, _ in released:
        assert step <= min(a for pmu in range(3) if (a := arrival(pmu, k)) is not None) + math.ceil(
            WAIT * 120
        )
