"""What the protection does to a feeder is never taken for a further fault, or for a wrong channel."""

import pytest

from federates.runtime.in_process import run_in_process

IEEE_34 = {"feeder": "ieee34", "duration": 4, "pmus": {"buses": [800, 828, 832, 840, 848]}}
IEEE_123 = {"feeder": "ieee123", "duration": 1, "pmus": {"buses": [149, 13, 67, 83, 300, 18, 250, 151]}}
MACHINES = [{"bus": bus, "kw": 440, "type": "synchronous", "grounding": "solid"} for bus in (824, 848)]


@pytest.fixture
def reported(load):
    def reported(*faults, status_delay=0, scheme="locator", **keys):
        protection = {"coordinated": True, "status_delay": status_delay}
        case = load(scheme=scheme, faults=list(faults), protection=protection, **(IEEE_34 | keys))
        return run_in_process(case, with_frames=False)

    return reported


def sure_lines(record):
    return {c.line for report in record.reports if report.status != "possible" for c in report.candidates}


def complaints(record):
    return [e.details["message"] for e in record.events if e.kind in ("wrong-channel", "undecided")]


def test_the_last_machine_of_an_island_trips_with_no_report(reported):
    record = reported({"line": "l14", "type": "LL", "phases": "bc", "resistance": 90}, dg=MACHINES)
    assert any(e.source == "dg-848" and e.details.get("cause") == "island" for e in record.events)
    assert sure_lines(record) == {"l14"}


@pytest.mark.parametrize("status_delay", [0.1, 0.15, 0.5])
def test_a_reclose_that_is_heard_of_late_brings_back_only_the_true_fault(reported, status_delay):
    record = reported({"line": "l21", "type": "LLLG", "resistance": 0.5}, status_delay=status_delay)
    assert ("r832", "close") in [(e.source, e.kind) for e in record.events]
    assert sure_lines(record) == {"l21"}


def test_a_second_fault_in_a_dead_time_is_reported_once_its_switch_states_have_come(reported):
    first, second = {"line": "l21", "resistance": 1}, {"line": "l3", "resistance": 300, "at": 1.5}
    record = reported(first, second, status_delay=0.2, duration=2)
    assert 1.7 <= next(report.time for report in record.reports if report.line == "l3") < 1.8


@pytest.mark.parametrize("status_delay", [0, 0.1])
def test_a_machine_that_trips_in_the_sag_of_a_fault_elsewhere_is_no_second_fault(reported, status_delay):
    fault = {"line": "l7", "phases": "b", "resistance": 5}
    record = reported(fault, dg=MACHINES[1:], scheme="none", status_delay=status_delay, duration=1.2)
    assert ("dg-848", "trip") in [(e.source, e.kind) for e in record.events]
    assert {report.number for report in record.reports} == {1}


def test_an_island_of_inverters_dies_with_no_complaint(reported):
    dg = [{"bus": bus, "kw": kw} for bus, kw in [(816, 300), (854, 300), (844, 400), (822, 100)]]
    record = reported({"line": "l9", "type": "LLLG", "resistance": 11.65}, dg=dg, duration=3)
    assert sure_lines(record) == {"l9"} and complaints(record) == []


def test_a_fault_that_a_fuse_ends_within_the_filters_window_is_reported_but_not_as_located(reported):
    record = reported({"line": "l42", "phases": "b", "resistance": 0.1}, **IEEE_123)
    assert next(e.time for e in record.events if e.kind == "fault-stopped") < 0.6 + 2 / 60
    (report,) = record.reports
    assert (report.status, report.phases) == ("unlocated", "b") and report.line in ("l41", "l42", "l43")


@pytest.mark.parametrize("seed", range(2))
def test_a_tie_that_picks_up_load_gets_no_channel_blamed(reported, seed):
    keys = IEEE_123 | {"duration": 9.5, "seed": seed, "grid": {"conditions": "field"}}
    record = reported({"line": "l99", "type": "LL", "phases": "ac", "resistance": 1}, **keys)
    assert ("t151", "close") in [(e.source, e.kind) for e in record.events]
    assert complaints(record) == []
