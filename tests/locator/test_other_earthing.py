"""Zones that hold a transformer, or whose ground faults draw next to nothing."""

from pathlib import Path

import pytest

from feeders.engine import Fault

EUROPEAN = Path(__file__).parents[1] / "feeders" / "data" / "european.dss"
FIELD = {"conditions": "field"}


@pytest.fixture
def ungrounded(tmp_path):
    """Four sections of cable behind a delta winding, with every load between phases."""
    lines = [
        "new circuit.delta basekv=69 bus1=hv mvasc3=1500 mvasc1=1200",
        "new transformer.main buses=[hv b0] conns=[delta delta] kvs=[69 11] kvas=[15000 15000] xhl=8",
        "new linecode.cable nphases=3 units=km r1=0.3 x1=0.38 r0=0.6 x0=1.2 c1=40 c0=25",
    ]
    for k in range(1, 5):
        lines.append(f"new line.l{k} bus1=b{k - 1} bus2=b{k} linecode=cable length=2 units=km")
        lines += [
            f"new load.n{k}_{pair[0]} bus1=b{k}.{pair} phases=1 conn=delta kv=11 kw=250"
            for pair in ("1.2", "2.3", "3.1")
        ]
    path = tmp_path / "delta.dss"
    path.write_text("\n".join([*lines, "set voltagebases=[69 11]", "calcvoltagebases"]))
    return path


def located(grid, fault, seed=0):
    before, during = grid.snapshots.frames(grid.snapshots.shoot(fault, seed), seed, 60, 6)
    grid.locator.reset()
    return grid.locator.locate(during, before)


@pytest.mark.parametrize("buses", [["hv"], ["hv", "b4"]], ids=str)
@pytest.mark.parametrize(("kind", "phases"), [("LL", "bc"), ("LLL", "abc")])
def test_a_phase_fault_is_placed_where_a_ground_fault_would_be_weak(feeder, ungrounded, buses, kind, phases):
    grid = feeder(ungrounded, buses)
    for line in grid.network.lines:
        found = located(grid, Fault(line, 0.4, kind, phases, 0.5))
        assert (found.status, found.line, found.phases) == ("located", line, phases)
        assert found.position == pytest.approx(0.4, abs=0.15)


@pytest.mark.parametrize(("kind", "phases"), [("LL", "bc"), ("LLL", "abc")])
def test_a_phase_fault_behind_a_distribution_transformer_is_located(feeder, kind, phases):
    found = located(feeder(EUROPEAN, ["hv", "mv4", "mv6"]), Fault("v1", 0.5, kind, phases, 0.05))
    assert (found.status, found.line, found.phases) == ("located", "v1", phases)


def test_the_lines_errors_count_though_the_zone_starts_at_a_far_higher_voltage(feeder):
    grid = feeder("ieee13", ["sourcebus", 675], grid=FIELD, dg=[])
    for seed in range(20):
        found = located(grid, Fault("684611", 0.5, "LG", "c", 1), seed)
        assert found.type == "LG", seed
        assert "684611" in [each.line for each in found.candidates], seed


def test_loads_between_phases_do_not_hide_a_ground_fault(feeder, ungrounded):
    grid = feeder(ungrounded, ["b0", "b4"], grid=FIELD)
    for seed in range(12):
        found = located(grid, Fault(f"l{seed % 4 + 1}", 0.5, "LG", "b", 2), seed)
        assert found and (found.status, found.phases) == ("located", "b"), seed


def test_a_neighbours_ground_fault_is_neither_ours_nor_no_fault(feeder, ungrounded, tmp_path):
    ours = f"redirect {ungrounded.name}\nedit line.l1 switch=yes\n"
    (tmp_path / "ours.dss").write_text(ours)
    (tmp_path / "both.dss").write_text(
        ours + "new line.other bus1=b0 bus2=far linecode=cable length=2 units=km"
    )
    grid = feeder(tmp_path / "both.dss", ["b1", "b4"])
    grid.locator = feeder(tmp_path / "ours.dss", ["b1", "b4"]).locator
    assert located(grid, Fault("other", 0.5, "LG", "a", 2)) is None
    assert "the voltages show a ground fault" in grid.locator.undecided[0]
