"""What the protection does to a feeder is never reported as a further fault."""

import pytest

from federates.runtime.in_process import run_in_process

MACHINES = [{"bus": bus, "kw": 440, "type": "synchronous", "grounding": "solid"} for bus in (824, 848)]


@pytest.fixture
def reported(load):
    def reported(*faults, status_delay=0, duration=4, **keys):
        case = load(
            scheme="locator",
            feeder="ieee34",
            duration=duration,
            pmus={"buses": [800, 828, 832, 840, 848]},
            faults=list(faults),
            protection={"coordinated": True, "status_delay": status_delay},
            **keys,
        )
        return run_in_process(case, with_frames=False)

    return reported


def sure_lines(record):
    return {c.line for report in record.reports if report.status != "possible" for c in report.candidates}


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
