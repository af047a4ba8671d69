"""Detection on a stream: what is a fault, what is not, and what goes wrong with the channels."""

from dataclasses import replace

import numpy as np
import pytest

from feeders.engine import Fault
from locator import Locator
from synchrophasors import Frame

FAULT = Fault("l14", 0.6, "LG", "b", 30)


def lines(findings):
    return {finding.number: finding.location.line for finding in findings}


def test_a_fault_is_reported_at_once_and_then_refined(feeder):
    grid = feeder("ieee34")
    findings = grid.findings(grid.frames((grid.rest(FAULT), 60), (grid.strike(), 60)))
    assert [finding.frames for finding in findings] == [2, 4, 8, 16, 32]
    assert {(finding.number, finding.time) for finding in findings} == {(1, 0.5)}
    found = findings[-1].location
    assert (found.line, found.type, found.phases, found.zone) == ("l14", "LG", "b", "828-832")
    assert found.position == pytest.approx(0.6, abs=0.03)
    assert found.distance == pytest.approx(found.position * 20440 * 0.3048)
    assert found.resistance == pytest.approx(30, rel=0.02)
    assert found.current == pytest.approx(abs(grid.engine.fault_currents(0)[0]), rel=0.02)


@pytest.mark.parametrize("during", [1, 2, 3])
def test_a_recording_may_end_just_after_the_fault(feeder, during):
    grid = feeder("ieee34")
    assert lines(grid.findings(grid.frames((grid.rest(FAULT), 20), (grid.strike(), during)))) == {1: "l14"}


@pytest.mark.parametrize("before", [0, 1, 2])
def test_a_recording_may_start_at_the_fault(feeder, before):
    grid = feeder("ieee34")
    assert lines(grid.findings(grid.frames((grid.rest(FAULT), before), (grid.strike(), 12)))) == {1: "l14"}


@pytest.mark.parametrize("hertz_off", [-2.0, 0.05, 0.7])
def test_turning_angles_locate_as_still_ones(feeder, hertz_off):
    grid = feeder("ieee34")
    spans = (grid.rest(Fault("l5", 0.5, "LG", "a", 1000)), 60), (grid.strike(), 12)
    still, turning = (
        grid.findings(grid.frames(*spans, hertz_off=off))[-1].location for off in (0, hertz_off)
    )
    assert still.line == turning.line == "l5"
    assert turning.position == pytest.approx(still.position, abs=0.01)


@pytest.mark.parametrize(("name", "noise"), [("ieee34", "micro-pmu"), ("ieee123", "paper")])
def test_healthy_frames_raise_no_alarm_while_the_frequency_wanders(feeder, name, noise):
    grid = feeder(name, noise=noise)
    frames = grid.frames((grid.rest(), 7200))
    wandering = [Frame(f.time, f.values * np.exp(8j * np.sin(f.time / 2))) for f in frames]
    assert grid.findings(wandering) == []
    assert grid.locator.warnings == []


def ordinary_events(grid):
    """Each event's name and the phasors after it, from one healthy state."""
    network, engine, deviation = grid.network, grid.engine, grid.deviation
    changes = {f"supply {factor}": {"source": factor} for factor in (0.3, 0.7, 0.95, 1.04)}
    for factor in (0.5, 1.3, 1.8):
        loads = {name: (factor * p, factor * q) for name, (p, q) in deviation.loads.items()}
        changes[f"all loads x{factor}"] = {"loads": loads}
    for load in sorted(network.loads, key=lambda load: -abs(load.power))[:8]:
        for factor in (1e-3, 2.5):
            changes[f"{load.name} x{factor}"] = {"loads": {**deviation.loads, load.name: (factor, factor)}}
        changes[f"{load.name} gains a motor"] = {"loads": {**deviation.loads, load.name: (3.0, 5.0)}}
    changes |= {shunt.element: {"capacitors": [shunt.element]} for shunt in network.shunts}
    changes |= {
        f"{b.element} {n}": {"taps": {b.element: n}} for b in network.branches if b.tap for n in (-2, 1)
    }
    for name, change in changes.items():
        engine.deviate(replace(deviation, **change))
        yield name, grid.read()
    engine.deviate(deviation)
    for tripped in [*([name] for name in grid.currents), list(grid.currents)]:
        for name, amperes in grid.currents.items():
            engine.inject(name, amperes * (name not in tripped))
        yield f"{tripped} trip", grid.read()


@pytest.mark.parametrize("noise", ["micro-pmu", "paper"])
@pytest.mark.parametrize("name", ["ieee13", "ieee34", "ieee123"])
def test_ordinary_events_and_their_ends_trip_nothing_and_seldom_raise_an_alarm(feeder, name, noise):
    grid = feeder(name, noise=noise)
    healthy = grid.rest()
    alarms = {}
    for event, after in ordinary_events(grid):
        assert not np.allclose(after, healthy, rtol=1e-5), event
        if findings := grid.findings(grid.frames((healthy, 24), (after, 24), (healthy, 8))):
            alarms[event] = findings[0].location.status
        assert grid.locator.warnings == [], event
    # A balanced unit's trip draws just what a light three-phase fault beside it would.
    assert set(alarms.values()) <= {"possible"}
    assert len(alarms) <= 2


@pytest.mark.parametrize("level", [0.3, 1.3])
def test_a_stream_that_starts_far_from_the_forecast_raises_no_alarm(feeder, level):
    grid = feeder("ieee123", grid={"load_level": level})
    grid.rest(capacitors=["capacitor.c83"])
    for name, amperes in grid.currents.items():
        grid.engine.inject(name, 0 * amperes)
    assert grid.findings(grid.frames((grid.read(), 30))) == []
    assert grid.locator.warnings == []


def test_the_least_fault_current_is_a_setting(feeder):
    fault = Fault("l5", 0.5, "LG", "a", 4000)
    for least, expected in [({}, {}), ({"min_fault_current": 2}, {1: "l5"})]:
        grid = feeder("ieee34", locator=least)
        assert lines(grid.findings(grid.frames((grid.rest(fault), 60), (grid.strike(), 12)))) == expected


@pytest.mark.parametrize("first_goes_out", [True, False])
@pytest.mark.parametrize("second", [Fault("l22", 0.5, "LL", "ac", 10), Fault("l27", 0.5, "LG", "a", 60)])
def test_a_second_fault_is_located_too(feeder, first_goes_out, second):
    grid = feeder("ieee34")
    spans = [(grid.rest(replace(FAULT, resistance=300), second), 60), (grid.strike(0), 90)]
    spans += [(grid.strike(0, on=False), 60)] if first_goes_out else []
    findings = grid.findings(grid.frames(*spans, (grid.strike(1), 12)))
    assert lines(findings) == {1: "l14", 2: second.line}


def test_a_fault_that_spreads_gets_its_new_type_with_its_own_time(feeder):
    grid = feeder("ieee34")
    spans = (grid.rest(FAULT, replace(FAULT, phases="c")), 60), (grid.strike(0), 10), (grid.strike(1), 10)
    findings = grid.findings(grid.frames(*spans))
    told = {(f.number, round(f.time * 120), f.location.line, f.location.type) for f in findings}
    assert told == {(1, 60, "l14", "LG"), (2, 70, "l14", "LLG")}


def test_dg_that_trips_during_a_fault_and_the_faults_end_change_no_answer(feeder):
    grid = feeder("ieee34")
    spans = [(grid.rest(Fault("l27", 0.5, "LLL", "abc", 400)), 60), (grid.strike(), 10)]
    for name, amperes in grid.currents.items():
        grid.engine.inject(name, 0 * amperes)
        spans.append((grid.read(), 12))
    findings = grid.findings(grid.frames(*spans, (grid.strike(on=False), 60)))
    assert {(f.number, f.location.line, round(f.location.position, 1)) for f in findings} == {(1, "l27", 0.5)}


def test_frames_after_a_reported_dg_trip_do_not_refine_the_answer(feeder):
    grid = feeder("ieee34", dg=[{"bus": 844, "kw": 60}])
    spans = [(grid.rest(Fault("l9", 0.5, "LG", "a", 1)), 60), (grid.strike(), 6)]
    grid.engine.inject("dg-844", np.zeros(3, complex), False)
    frames = grid.frames(*spans, (grid.read(), 60))
    assert grid.findings(frames)[-1].frames == 32, "the step is too slight to see"

    grid.locator.reset()
    grid.locator.switch(frames[66].time, grid.network.open_points(), ["dg-844"])
    findings = [*filter(None, map(grid.locator.watch, frames))]
    assert {(each.number, each.location.line) for each in findings} == {(1, "l9")}
    assert findings[-1].frames <= 6


@pytest.mark.parametrize(("volts", "amperes"), [(1, 1), (0, 0), (-1, 1)])
def test_rounded_figures_raise_no_alarm_and_spoil_no_fit(feeder, volts, amperes):
    grid = feeder("ieee123")
    healthy = grid.rest(Fault("l55", 0.5, "LG", "b", 5))
    is_voltage = np.array([channel.is_voltage for channel in grid.channels])
    for seed in range(6):
        frames = grid.frames((healthy, 120), (grid.strike(), 12), seed=seed, hertz_off=0.001 * seed)
        for frame in frames:
            sizes, degrees = abs(frame.values), np.angle(frame.values, deg=True).round(1)
            sizes = np.where(is_voltage, sizes.round(volts), sizes.round(amperes))
            frame.values[:] = sizes * np.exp(1j * np.radians(degrees))
        findings = grid.findings(frames)
        assert {(f.time, f.location.line, f.location.notes) for f in findings} == {(1.0, "l55", ())}


def test_the_zones_follow_a_switch(feeder):
    grid = feeder("ieee123")
    healthy = grid.rest(Fault("l105", 0.5, "LL", "ab", 2))
    points = grid.network.open_points()
    tie = next(point for point in points if point[0] == "sw7")
    grid.engine.switch("sw5", "97", "abc", closed=False)
    grid.engine.switch(*tie, "abc", closed=True)
    frames = grid.frames((healthy, 30), (grid.read(), 40), (grid.strike(), 12))
    del points[tie]
    grid.locator.switch(0.25, points | {("sw5", "97"): "abc"})
    findings = [found for found in map(grid.locator.watch, frames) if found]
    assert lines(findings) == {1: "l105"}
    assert findings[-1].location.notes == ()


@pytest.mark.parametrize(("points", "dg_off"), [({("l15", "830"): "c"}, []), ({}, ["dg-854"])])
def test_no_zone_is_kept_from_before_a_change_within_it(feeder, points, dg_off):
    grid = feeder("ieee34")
    grid.rest(FAULT)
    for (line, bus), phases in points.items():
        grid.engine.switch(line, bus, phases, closed=False)
    for name in dg_off:
        grid.engine.inject(name, np.zeros(3, complex), False)
    frames = grid.frames((grid.read(), 30), (grid.strike(), 12))
    units = tuple(unit for unit in grid.network.generators if unit.name not in dg_off)
    fresh = Locator(
        replace(grid.network.switched(points), generators=units), grid.channels, grid.utility.locator
    )
    grid.locator.switch(-1, points, dg_off)

    told, built = ([f.location for f in map(each.watch, frames) if f] for each in (grid.locator, fresh))
    assert told and [(x.position, x.resistance) for x in told] == [(x.position, x.resistance) for x in built]


def test_a_dead_section_raises_no_alarm_and_hides_no_other_fault(feeder):
    grid = feeder("ieee34", dg=[])
    healthy = grid.rest(Fault("l5", 0.5, "LG", "c", 50))
    grid.engine.switch("l14", "828", "abc", closed=False)
    frames = grid.frames((healthy, 30), (grid.read(), 40), (grid.strike(), 12))
    grid.locator.switch(0.25, {("l14", "828"): "abc"})
    assert lines(filter(None, map(grid.locator.watch, frames))) == {1: "l5"}


def test_an_unreported_opening_raises_no_alarm(feeder):
    grid = feeder("ieee34", dg=[])
    healthy = grid.rest()
    grid.engine.switch("l27", "854", "abc", closed=False)
    assert grid.findings(grid.frames((healthy, 30), (grid.read(), 40), (healthy, 20))) == []


@pytest.mark.parametrize(
    "lost", ["828:", "832:", "800:", "828:V:b", "828:line.l14:b", "832:V", "832:line", "84", "8"]
)
@pytest.mark.parametrize("start", [0, 62])
def test_lost_channels_widen_the_answer_and_never_break_it(feeder, lost, start):
    grid = feeder("ieee34")
    frames = grid.frames((grid.rest(FAULT), 60), (grid.strike(), 12))
    for frame in frames[start:]:
        frame.values[[channel.name.startswith(lost) for channel in grid.channels]] = np.nan
    findings = grid.findings(frames)
    assert bool(findings) == (lost != "8" or start > 0)
    assert all("l14" in [c.line for c in finding.location.candidates] for finding in findings)


def test_frames_and_values_lost_at_random_change_nothing(feeder):
    grid, random = feeder("ieee34"), np.random.default_rng(1)
    frames = [f for f in grid.frames((grid.rest(FAULT), 60), (grid.strike(), 24)) if random.random() > 0.3]
    for frame in frames:
        frame.values[random.random(len(frame.values)) < 0.05] = np.nan
    assert {finding.location.line for finding in grid.findings(frames)} == {"l14"}


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        ({"828:line.l14:b": ("828:line.l14:b", -1)}, "828:line.l14:b is reversed"),
        ({"800:line.l1:a": ("800:line.l1:a", -1)}, "800:line.l1:a is reversed"),
        ({"832:V:c": ("832:V:c", -1)}, "832:V:c is reversed"),
        ({"828:V:a": ("828:V:b", 1), "828:V:b": ("828:V:a", 1)}, "828:V:a and 828:V:b are swapped"),
        (
            {"832:line.l25:b": ("832:line.l25:c", 1), "832:line.l25:c": ("832:line.l25:b", 1)},
            "832:line.l25:b and 832:line.l25:c are swapped",
        ),
        ({f"828:line.l13:{p}": (f"828:line.l13:{p}", -1) for p in "abc"}, "828:line.l13 is reversed"),
        ({"828:line.l14:a": ("828:line.l14:a", 2)}, "828:line.l14:a disagrees"),
    ],
)
def test_a_wrong_channel_is_named_and_left_out(feeder, mistake, named):
    grid = feeder("ieee34")
    frames = grid.frames((grid.rest(FAULT), 60), (grid.strike(), 12))
    for frame in frames:
        right = frame.values.copy()
        for name, (source, factor) in mistake.items():
            frame.values[grid.index(name)] = factor * right[grid.index(source)]
    assert lines(grid.findings(frames)) == {1: "l14"}
    assert [named in warning for warning in grid.locator.warnings] == [True]
    grid.locator.reset()
    found = grid.locator.locate(frames[60:], frames[:60])
    assert found.line == "l14"
    assert named in found.notes[-1]


@pytest.mark.parametrize("name", ["828:V:a", "828:line.l14:a", "848:V:c"])
def test_a_channel_that_fails_in_mid_stream_is_no_fault(feeder, name):
    grid = feeder("ieee34")
    frames = grid.frames((grid.rest(FAULT), 120), (grid.strike(), 12))
    for frame in frames[40:]:
        frame.values[grid.index(name)] = 0
    findings = grid.findings(frames)
    assert (lines(findings), findings[0].time) == ({1: "l14"}, 1.0)
    assert [name in warning for warning in grid.locator.warnings] == [True]


def test_one_wild_frame_is_no_fault(feeder):
    grid = feeder("ieee34")
    frames = grid.frames((grid.rest(), 90))
    frames[50].values[grid.index("828:line.l14:a")] *= 40
    assert grid.findings(frames) == []
    assert grid.locator.warnings == []


def test_a_clock_that_is_off_is_found(feeder):
    grid = feeder("ieee34")
    frames = grid.frames((grid.rest(FAULT), 60), (grid.strike(), 12))
    for frame in frames:
        frame.values[[channel.bus == "832" for channel in grid.channels]] *= np.exp(0.4j)
    assert lines(grid.findings(frames)) == {1: "l14"}
    assert ["μPMU at 832" in warning for warning in grid.locator.warnings] == [True]


@pytest.mark.parametrize("start", [0, 40])
@pytest.mark.parametrize("sends", ["zeros", "its last values"])
def test_a_dead_pmu_that_goes_on_sending_is_left_out(feeder, sends, start):
    grid = feeder("ieee34")
    frames = grid.frames((grid.rest(FAULT), 120), (grid.strike(), 12))
    dead = [channel.bus == "832" for channel in grid.channels]
    for frame in frames[start:]:
        frame.values[dead] = 0 if sends == "zeros" else frames[start].values[dead]
    findings = grid.findings(frames)
    assert (lines(findings), findings[0].time) == ({1: "l14"}, 1.0)


def test_loads_that_all_step_by_themselves_trip_nothing(feeder):
    grid, random = feeder("ieee123"), np.random.default_rng(0)
    spans = [(grid.rest(), 30)]
    for _ in range(15):
        loads = {name: (factor := random.uniform(0.7, 1.3), factor) for name in grid.deviation.loads}
        grid.engine.deviate(replace(grid.deviation, loads=loads))
        spans.append((grid.read(), 20))
    assert {finding.location.status for finding in grid.findings(grid.frames(*spans))} <= {"possible"}
    assert grid.locator.warnings == []


@pytest.mark.parametrize("name", ["ieee34", "ieee123"])
def test_one_pmu_at_the_head_is_enough_for_an_honest_answer(feeder, name):
    grid = feeder(name, [800 if name == "ieee34" else 149])
    for line in ("l8", "l12", "l28"):
        fault = Fault(line, 0.5, "LG", grid.network.lines[line].phases[0], 5)
        findings = grid.findings(grid.frames((grid.rest(fault), 60), (grid.strike(), 6)))
        assert line in [candidate.line for candidate in findings[-1].location.candidates]
