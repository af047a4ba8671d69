"""How fast a study runs, and whether its memory grows with its size.

    python benchmarks/sweeps.py [--cases N] [--loops N] [--jobs N] [--shipped] [--feeder MASTER.dss]
                                [--baseline CHECKOUT]

CHECKOUT is an earlier release, as from `git worktree add`. It runs each study of closed loops in turn with
this build: the same faults, on as many processes, from the command's start to its report.
The other baselines load the feeder and build everything anew for each case, in one process. That of a closed
loop also runs every federate to the end, and packs every frame.
MASTER.dss is a large feeder, which is run with and without 300 inverters, by both builds.
"""

import argparse
import csv
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import yaml
from location import on_one_cpu
from threadpoolctl import threadpool_limits

from federates.case.build import open_case
from federates.recorder.record import Record
from federates.runtime.in_process import run_in_process
from feeders.catalogue import load_network
from studies.sweep.draws import draw_fault, live_lines
from studies.sweep.location import LocationCases
from studies.sweep.plan import load_plan
from studies.sweep.protection import OVERTIME, ProtectionCases

CHECKOUT = Path(__file__).resolve().parents[1]
SHIPPED = CHECKOUT / "scenarios" / "studies"
STUDY = """
cases: {cases}
scenario:
  feeder: ieee34
  pmus: {{buses: [800, 828, 832, 840, 848]}}
  dg: [{{bus: 844, kw: 150}}, {{bus: 822, kw: 50}}, {{bus: 860, kw: 100}}]
faults: {{resistance: {{low: 0.1, high: 200}}}}
tap_error: 1
"""
LOOPS = """
kind: protection
cases: {cases}
scenario:
  feeder: ieee34
  duration: 8
  pmus: {{buses: [800, 828, 832, 840, 848]}}
  dg:
    - {{bus: 824, kw: 500, type: synchronous, grounding: solid}}
    - {{bus: 848, kw: 500, type: synchronous, grounding: solid}}
  dg_share: 0.5
  protection: {{coordinated: true, scheme: {scheme}}}
faults: {{resistance: {{low: 0.1, high: 100}}}}
"""
ONLY_FAULTS = "no_fault_loads: []"  # the first release has no runs without a fault, nor this key
TURNS = 7  # of the runs with and without inverters
FAULT_COLUMNS = ("line", "position", "type", "phases", "resistance")


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    peak_mb: float  # of all its processes together
    faults: list[list[str]]  # of a study's cases

    def __str__(self) -> str:
        return f"{self.seconds:7.1f} s {self.cpu_seconds:7.1f} CPU s {self.peak_mb:6.0f} MB"


def cost_of(file: Path, jobs: int | None, checkout: Path = CHECKOUT) -> Cost:
    """That of the whole command, from its start to its report. With no `jobs`, `file` is a scenario."""
    with tempfile.TemporaryDirectory() as out:
        command_words = ["study", "--jobs", str(jobs)] if jobs else ["run", "--in-process"]
        words = [sys.executable, "-m", "runner", *command_words, str(file), "--out", out]
        started, before, peak = time.perf_counter(), os.times(), 0
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        command = psutil.Popen(words, stdout=subprocess.DEVNULL, cwd=checkout, env=environment)
        while command.poll() is None:
            with suppress(psutil.Error):
                peak = max(
                    peak, sum(p.memory_info().rss for p in (command, *command.children(recursive=True)))
                )
            time.sleep(0.1)
        seconds = time.perf_counter() - started
        table = Path(out, "cases.csv").read_text(encoding="utf-8") if jobs and not command.returncode else ""
        if command.returncode or ",failed," in table:
            raise SystemExit(f"{file} did not run cleanly in {checkout}")
    cpu_seconds = sum(os.times()[2:4]) - sum(before[2:4])
    faults = sorted([row[name] for name in FAULT_COLUMNS] for row in csv.DictReader(table.splitlines()))
    return Cost(seconds, cpu_seconds, peak / 1e6, faults)


def time_loops(study: Path, scheme: str, cases: int, jobs: int, baseline: Path | None) -> None:
    def timed(name: str, checkout: Path, keys: str) -> Cost:
        study.write_text(LOOPS.format(scheme=scheme, cases=cases) + keys)
        cost = cost_of(study, jobs, checkout)
        print(f"{cases:6} {name:16} {cost} {cases / cost.seconds:7.1f} loops/s", flush=True)
        return cost

    earlier = baseline and timed("the baseline", baseline, "")
    own = timed(scheme, CHECKOUT, ONLY_FAULTS)
    if earlier:
        if earlier.faults != own.faults:
            raise SystemExit("the baseline drew other faults, so its rate cannot be compared")
        by_clock, by_cpu = earlier.seconds / own.seconds, earlier.cpu_seconds / own.cpu_seconds
        print(f"{'':6} {by_clock:.2f} times the baseline's rate, and {by_cpu:.2f} times by CPU time")


def baseline_rate(study: Path, count: int = 30) -> float:
    recipe = load_plan(study).recipes[0]
    started = time.perf_counter()
    with threadpool_limits(1):
        for index in range(count):
            with closing(LocationCases(recipe.scenario)) as cases:
                cases.run(recipe, *draw_fault(recipe.terms.faults, recipe.lines, 0, recipe.part, index))
    return count / (time.perf_counter() - started)


def compare_loops(study: Path, count: int) -> str:
    """The CPU time of a study's closed loops and of the same cases as whole runs, and how many agree."""
    recipe, ours, whole, equal = load_plan(study).recipes[0], 0.0, 0.0, 0
    with threadpool_limits(1), closing(ProtectionCases(recipe.scenario)) as cases:
        for index in range(count):
            started = time.process_time()
            case = cases.case_of(recipe, *recipe.draw(index))
            record = cases.loop(case)
            between = time.process_time()
            with closing(open_case(case.scenario)) as fresh:
                expected = run_in_process(fresh, with_frames=False, overtime=OVERTIME)
            ours, whole = ours + between - started, whole + time.process_time() - between
            equal += _deeds(record) == _deeds(expected)
    costs = f"{1e3 * ours / count:.0f} CPU ms a loop, and {1e3 * whole / count:.0f} as a whole run"
    return f"{costs}; equal events in {equal} of {count}"


def _deeds(record: Record) -> list[tuple[float, str, str]]:
    return [(event.time, event.source, event.kind) for event in record.events if event.source != "locator"]


def compare_inverters(master: Path, folder: Path, baseline: Path | None, count: int = 300) -> None:
    """A ground fault that most of the feeder feels, and that leaves most of the inverters in an island."""
    network, chance = load_network(master), random.Random(0)
    lines = [network.lines[name] for name in live_lines(network, primary=True)]
    trunk = [line for line in lines if line.phases == "abc" and not line.is_jumper]
    scenario = {
        "feeder": str(master.resolve()),
        "pmus": {"buses": sorted({line.buses[0] for line in chance.sample(trunk, 6)})},
        "faults": [{"line": trunk[len(trunk) // 3].name, "resistance": 2}],
    }
    units = [{"bus": line.buses[1], "kw": 10} for line in chance.sample(lines, count)]
    files = folder / "without.yaml", folder / "with.yaml"
    for file, dg in zip(files, ([], units), strict=True):
        file.write_text(yaml.safe_dump(scenario | {"dg": dg}))
    for name, checkout in (("the baseline", baseline), ("this build", CHECKOUT)):
        if checkout:
            with on_one_cpu():
                turns = [[cost_of(f, None, checkout).cpu_seconds for f in files] for _ in range(TURNS)]
            without, with_them = map(statistics.mean, zip(*turns, strict=True))
            print(
                f"{name}: {without:.1f} CPU s, and {with_them:.1f} with {count} inverters, "
                f"which is {with_them / without:.2f} times as much",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=1000, help="location cases in the smaller run")
    parser.add_argument("--loops", type=int, default=32, help="closed loops in the smaller run")
    parser.add_argument("--feeder", type=Path, help="a large feeder's master file")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--shipped", action="store_true", help="time the shipped studies too")
    parser.add_argument("--baseline", type=Path, metavar="CHECKOUT", help="an earlier release")
    parser.add_argument(
        "--schemes", nargs="+", default=["overcurrent", "locator"], help="of the closed loops"
    )
    options = parser.parse_args()
    baseline = options.baseline and options.baseline.resolve()
    if baseline and not (baseline / "runner.py").is_file():
        parser.error(f"{options.baseline} is no checkout: it has no runner.py")
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder, "study.yaml")
        for scheme in options.schemes if options.loops else ():
            for cases in (options.loops, 10 * options.loops):
                time_loops(study, scheme, cases, options.jobs, baseline)
            print(f"{scheme}: {compare_loops(study, options.loops)}", flush=True)
        for cases in (options.cases, 10 * options.cases) if options.cases else ():
            study.write_text(STUDY.format(cases=cases))
            cost = cost_of(study, options.jobs)
            print(f"{cases:6} location cases   {cost} {cases / cost.seconds:7.1f} cases/s", flush=True)
        if options.cases:
            print(f"Baseline, one process: {baseline_rate(study):.1f} location cases/s")
        if options.feeder:
            compare_inverters(options.feeder, Path(folder), baseline)
    for study in sorted(SHIPPED.glob("*.yaml")) if options.shipped else ():
        print(f"{study.name:23} {cost_of(study, options.jobs)}", flush=True)


if __name__ == "__main__":
    main()
