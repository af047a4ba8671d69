"""The locator scheme beside the relays alone, fault by fault, when its reports are late, missing or wrong.

    python benchmarks/never_worse.py [CASES] [WORD]

Only the rows whose name holds WORD are run. A case is worse if the relays alone are correct and the scheme
is not, or if both clear the fault and the scheme loses more load or first interrupts it later.
"""

import sys
from collections import Counter
from contextlib import closing
from typing import Any

import numpy as np

from federates import messages as topics
from federates.case.build import Case, open_case
from federates.federate import Federate
from federates.messages import FaultReport, Mail
from federates.runtime.absent import Absent
from federates.runtime.in_process import run_in_process
from feeders.catalogue import load_network
from locator.results import Candidate
from scenarios.schema import Scenario
from scenarios.study import Faults
from studies.scoring.verdict import Verdict, verdict_of
from studies.sweep.draws import draw_fault, faultable_lines, spec_of

MACHINE = {"kw": 500, "type": "synchronous", "grounding": "solid"}
FEEDERS: dict[str, dict[str, Any]] = {
    "ieee34": {"buses": [800, 828, 832, 840, 848], "dg": [824, 848]},
    "ieee123": {"buses": [149, 18, 47, 60, 76, 108], "dg": [48, 76]},
}
LATENCIES = (0.0, 0.05, 0.1, 0.2, 0.5)  # s
CYCLE = 1 / 60  # s, within which two clearing times count as equal


class Misinformed:
    """A locator that is prompt and sure, and names a line at random."""

    inputs, outputs = (topics.TRUTH,), (topics.REPORT,)

    def __init__(self, case: Case) -> None:
        self._fault, self._at = case.faults[0], case.scenario.faults[0].at
        lines = [name for name, line in case.utility.network.lines.items() if line.phases]
        self._line = str(np.random.default_rng(case.scenario.seed).choice(lines))
        self._amperes: float | None = 0.0

    def step(self, time: float, inputs: Mail) -> Mail:
        if self._amperes is not None and (truth := topics.TRUTH.among(inputs)):
            self._amperes = max(self._amperes, *truth.fault_currents)
        if self._amperes is None or time < self._at + 0.05:
            return {}
        fault, amperes, self._amperes = self._fault, self._amperes, None
        details = (self._line, 0.5, None, fault.type, fault.phases, fault.resistance, amperes)
        return {
            topics.REPORT: FaultReport(time, 1, self._at + 0.025, *details, (Candidate(self._line, 1.0),))
        }


def variants(feeder: str) -> dict[str, dict[str, Any]]:
    found: dict[str, dict[str, Any]] = {
        f"latency {1e3 * s:.0f} ms": {"pmus": {"latency": s}} for s in LATENCIES
    }
    dead = {FEEDERS[feeder]["buses"][2]: {"outages": [{"at": 0}]}}
    found["a dead μPMU"] = {"pmus": {"latency": 0.05, "links": dead}}
    found["switch states 2 s late"] = {"pmus": {"latency": 0.05}, "protection": {"status_delay": 2}}
    realistic = {"status_delay": 0.1, "directional": True}
    found["directional, and switch states 100 ms late"] = {"pmus": {"latency": 0.05}, "protection": realistic}
    return found | {"a line named at random": {}}


def verdict(feeder: str, scheme: str, fault: object, seed: int, changes: dict[str, Any]) -> Verdict:
    scenario = {
        **{"feeder": feeder, "duration": 2, "seed": seed, "faults": [fault], "grid": {"conditions": "field"}},
        "dg": [{"bus": bus, **MACHINE} for bus in FEEDERS[feeder]["dg"]],
        "pmus": {"buses": FEEDERS[feeder]["buses"], **changes.get("pmus", {})},
        "protection": {
            "scheme": scheme,
            "coordinated": True,
            "channel_delay": 0.02,
            **changes.get("protection", {}),
        },
    }
    with closing(open_case(Scenario.model_validate(scenario))) as case:
        stand_ins: dict[str, Federate] = {}
        if "pmus" not in changes:
            locator = Misinformed(case) if scheme == "locator" else Absent((), ())
            stand_ins = {"pmu": Absent((), ()), "locator": locator}
        found = verdict_of(case, run_in_process(case, with_frames=False, stand_ins=stand_ins, overtime=60))
    assert found
    return found


def compared(alone: Verdict, ours: Verdict) -> str:
    if alone.correct != ours.correct or alone.cleared != ours.cleared:
        return "better" if (ours.cleared, ours.correct) > (alone.cleared, alone.correct) else "worse"
    if not ours.cleared:
        return "same"
    later = (ours.clearing_time or 0.0) - (alone.clearing_time or 0.0)
    if ours.load_lost_kw > alone.load_lost_kw or later > CYCLE:
        return "worse"
    return "better" if ours.load_lost_kw < alone.load_lost_kw or later < -CYCLE else "same"


def main(cases: int, word: str) -> None:
    for feeder in FEEDERS:
        rows = {name: keys for name, keys in variants(feeder).items() if word in f"{feeder}, {name}"}
        tallies = {name: Counter[str]() for name in rows}
        lines = faultable_lines(Faults(), load_network(feeder), (), [])
        for index in range(cases if rows else 0):
            terms = Faults.model_validate({"resistance": {"low": 0.1, "high": 100}, "temporary": index % 2})
            fault, seed = draw_fault(terms, lines, 0, "never worse", index)
            spec = spec_of(fault, terms)
            relays_alone: dict[bool, Verdict] = {}  # by whether they are directional
            for name, changes in rows.items():
                directional = changes.get("protection", {}).get("directional", False)
                if directional not in relays_alone:
                    relays = {"protection": {"directional": directional}}
                    relays_alone[directional] = verdict(feeder, "overcurrent", spec, seed, relays)
                alone = relays_alone[directional]
                ours = verdict(feeder, "locator", spec, seed, changes)
                outcome = compared(alone, ours)
                tallies[name].update({outcome: 1, "alone": alone.correct, "ours": ours.correct})
                if outcome == "worse":
                    print(f"  case {index}, {name}: {spec.model_dump(exclude_defaults=True)}")
                    print(f"    alone: {alone.sentence}\n    scheme: {ours.sentence}", flush=True)
        for name, tally in tallies.items():
            counts = ", ".join(f"{tally[outcome]} {outcome}" for outcome in ("better", "same", "worse"))
            print(f"{feeder}, {name}: {counts}; correct {tally['ours']} against {tally['alone']} of {cases}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 30, sys.argv[2] if sys.argv[2:] else "")
