"""What DG does to a feeder: at rest, in a fault, in an island and at high penetration."""

import numpy as np
import pytest

from federates.dg.controller import Controller

STEP = 1 / 120
KINDS = [
    {},
    {"power_factor": -0.9},
    {"power_factor": 0.8, "current_limit": 1.0},
    {"volt_var": True},
    {"category": "III"},
    {"negative_sequence": 2, "grounding": "effective"},
    {"type": "synchronous", "power_factor": 0.95, "grounding": "solid"},
]


def fleet(**keys):
    return [{"bus": bus, "kw": 100, **keys} for bus in ("828", "840", "848")]


@pytest.mark.parametrize("keys", [*KINDS, {"phases": "b"}, {"phases": "c", "type": "synchronous"}], ids=str)
def test_a_run_with_no_fault_is_flat_and_silent(run, keys):
    errors = {"load_error": 0.2, "line_error": 0.02}
    share = 0.1 if "phases" in keys else 1
    record = run(feeder="ieee34", dg=fleet(**keys), dg_share=share, grid=errors, duration=0.5).record
    assert (len(record.terminals), record.injections, record.events) == (1, (), ())


@pytest.mark.parametrize("keys", KINDS, ids=str)
def test_the_loop_comes_back_to_rest_with_dg_at_the_peak_load(run, keys):
    fault = {"line": "l14", "type": "LLLG", "resistance": 20, "at": 0.1, "duration": 0.1}
    duration = 12 if keys.get("volt_var") else 1.5
    result = run(feeder="ieee34", dg=fleet(**keys), dg_share=1, faults=[fault], duration=duration)
    assert np.abs(result.volts(0.15)).max() < 0.7
    assert not result.events("trip")
    assert result.record.injections[-1].time < 0.6 * duration
    assert result.volts(duration) == pytest.approx(result.volts(0), abs=1e-3)


@pytest.mark.parametrize("resistance", [0, 5, 30, 80, 200])
@pytest.mark.parametrize("gain", [0, 2])
def test_the_loop_settles_during_a_lasting_fault_with_dg_at_the_peak_load(run, resistance, gain):
    units = fleet(category="III", momentary_cessation=False, negative_sequence=gain)[-1:]
    fault = {"line": "l14", "type": "LLLG", "resistance": resistance, "at": 0.1}
    result = run(feeder="ieee34", dg=units, dg_share=1, faults=[fault], duration=0.9)
    assert not result.events("trip")
    assert result.record.injections[-1].time < 0.7


def test_a_unit_that_hovers_about_cessation_is_announced_once(run):
    fault = {"line": "l14", "type": "LG", "resistance": 100, "at": 0.1}
    units = [{"bus": "844", "kw": 1, "category": "III"}]
    result = run(feeder="ieee34", dg=units, dg_share=1, faults=[fault], duration=1)
    stops = [m for m in result.record.injections if not any(m.units[0].real)]
    assert 2 < len(stops) < 10
    assert result.story == ["cease"]


@pytest.mark.parametrize("kind", ["inverter", "synchronous"])
@pytest.mark.parametrize("power_factor", [1, 0.8, -0.8])
def test_a_unit_delivers_its_power_to_the_line(run, kind, power_factor):
    unit = {"bus": "end", "kw": 400, "power_factor": power_factor, "type": kind}
    final = run(dg=[unit], duration=0.05, read=[("end", None), ("end", "line.far")]).final
    volts = final["end", None]
    town = 100e3 * np.mean(np.abs(volts) ** 2) / (12470**2 / 3)
    reactive = 0 if power_factor == 1 else np.sign(power_factor) * 300e3
    assert volts @ final["end", "line.far"].conj() + town == pytest.approx(400e3 + 1j * reactive, rel=1e-4)


def test_a_machines_fault_current_falls_from_subtransient_to_transient(run):
    machine = {"bus": "end", "kw": 0, "kva": 1000, "type": "synchronous", "subtransient_time": 0.04}
    machine |= {"subtransient_reactance": 0.15, "transient_reactance": 0.3}
    fault = {"line": "far", "position": 1, "type": "LLLG", "at": 0.1}
    result = run(dg=[machine], faults=[fault], duration=0.3)
    for elapsed in np.arange(19) * STEP:
        textbook = (1 / 0.15 - 1 / 0.3) * np.exp(-elapsed / 0.04) + 1 / 0.3
        assert np.abs(result.currents(0.1 + elapsed)) == pytest.approx(textbook, rel=0.01)


@pytest.mark.parametrize("kind", ["inverter", "synchronous"])
@pytest.mark.parametrize(
    ("grounding", "reactance"), [("ungrounded", np.inf), ("effective", 0.6), ("solid", 0.06)]
)
def test_the_grounding_sets_the_zero_sequence_current(run, kind, grounding, reactance):
    unit = {"bus": "end", "kw": 100, "type": kind, "grounding": grounding}
    fault = {"line": "near", "position": 1, "resistance": 2, "at": 0.05}
    far = run(dg=[unit], faults=[fault], duration=0.1, read=[("end", None), ("end", "line.far")]).final
    ohms = 12470**2 / 100e3  # of the unit's base, and of the load
    through_unit = far["end", "line.far"].mean() + far["end", None].mean() / ohms
    assert abs(through_unit) * ohms / abs(far["end", None].mean()) == pytest.approx(1 / reactance, 0.01, 1e-3)


@pytest.mark.parametrize("kind", ["inverter", "synchronous"])
def test_dg_feeds_a_fault_from_the_far_side_until_it_trips(run, kind):
    fault = {"line": "l14", "type": "LLLG", "resistance": 1, "at": 0.1}
    unit = {"bus": "844", "kw": 600, "type": kind}
    result = run(feeder="ieee34", dg=[unit], faults=[fault], orders={0.15: "open"}, duration=0.4)
    (opened,), (trip,), (stopped,) = map(result.events, ("open", "trip", "fault-stopped"))
    assert opened.time < trip.time == pytest.approx(stopped.time - STEP)
    rated = result.case.utility.units[0].rated_current
    assert result.fault_current(trip.time) > (2 if kind == "synchronous" else 0.8) * rated
    assert result.fault_current(0.4) < 1e-3


@pytest.mark.parametrize("kind", ["inverter", "synchronous"])
def test_a_balanced_island_lives_until_anti_islanding_ends_it(run, kind):
    unit = {"bus": "end", "kw": 100, "type": kind, "island_trip": 0.5}
    result = run(dg=[unit], orders={0.1: "open"}, duration=0.8)
    (opened,), (trip,) = result.events("open"), result.events("trip")
    assert (trip.time - opened.time, trip.details["cause"]) == (pytest.approx(0.5), "island")
    assert result.volts(trip.time) == pytest.approx(result.volts(0), abs=2e-3)
    assert np.abs(result.volts(0.8)).max() < 1e-3


@pytest.mark.parametrize(("kw", "cause"), [(20, "uv2"), (400, "ov2")])
def test_an_unbalanced_island_ends_by_its_voltage(run, kw, cause):
    result = run(dg=[{"bus": "end", "kw": kw}], orders={0.1: "open"}, duration=0.5)
    assert [trip.details["cause"] for trip in result.events("trip")] == [cause]
    assert np.abs(result.volts(0.2)).max() < 1.32


def test_reclosing_stops_the_island_timer(run):
    unit = {"bus": "end", "kw": 100, "island_trip": 0.5}
    assert not run(dg=[unit], orders={0.1: "open", 0.5: "close"}, duration=1).events("trip")


def test_an_inverter_rests_in_a_steady_sag_and_still_trips_on_time(run, monkeypatch):
    keys = {
        "dg": [{"bus": "mid", "kw": 100, "negative_sequence": 2}],
        "faults": [{"bus": "end", "type": "LG", "phases": "a", "at": 0.1, "resistance": 1.2}],
        "duration": 11,
    }
    steps, step = [], Controller.step
    monkeypatch.setattr(Controller, "step", lambda self, time: steps.append(time) or step(self, time))
    resting = run(**keys)
    assert len(steps) < 100

    monkeypatch.setattr(Controller, "_has_settled", lambda self, currents: np.zeros(1, bool))
    stepping = run(**keys)
    assert resting.story == stepping.story == ["ride-through", "trip"]
    assert resting.events("trip") == stepping.events("trip")
    assert resting.currents(5) == pytest.approx(stepping.currents(5), abs=2e-3)
