"""Events that are no faults, beside machines large enough to move the feeder's voltages."""

import pytest

from federates.runtime.in_process import run_in_process


def machine(bus, kw):
    return {"bus": bus, "kw": kw, "type": "synchronous", "grounding": "solid"}


@pytest.fixture
def said(load):
    def said(disturbance, **keys):
        field = {"scheme": "none", "duration": 1.2, "grid": {"conditions": "field"}}
        record = run_in_process(load(disturbances=[disturbance], **field, **keys), with_frames=False)
        assert "disturbance" in [event.kind for event in record.events]
        sure = [report.line for report in record.reports if report.status != "possible"]
        return sure + [event.details["message"] for event in record.events if event.kind == "undecided"]

    return said


@pytest.mark.parametrize("seed", range(5))
def test_a_machine_that_balanced_the_feeder_trips_unreported(said, seed):
    keys = {"feeder": "ieee13", "pmus": {"buses": ["rg60", 671, 675]}, "dg": [machine(680, 900)]}
    assert said({"type": "dg-trip", "name": "dg-680", "reported": False}, seed=seed, **keys) == []


@pytest.mark.parametrize(("phases", "voltage"), [("a", 0.3), ("a", 0.5), ("abc", 0.5)])
def test_a_sag_ends_while_the_machines_currents_still_decay(said, phases, voltage):
    pmus, dg = {"buses": [149, 13, 67, 83, 300, 18, 250, 151]}, [machine(48, 800), machine(76, 900)]
    assert (
        said({"type": "sag", "phases": phases, "voltage": voltage}, feeder="ieee123", pmus=pmus, dg=dg) == []
    )
