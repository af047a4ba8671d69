"""The default method against OpenDSS. The shipped accuracy study has the full figures."""

import csv
import re
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from federates.case.build import load_case
from feeders.engine import Fault
from feeders.network.topology import supply_tree
from locator import Locator
from runner import commands
from scenarios.schema import PHASE_COUNTS
from synchrophasors import Channel, Frame
from synchrophasors.recordings.sources import read_recording


def random_faults(network, count, ohms):
    random, supplied = np.random.default_rng(5), supply_tree(network).depth
    lines = [
        line
        for line in network.lines.values()
        if not line.is_jumper and all(bus in supplied for bus in line.buses)
    ]
    for index in np.resize(random.permutation(len(lines)), count):
        line = lines[index]
        kind = random.choice([kind for kind, size in PHASE_COUNTS.items() if size <= len(line.phases)])
        phases = "".join(sorted(random.permutation(list(line.phases))[: PHASE_COUNTS[kind]]))
        resistance = np.exp(random.uniform(*np.log(ohms)))
        yield Fault(line.name, random.uniform(0.1, 0.9), str(kind), phases, float(resistance))


def shares(grid, count, ohms, locator=None, **changes):
    """How often the line is exact, how often it is among the candidates, and how sure the answers are."""
    scores = []
    for seed, fault in enumerate(random_faults(grid.network, count, ohms)):
        frames = grid.frames((grid.rest(fault, **changes), 60), (grid.strike(), 6), seed=seed)
        found = (locator or grid.locator).locate(frames[60:], frames[:60])
        assert found is not None, fault
        assert sum(found.probabilities.values()) == pytest.approx(1, abs=1e-3)
        is_candidate = fault.line in [candidate.line for candidate in found.candidates]
        scores.append((found.line == fault.line, is_candidate, found.candidates[0].probability))
    return np.mean(scores, axis=0)


@pytest.mark.parametrize(
    ("name", "ohms", "least"),
    [("ieee13", (0.1, 50), 0.85), ("ieee34", (1e-3, 200), 0.9), ("ieee123", (1e-3, 50), 0.8)],
)
@pytest.mark.parametrize("level", [0.3, 1.0, 1.3])
def test_the_line_is_found_and_the_probabilities_hold(feeder, name, ohms, least, level):
    grid = feeder(name, grid={"load_level": level})
    exact, among, sureness = shares(grid, 128, ohms, capacitors=[grid.network.shunts[0].element])
    assert exact >= least
    assert among >= 0.95
    assert abs(exact - sureness) < 0.1


@pytest.mark.parametrize("exponent", [0.0, 2.0])
def test_loads_that_do_not_follow_their_model_leave_the_probabilities_honest(feeder, exponent):
    grid = feeder("ieee34")
    loads = [replace(x, exponents=(exponent, exponent), limits=(0.3, 0.7, 1.2)) for x in grid.network.loads]
    locator = Locator(replace(grid.network, loads=tuple(loads)), grid.channels)
    exact, among, _ = shares(grid, 64, (0.1, 200), locator)
    assert exact >= 0.85
    assert among >= 0.93


def test_a_model_far_worse_than_stated_is_said_to_be(feeder):
    grid = feeder("ieee34", grid={"line_error": 0.6})
    frames = grid.frames((grid.rest(Fault("l27", 0.5, "LG", "a", 1)), 60), (grid.strike(), 6))
    found = grid.locator.locate(frames[60:], frames[:60])
    assert found.line == "l27"
    assert found.notes


@pytest.mark.parametrize(
    ("path", "buses", "ohms"),
    [
        ("tests/feeders/data/european.dss", ["mv0", "mv3", "lv0"], (0.01, 1)),
        ("tests/feeders/data/generation.dss", ["head", "n4"], (0.001, 0.1)),
        ("../shared/public-feeders/37Bus/ieee37.dss", [799, 702, 708, 741, 722], (0.1, 50)),
    ],
)
def test_other_kinds_of_feeder(feeder, root, path, buses, ohms):
    if not (root / path).exists():
        pytest.skip("the third-party reference data is not beside this checkout")
    exact, among, _ = shares(feeder(root / path, buses), 48, ohms)
    assert exact >= 0.75
    assert among >= 0.93


def test_a_closed_loop_is_handled(feeder):
    grid = feeder("ieee123")
    tie = next(point for point in grid.network.open_points() if point[0] == "sw8")
    grid.rest(Fault("l88", 0.5, "LG", "a", 2))
    grid.engine.switch(*tie, "abc", closed=True)
    frames = grid.frames((grid.read(), 60), (grid.strike(), 6))
    points = {point: phases for point, phases in grid.network.open_points().items() if point != tie}
    locator = Locator(grid.network.switched(points), grid.channels)
    assert locator.locate(frames[60:], frames[:60]).line == "l88"


@pytest.mark.parametrize(
    "fault",
    [
        Fault("l27", 0.25, "LG", "c", 0),
        Fault("l27", 0.25, "LL", "ab", 12),
        Fault("l27", 0.25, "LLG", "bc", 12),
        Fault("l27", 0.25, "LLL", "abc", 3),
        Fault("l27", 0.25, "LLLG", "abc", 3),
        Fault("l32", 0.75, "LL", "ac", 1),
        Fault("l10", 0.5, "LG", "a", 5),
    ],
    ids=lambda fault: f"{fault.line}-{fault.type}",
)
def test_type_phases_position_and_resistance(feeder, fault):
    grid = feeder("ieee34")
    frames = grid.frames((grid.rest(fault), 60), (grid.strike(), 6))
    found = grid.locator.locate(frames[60:], frames[:60])
    assert (found.line, found.type, found.phases) == (fault.line, fault.type, fault.phases)
    assert found.position == pytest.approx(fault.position, abs=0.04)
    assert found.resistance == pytest.approx(fault.resistance, rel=0.03, abs=0.4)


def test_single_frames_at_the_papers_noise(feeder):
    grid = feeder("ieee34", noise="paper")
    healthy = grid.rest(Fault("l29", 0.5, "LG", "a", 50))
    frames = grid.frames((healthy, 50), (grid.strike(), 50))
    found = [grid.locator.locate([frame]) for frame in frames]
    assert found[:50] == [None] * 50
    assert [location.line for location in found[50:]].count("l29") >= 48


def test_a_single_frame_of_a_fault_no_larger_than_the_loads_is_possible_and_never_no_fault(feeder):
    grid = feeder("ieee123", noise="paper")
    healthy = grid.rest(Fault("l7", 0.5, "LLL", "abc", 50))
    found = [grid.locator.locate([frame]) for frame in grid.frames((healthy, 20), (grid.strike(), 20))]
    assert found[:20] == [None] * 20
    assert [location and location.status for location in found[20:]] == ["possible"] * 20


def test_recordings_from_independent_code(shared):
    folder = shared / "recordings"
    with (folder / "answers.csv").open() as file:
        answers = list(csv.DictReader(file))
    assert len(answers) == 10
    for answer in answers:
        case = load_case(folder / answer["scenario"])
        case.close()
        locator = Locator(case.utility.network, case.utility.channels, case.utility.locator)
        frames = read_recording(folder / answer["recording"], case.utility.channels)
        found = [finding for finding in map(locator.watch, frames) if finding][-1].location
        assert answer["line"] in [candidate.line for candidate in found.candidates]
        assert found.line == answer["line"] or answer["recording"] in ("ieee34-2.csv", "ieee34-5.csv")
        assert (found.type, found.phases) == (answer["type"], answer["phases"])
        assert found.resistance == pytest.approx(float(answer["resistance"]), rel=0.05, abs=0.2)


def test_wrong_arguments_are_named(feeder):
    grid = feeder("ieee13")
    with pytest.raises(ValueError, match="no channel 999:V:a"):
        Locator(grid.network, [Channel("999", None, "a")])
    with pytest.raises(ValueError, match="one value for each of"):
        grid.locator.locate([Frame(0, np.ones(2, dtype=complex))])
    with pytest.raises(ValueError, match="no frames"):
        grid.locator.locate([])


def test_the_python_example_of_the_docs(root, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for words in (["init"], ["run", "scenarios/fault.yaml", "--in-process"]):
        assert CliRunner().invoke(commands, words).exit_code == 0
    for example in re.findall(
        r"```python\n(.*?)```", (root / "docs/python.md").read_text("utf-8"), re.DOTALL
    )[1:]:
        exec(example, {})
        assert capsys.readouterr().out.startswith("l14 ")
