"""How fast a study runs, and whether its memory grows with its size.

    python benchmarks/sweeps.py [--cases N] [--jobs N] [--shipped]

The baseline loads the feeder and builds the locator anew for each case, in one process.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
from threadpoolctl import threadpool_limits

from studies.sweep.draws import draw_fault
from studies.sweep.location import LocationCases
from studies.sweep.plan import load_plan

SHIPPED = Path(__file__).parent.parent / "scenarios" / "studies"
STUDY = """
kind: {kind}
cases: {cases}
scenario:
  feeder: ieee34
  duration: 1.0
  pmus: {{buses: [800, 828, 832, 840, 848]}}
  dg: [{{bus: 844, kw: 150}}, {{bus: 822, kw: 50}}, {{bus: 860, kw: 100}}]
faults: {{resistance: {{low: 0.1, high: 200}}}}
tap_error: 1
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    peak_mb: float  # of all its processes together

    def __str__(self) -> str:
        return f"{self.seconds:7.1f} s {self.cpu_seconds:7.1f} CPU s {self.peak_mb:6.0f} MB"


def cost_of(study: Path, jobs: int) -> Cost:
    """That of the whole command, from its start to its report."""
    with tempfile.TemporaryDirectory() as out:
        words = [sys.executable, "-m", "runner", "study", str(study), "--out", out, "--jobs", str(jobs)]
        started, before, peak = time.perf_counter(), os.times(), 0
        command = psutil.Popen(words, stdout=subprocess.DEVNULL)
        while command.poll() is None:
            with suppress(psutil.Error):
                peak = max(
                    peak, sum(p.memory_info().rss for p in (command, *command.children(recursive=True)))
                )
            time.sleep(0.1)
        if command.returncode or ",failed," in Path(out, "cases.csv").read_text(encoding="utf-8"):
            raise SystemExit(f"{study} did not run cleanly")
    cpu_seconds = sum(os.times()[2:4]) - sum(before[2:4])
    return Cost(time.perf_counter() - started, cpu_seconds, peak / 1e6)


def baseline_rate(study: Path, count: int = 30) -> float:
    recipe = load_plan(study).recipes[0]
    started = time.perf_counter()
    with threadpool_limits(1):
        for index in range(count):
            with closing(LocationCases(recipe.scenario)) as cases:
                cases.run(recipe, *draw_fault(recipe.terms.faults, recipe.lines, 0, recipe.part, index))
    return count / (time.perf_counter() - started)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=1000, help="location cases in the smaller run")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--shipped", action="store_true", help="time the shipped studies too")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder, "study.yaml")
        for kind, count in (
            ("protection", max(options.cases // 50, options.jobs)),
            ("location", options.cases),
        ):
            for cases in (count, 10 * count):
                study.write_text(STUDY.format(kind=kind, cases=cases))
                cost = cost_of(study, options.jobs)
                print(f"{cases:6} {kind:10} cases {cost} {cases / cost.seconds:7.1f} cases/s", flush=True)
        print(f"Baseline, one process: {baseline_rate(study):.1f} location cases/s")
    for study in sorted(SHIPPED.glob("*.yaml")) if options.shipped else ():
        print(f"{study.name:23} {cost_of(study, options.jobs)}", flush=True)


if __name__ == "__main__":
    main()
