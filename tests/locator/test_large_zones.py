"""What spares work in a large zone must not change the answer."""

import math

import pytest

from feeders.engine import Fault
from locator import Locator
from locator.bayes import first_guess, screen, uncertainty
from locator.zones import zone
from locator.zones.laterals import lateral_roots

SECTIONS = 36
FAULTS = [
    Fault("trunk9", 0.3, "LL", "ab", 2.0),
    Fault("spur13", 0.6, "LG", "b", 0.2),
    Fault("tap20", 0.5, "LG", "c", 40.0),
    Fault("spur30", 0.8, "LG", "a", 25.0),
]


@pytest.fixture
def grid(feeder, tmp_path):
    """A trunk with a one-phase lateral at each bus, which ends in a service transformer and its drop."""
    wire = "r1=0.3 x1=0.6 r0=0.7 x0=1.8 c1=0 c0=0 units=km"
    lines = ["new circuit.comb basekv=12.47 bus1=t0 mvasc3=200 mvasc1=200"]
    for k in range(1, SECTIONS + 1):
        node = k % 3 + 1
        lines += [
            f"new line.trunk{k} bus1=t{k - 1} bus2=t{k} length=0.3 {wire}",
            f"new line.tap{k} phases=1 bus1=t{k}.{node} bus2=a{k}.{node} length=0.4 {wire}",
            f"new line.spur{k} phases=1 bus1=a{k}.{node} bus2=b{k}.{node} length=0.4 {wire}",
            f"new transformer.x{k} phases=1 buses=[b{k}.{node} c{k}.1] kvs=[7.2 0.24] kvas=[50 50] xhl=2",
            f"new line.drop{k} phases=1 bus1=c{k}.1 bus2=d{k}.1 length=0.02 {wire}",
            f"new load.home{k} phases=1 bus1=d{k}.1 kv=0.24 kw=15 pf=0.95",
        ]
    path = tmp_path / "comb.dss"
    path.write_text("\n".join([*lines, "set voltagebases=[12.47 0.416]", "calcvoltagebases"]))
    return feeder(path, ["t0", f"t{SECTIONS}"])


def test_a_lateral_hangs_from_the_path_between_the_ends(grid):
    roots = lateral_roots(grid.network.branches, ["t0", "a7"])
    assert {"t0", "t4", "t7", "a7"}.isdisjoint(roots)
    assert [roots[bus] for bus in ("d3", "d7", "t8", "d30")] == ["t3", "a7", "t7", "t7"]


def test_the_short_cuts_leave_the_probabilities_as_they_were(grid, monkeypatch):
    cases = [grid.frames((grid.rest(fault), 30), (grid.strike(), 6)) for fault in FAULTS]
    monkeypatch.setattr(screen, "_BATCH_COST", 1)
    quick = Locator(grid.network, grid.channels, grid.utility.locator)
    answers = [quick.locate(frames[30:], frames[:30]) for frames in cases]

    monkeypatch.setattr(screen, "_BATCH_COST", math.inf)
    monkeypatch.setattr(first_guess, "_MANY_LINES", math.inf)
    monkeypatch.setattr(uncertainty, "_SEEN", -1)
    monkeypatch.setattr(zone, "_SMALL", 0)
    thorough = Locator(grid.network, grid.channels, grid.utility.locator)
    for fault, frames, found in zip(FAULTS, cases, answers, strict=True):
        expected = thorough.locate(frames[30:], frames[:30])
        assert found.phases == fault.phases
        assert fault.line in [each.line for each in found.candidates]
        for each in expected.candidates:
            assert found.probabilities[each.line] == pytest.approx(
                expected.probabilities[each.line], abs=0.03
            )
