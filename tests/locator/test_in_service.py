"""The locator on a truth that breaks its model. The shipped accuracy study has the full figures."""

import json

import numpy as np
import pytest

import faultgraph
from feeders.engine import Fault
from feeders.network.topology import line_distance
from locator import Locator, Settings
from scenarios.disturbances import DisturbanceSpec
from synchrophasors import Frame

FIELD = {"conditions": "field"}
SPUR = """
new circuit.spur basekv=11 bus1=head mvasc3=120 mvasc1=100
new linecode.oh nphases=3 units=km r1=0.3 x1=0.38 r0=0.6 x0=1.2
new line.first bus1=head bus2=cross linecode=oh length=2 units=km
new line.last bus1=cross bus2=end linecode=oh length=3 units=km
new load.cross bus1=cross kv=11 kw=400
new load.end bus1=end kv=11 kw=300
{}
set voltagebases=[11]
calcvoltagebases
"""


def frames_of(grid, faults=(), seed=0, disturbances=(), during=6):
    snapshots = grid.snapshots
    shot = snapshots.shoot(faults, seed, disturbances=[DisturbanceSpec(**each) for each in disturbances])
    return snapshots.frames(shot, seed, 60, during)


def located(grid, *arguments, **keys):
    before, during = frames_of(grid, *arguments, **keys)
    grid.locator.reset()
    return grid.locator.locate(during, before)


def last_of_each(grid, before, during):
    return list({each.number: each.location for each in grid.findings(before + during)}.values())


@pytest.mark.parametrize(("name", "ohms", "least"), [("ieee34", 100, 0.75), ("ieee123", 30, 0.55)])
def test_faults_are_found_with_their_phases_and_honest_probabilities(feeder, name, ohms, least):
    grid, random, scores = feeder(name, grid=FIELD), np.random.default_rng(2), []
    lines = [line for line in grid.network.lines.values() if not line.is_jumper]
    for seed in range(60):
        line = lines[random.integers(len(lines))]
        phases = "".join(sorted(random.permutation(list(line.phases))[: random.integers(1, 4)]))
        kind = {1: "LG", 2: "LLG", 3: "LLL"}[len(phases)]
        fault = Fault(line.name, random.random(), kind, phases, 0.1 * (10 * ohms) ** random.random())
        found = located(grid, fault, seed)
        assert (found.phases, grid.locator.warnings) == (phases, []), fault
        is_candidate = line.name in [each.line for each in found.candidates]
        scores.append((found.line == line.name, is_candidate, found.candidates[0].probability))
    exact, among, sureness = np.mean(scores, axis=0)
    assert exact >= least
    assert among >= 0.93
    assert abs(exact - sureness) < 0.15


def test_wrong_lengths_alone_do_not_make_a_wrong_line_sure(feeder):
    """Nothing else is amiss, so the frames seem to bear the model out."""
    grid, random, among = feeder("ieee123", grid={"conditions": "lengths"}), np.random.default_rng(3), []
    lines = [line for line in grid.network.lines.values() if not line.is_jumper]
    for seed in range(60):
        line = lines[random.integers(len(lines))]
        found = located(grid, Fault(line.name, random.choice([0.1, 0.9]), "LG", line.phases[0], 0.5), seed)
        among.append(line.name in [each.line for each in found.candidates])
    assert np.mean(among) >= 0.95


def test_a_healthy_start_says_nothing_though_loads_are_on_other_phases(feeder):
    grid = feeder("ieee123", grid={"conditions": {"phasing": 0.3, "loads": "field", "rooftop_pv": "field"}})
    for seed in range(15):
        assert grid.findings(frames_of(grid, seed=seed)[0][:6]) == []
        assert (grid.locator.warnings, grid.locator.undecided) == ([], [])


@pytest.mark.parametrize(
    ("event", "status"),
    [
        ({"type": "load", "bus": 54, "phases": "a", "kw": 60}, "possible"),
        ({"type": "load", "bus": 97, "kw": 500}, "possible"),
        ({"type": "load", "bus": 54, "kw": 900, "power_factor": 0.85}, None),
        ({"type": "load", "bus": 97, "kw": -400}, None),
        ({"type": "motor", "bus": 44, "kw": 250}, None),
        ({"type": "capacitor", "bus": 23, "kvar": 600}, None),
        ({"type": "sag", "voltage": 0.3, "phases": "b"}, None),
        ({"type": "switch", "line": "l86", "reported": False}, None),
        ({"type": "switch", "line": "l55", "reported": False}, None),
    ],
    ids=lambda value: value if not isinstance(value, dict) else "-".join(map(str, value.values())),
)
def test_a_harmless_event_is_at_most_possible(feeder, event, status):
    grid = feeder("ieee123", grid=FIELD)
    found = located(grid, disturbances=[event])
    assert (found and found.status, grid.locator.warnings) == (status, [])


def test_a_resistor_too_large_for_a_heater_is_a_fault(feeder):
    found = located(feeder("ieee123", grid=FIELD), Fault("l55", 0.5, "LG", "a", 30))
    assert (found.status, found.phases) == ("located", "a")


@pytest.mark.parametrize("buses", [["head"], ["head", "cross"]])
@pytest.mark.parametrize(("kind", "phases"), [("LG", "b"), ("LL", "ac"), ("LLL", "abc")])
def test_a_fault_on_a_spur_that_the_model_lacks_is_unlocated(feeder, tmp_path, buses, kind, phases):
    (tmp_path / "model.dss").write_text(SPUR.format(""))
    (tmp_path / "true.dss").write_text(
        SPUR.format("new line.spur bus1=end bus2=far linecode=oh length=7 units=km")
    )
    model, true = (feeder(tmp_path / name, buses) for name in ("model.dss", "true.dss"))
    before, during = frames_of(true, Fault("spur", 0.8, kind, phases, 0.5))
    found = model.locator.locate(during, before)
    assert (found.status, found.phases) == ("unlocated", phases)
    assert found.probabilities["last"] > 0.4
    assert len(buses) == 1 or (found.line, round(found.position)) == ("last", 1)


@pytest.mark.parametrize("down", [None, "828", "830"])
def test_a_broken_conductor_is_found(feeder, down):
    found = located(feeder("ieee34", grid=FIELD), Fault("l14", 0.5, "open", "c", 40, down=down))
    assert (found.status, found.type, found.phases) == ("located", "open", "c")
    assert "l14" in [each.line for each in found.candidates]
    assert (found.current > 50) == (down == "828")


def test_a_fault_on_a_pmus_own_bus_is_found(feeder):
    found = located(feeder("ieee34", grid=FIELD), Fault("l13", 1.0, "LG", "a", 5, bus="828"))
    assert (found.status, found.phases) == ("located", "a")
    assert {each.line for each in found.candidates} == {"l13", "l14"}
    assert "bus 828" in found.notes[-1]


@pytest.mark.parametrize("second", ["l22", "l24"], ids=["in another zone", "in the same zone"])
def test_two_faults_at_once_get_two_reports(feeder, second):
    grid = feeder("ieee34", grid=FIELD)
    faults = [Fault("l3", 0.4, "LG", "a", 20), Fault(second, 0.5, "LG", "c", 5)]
    found = {each.phases: each.line for each in last_of_each(grid, *frames_of(grid, faults))}
    assert set(found) == {"a", "c"}
    assert all(line_distance(grid.network, each.line, found[each.phases]) <= 1 for each in faults)


def test_a_large_unit_that_trips_as_the_fault_strikes_does_not_hide_it(feeder):
    grid = feeder("ieee123", dg=[{"bus": 114, "kw": 900, "phases": "a"}])
    found = located(grid, Fault("l105", 0.5, "LG", "a", 4), disturbances=[{"type": "dg-trip", "name": "*"}])
    assert found.phases == "a"
    assert "l105" in [each.line for each in found.candidates]


@pytest.mark.parametrize(("line", "phase"), [("l25", "a"), ("l28", "c"), ("l37", "a"), ("l42", "b")])
def test_units_on_the_other_phases_that_trip_do_not_rule_out_a_lateral(feeder, line, phase):
    grid = feeder("ieee123", dg=[{"bus": bus, "kw": 150} for bus in (21, 23, 25, 28, 35, 40, 44, 48, 50)])
    found = located(grid, Fault(line, 0.5, "LG", phase, 6), disturbances=[{"type": "dg-trip", "name": "*"}])
    assert (found.status, found.phases) == ("located", phase)
    assert line in [each.line for each in found.candidates]


def test_a_flickering_arc_is_one_fault_and_is_refined(feeder):
    grid = feeder("ieee34", grid=FIELD)
    before, during = frames_of(grid, Fault("l27", 0.5, "LG", "b", 80), during=120)
    findings = grid.findings(before + during)
    assert {(each.number, each.location.line) for each in findings} == {(1, "l27")}
    assert findings[-1].frames == 32


def test_voltages_alone_never_say_no_fault(feeder):
    grid = feeder("ieee34", [800])
    before, during = frames_of(grid, Fault("l22", 0.5, "LG", "a", 2))
    is_voltage = np.array([channel.is_voltage for channel in grid.channels])
    frames = [Frame(frame.time, np.where(is_voltage, frame.values, np.nan)) for frame in before + during]
    assert grid.findings(frames) == []
    assert "no current is measured" in grid.locator.undecided[0]


def test_a_channel_that_is_put_right_is_taken_back(feeder):
    grid = feeder("ieee34")
    frames = grid.frames((grid.rest(Fault("l14", 0.5, "LG", "b", 30)), 300), (grid.strike(), 6))
    for frame in frames[:40]:
        frame.values[grid.index("828:line.l14:b")] *= -1
    (*_, finding) = grid.findings(frames)
    assert ["is reversed" in grid.locator.warnings[0], "taken back" in grid.locator.warnings[1]] == [
        True,
        True,
    ]
    assert (finding.number, finding.location.line, finding.location.notes) == (1, "l14", ())


def test_a_model_stated_to_be_poor_widens_the_answer(feeder):
    grid = feeder("ieee123")
    before, during = frames_of(grid, Fault("l44", 0.5, "LG", "a", 20))
    exact, poor = (
        Locator(grid.network, grid.channels, Settings(model=model)).locate(during, before)
        for model in ("exact", "poor")
    )
    assert exact.probabilities["l44"] > poor.probabilities["l44"] > 0.05


def test_field_recordings_from_independent_code(shared):
    folder = shared / "recordings-field"
    answers = json.loads((folder / "answers.json").read_text())
    for feeder in ("ieee34", "ieee123"):
        names = [name for name in answers if name.startswith(f"{feeder}-")]
        found = faultgraph.locate(folder / f"{feeder}.yaml", [folder / name for name in names])
        for name, answer in zip(names, found, strict=True):
            right = answers[name] or {}
            assert answer["status"] == ("located" if right else "none"), name
            assert all(answer.get(key) == right.get(key) for key in ("line", "type", "phases")), name


def test_one_pmu_at_the_head_gives_honest_candidates(feeder):
    grid, random, covered = feeder("ieee34", [800], grid=FIELD), np.random.default_rng(4), []
    for seed, line in enumerate(2 * list(grid.network.lines.values())):
        found = located(
            grid, Fault(line.name, random.random(), "LG", line.phases[0], 10 ** random.random()), seed
        )
        covered.append(line.name in [each.line for each in found.candidates])
    assert np.mean(covered) >= 0.92
