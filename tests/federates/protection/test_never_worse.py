"""The locator scheme beside the relays alone, and what it makes of each kind of report."""

import pytest

from federates.runtime.in_process import run_in_process
from studies.scoring.verdict import verdict_of

DEAD_TIMES = [0.6, 0.6]
DEVICES = [
    {"name": "cb", "line": "ab"},
    {"name": "cb2", "line": "sx", "pickup": 300},
    {"name": "rb", "type": "recloser", "line": "bc", "dead_times": DEAD_TIMES, "time_dial": 0.2},
    {"name": "s", "type": "switch", "line": "cd"},
    {"name": "f", "type": "fuse", "line": "lat", "rating": 65},
    {"name": "tie", "type": "switch", "line": "tie"},
]
WEAK = {"line": "bc", "resistance": 500}


@pytest.fixture
def under(run):
    def under(scheme, *faults, **keys):
        faults = [{"at": 0.1, **fault} for fault in faults]
        return run(DEVICES, scheme, faults=faults, **{"duration": 1, "overtime": 20, **keys})

    return under


@pytest.fixture
def in_service(load):
    """The verdict with the real locator, on a bundled feeder in service whose switch states come late."""

    def in_service(status_delay, **keys):
        late = {"coordinated": True, "directional": True, "channel_delay": 0.02, "status_delay": status_delay}
        case = load(scheme="locator", grid={"conditions": "field"}, protection=late, **keys)
        return verdict_of(case, run_in_process(case, with_frames=False, overtime=5))

    return in_service


def moves(result):
    return [(e.time, e.source, e.kind) for e in result.record.events if e.kind in ("open", "close")]


@pytest.mark.parametrize("temporary", [False, True])
@pytest.mark.parametrize("line", ["lat", "cd"])
def test_no_report_however_late_or_wrong_costs_anything(under, line, temporary):
    fault = {"line": line, "temporary": temporary, "resistance": 2}
    alone = under("overcurrent", fault)
    assert moves(under("locator", fault)) == moves(alone)
    for at, named in [(0.15, "ab"), (0.15, "bc"), (0.15, "xy"), (0.15, "lat"), (0.6, line), (0.6, "bc")]:
        ours = under("locator", fault, reports=[(at, {named: 1.0})]).verdict
        assert ours.finished and ours.correct >= alone.verdict.correct, (at, named)
        assert ours.load_lost_kw <= alone.verdict.load_lost_kw, (at, named)
        assert ours.clearing_time <= alone.verdict.clearing_time, (at, named)


def test_a_hastened_relay_keeps_all_its_shots_and_each_is_short(under):
    alone, ours = (
        under(s, {"line": "bc", "resistance": 15}, reports=[(0.15, {"bc": 1.0})])
        for s in ("overcurrent", "locator")
    )
    assert alone.moves == ours.moves[:5] == ["open rb", "close rb"] * 2 + ["open rb"]
    assert ours.verdict.i2t < 0.7 * alone.verdict.i2t


def test_a_late_report_still_brings_the_tie_in(under):
    result = under("locator", {"line": "bc"}, reports=[(0.6, {"bc": 1.0})])
    assert result.moves[-2:] == ["open s", "close tie"] and result.verdict.load_lost_kw == 400


@pytest.mark.parametrize(("named", "moved"), [("bc", ["open rb"]), ("xy", []), ("ab", []), ("cd", [])])
def test_a_weak_fault_is_opened_only_where_the_power_has_risen(under, named, moved):
    result = under("locator", WEAK, reports=[(0.15, {named: 1.0})], reported_amperes=14)
    assert result.moves[:1] == moved


def test_a_possible_fault_raises_one_alarm_and_trips_once_it_is_located(under):
    possible = {"status": "possible", "number": 1, "detected_at": 0.12}
    reports = [(0.15, {"bc": 1.0}, possible), (0.2, {"bc": 1.0}, possible)]
    keys = {"reported_amperes": 14, "duration": 4}
    quiet = under("locator", WEAK, reports=reports, **keys)
    assert (quiet.moves, quiet.details("alarm")) == ([], [{"line": "bc", "phases": "a"}])
    later = under(
        "locator", WEAK, reports=[*reports, (3, {"bc": 1.0}, possible | {"status": "located"})], **keys
    )
    assert later.times("rb", "open") == [pytest.approx(3.03, abs=0.01)]
    asked = under("locator", WEAK, reports=reports, protection={"trip_on_possible": True}, **keys)
    assert asked.times("rb", "open") == [pytest.approx(0.18, abs=0.01)]


def test_an_unlocated_fault_may_lie_beyond_its_candidates(under):
    fault, report = WEAK | {"line": "cd"}, (0.15, {"bc": 1.0}, {"status": "unlocated"})
    result = under("locator", fault, reports=[report], reported_amperes=14)
    assert result.moves == ["open rb", "open s", "close rb"] and result.verdict.correct


def test_a_broken_conductor_is_isolated_with_no_reclose(under):
    fault, report = {"line": "bc", "type": "open", "phases": "a"}, (0.15, {"bc": 1.0}, {"type": "open"})
    result = under("locator", fault, reports=[report], reported_amperes=0)
    assert result.moves == ["open rb", "open s", "close tie"] and result.verdict.correct
    (finding,) = under("overcurrent", fault).verdict.findings
    assert finding.name == "failure-to-trip" and "broken conductor on bc is still live" in finding.evidence


def test_a_blown_fuse_that_is_reported_late_is_not_taken_for_a_broken_conductor(under):
    report = (0.5, {"lat": 1.0}, {"type": "open"})
    result = under("locator", {"line": "lat"}, reports=[report], protection={"status_delay": 1})
    assert result.moves == ["open f"]


def test_two_faults_at_once_are_both_opened(under):
    reports = [(0.15, {"bc": 1.0}), (0.158, {"xy": 1.0})]
    result = under("locator", WEAK, WEAK | {"line": "xy"}, reports=reports, reported_amperes=14)
    assert result.moves[:2] == ["open rb", "open cb2"] and result.verdict.correct


@pytest.mark.parametrize("delay", [0, 0.1])
def test_every_order_takes_the_channels_time(under, delay):
    keys = {"dg": [{"bus": "c", "kw": 50}], "protection": {"channel_delay": delay}, "reported_amperes": 14}
    result = under("locator", WEAK, reports=[(0.15, {"bc": 1.0})], **keys)
    assert result.times("dg-c", "trip") == [pytest.approx(0.15 + delay, abs=0.01)]
    assert result.times("rb", "open")[0] == pytest.approx(
        result.times("protection", "isolate")[0] + delay + 0.03, abs=0.01
    )


@pytest.mark.parametrize(("keyed_on", "cause"), [("trip", "trip"), ("fault", "fault")])
def test_a_transfer_trip_follows_its_key_by_the_channels_delay(under, keyed_on, cause):
    dg = [{"bus": bus, "kw": 200, "type": "synchronous"} for bus in "dy"]
    protection = {"channel_delay": 0.02, "transfer_trip_on": keyed_on}
    result = under(
        "transfer-trip", {"line": "bc", "resistance": 15, "temporary": True}, dg=dg, protection=protection
    )
    keyed = result.times("rb", "trip")[0] if cause == "trip" else 0.1 + 1 / 60
    assert result.times("dg-d", "trip") == [pytest.approx(keyed + 0.02, abs=0.015)]
    assert result.times("dg-y", "trip") == [] and result.verdict.correct


def test_a_relay_whose_reclose_is_reported_late_still_rules_out_the_lines_short_of_it(run):
    slow = {"name": "rb", "type": "recloser", "line": "bc", "dead_times": [0.5], "time_dial": 1}
    far = {"name": "rc", "type": "recloser", "line": "cd", "dead_times": [4], "time_dial": 0.4}
    keys = {"faults": [{"line": "cd", "at": 0.1}], "protection": {"status_delay": 2}, "duration": 5}
    result = run([slow, far], "locator", reports=[(0.15, {"cd": 1.0}), (4.25, {"bc": 1.0})], **keys)
    assert result.moves == ["open rc", "close rc", "open rc"]


@pytest.mark.parametrize("temporary", [False, True])
def test_a_report_made_before_a_reclose_was_heard_of_moves_nothing(under, temporary):
    fault, late = {"line": "bc", "resistance": 2, "temporary": temporary}, {"status_delay": 0.3}
    alone = under("overcurrent", fault, protection=late)
    phantom = (alone.times("rb", "close")[0] + 0.06, {"ab": 1.0}, {"phases": "b", "current": 30.0})
    ours = under("locator", fault, reports=[phantom], protection=late)
    assert moves(ours) == moves(alone)
    assert ours.details("fallback") == [{"reason": "the locator has not yet heard that rb closed"}]


@pytest.mark.parametrize("status_delay", [0.1, 0.15])
def test_the_load_behind_a_late_reported_reclose_is_no_second_fault(in_service, status_delay):
    machine = {"kw": 440, "type": "synchronous", "grounding": "solid"}
    verdict = in_service(
        status_delay,
        feeder="ieee34",
        duration=4.5,
        seed=7103623167,
        pmus={"buses": [800, 828, 832, 840, 848], "latency": 0.05},
        dg=[{"bus": 824, **machine}, {"bus": 848, **machine}],
        faults=[{"line": "l26", "position": 0.25, "phases": "b", "resistance": 9.825}],
    )
    assert verdict.correct and "cb1" not in verdict.devices_operated


@pytest.mark.parametrize("named", ["lat", "ab"])
def test_a_slow_fuse_is_waited_for_where_the_alternative_is_the_whole_feeder(run, named):
    devices = [{"name": "cb", "line": "ab", "pickup": 900, "ground": {"pickup": 900}}, DEVICES[4]]
    keys = {"faults": [{"line": "lat", "resistance": 39, "at": 0.1}], "duration": 1, "overtime": 60}
    alone = run(devices, "overcurrent", **keys)
    ours = run(devices, "locator", reports=[(0.15, {named: 1.0})], reported_amperes=170, **keys)
    assert alone.verdict.clearing_time > 10
    assert moves(ours) == moves(alone) and ours.moves == ["open f"]


def test_a_report_that_the_devices_refute_blocks_no_relay(run):
    backwards = {"name": "rc", "type": "recloser", "line": "cd", "pickup": 20, "time_dial": 0.5}
    keys = {
        "faults": [{"line": "lat", "resistance": 2, "at": 0.1}],
        "dg": [{"bus": "d", "kw": 1000, "type": "synchronous", "grounding": "solid"}],
        "duration": 0.6,
    }
    devices = [{"name": "cb", "line": "ab", "time_dial": 10}, DEVICES[1], backwards]
    alone = run(devices, "overcurrent", **keys)
    ours = run(devices, "locator", reports=[(0.13, {"xy": 1.0})], **keys)
    assert alone.moves == ["open rc"] and moves(ours) == moves(alone)


def test_the_aftermath_of_a_fuse_that_is_reported_late_opens_nothing(in_service):
    verdict = in_service(
        status_delay=0.25,
        feeder="ieee123",
        duration=1.5,
        seed=818526536508,
        pmus={"buses": [149, 13, 67, 83, 300, 18, 250, 151], "latency": 0.03},
        dg=[{"bus": 48, "kw": 400}, {"bus": 76, "kw": 500}],
        faults=[{"line": "l23", "phases": "c", "resistance": 0.1368, "temporary": True}],
    )
    assert list(verdict.devices_operated) == ["f24"]
