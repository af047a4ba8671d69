"""The locator's speed beside an earlier build's and one OpenDSS fault solve per line, and on healthy frames.

    python benchmarks/location.py [--baseline CHECKOUT] [--large MASTER.dss [--buses BUS ...]]

CHECKOUT is an earlier release, as from `git worktree add`. The two builds take turns on the same frames.
MASTER.dss is a large feeder, such as the IEEE 8500-node one. Without BUS, it gets eight μPMUs by `place`.
"""

import argparse
import os
import pickle
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from federates.case.build import Case, open_case
from federates.pmu.noise import Errors
from federates.runtime.affinity import claim_cpu, move_to
from feeders import load_network
from feeders.engine import Fault
from locator import Settings
from locator.placement.search import place
from scenarios.schema import Scenario
from scenarios.study import Faults
from studies.sweep.draws import draw_fault, faultable_lines
from studies.sweep.fault_snapshots import FaultSnapshots
from synchrophasors import Frame

LAYOUTS = {
    "ieee34": ([800, 828, 832, 840, 848], {816: 100, 854: 100, 844: 150, 860: 100}),
    "ieee123": ([149, 13, 67, 83, 300, 18, 250, 151], dict.fromkeys([25, 47, 57, 78, 105], 200)),
}
FAULTS = Faults.model_validate({"resistance": {"low": 0.1, "high": 50}})
SAMPLED_LINES = 20
PAPER_SHARE = 10  # the paper's method is slow, and gets one case in so many
CHECKOUT = Path(__file__).resolve().parents[1]


class Build:
    """A checkout's locator, in a process of its own. `location_timer.py` has what it can be asked."""

    def __init__(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdin and process.stdout
        self._requests, self._answers = process.stdin, process.stdout

    def ask(self, name: str, *arguments: object) -> Any:
        pickle.dump((name, arguments), self._requests)
        self._requests.flush()
        try:
            return pickle.load(self._answers)
        except EOFError:
            raise SystemExit(f"a build failed in `{name}`, with the error above") from None


@contextmanager
def running(checkout: Path) -> Iterator[Build]:
    command = [sys.executable, CHECKOUT / "benchmarks" / "location_timer.py"]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment) as process:
        yield Build(process)


@contextmanager
def on_one_cpu() -> Iterator[None]:
    """This process and those that it starts. Two virtual cores can differ in speed by a third."""
    with claim_cpu() as cpu, ExitStack() as stack:
        if cpu is not None:
            stack.callback(move_to(cpu))
        yield


def scenario_on(feeder: str, buses: Sequence[object], dg: dict[int, int]) -> dict[str, Any]:
    units = [{"bus": bus, "kw": kw} for bus, kw in dg.items()]
    return {"feeder": feeder, "pmus": {"buses": list(buses)}, "dg": units}


def plain(frames: Sequence[Frame]) -> list[tuple[float, Any]]:
    return [(frame.time, frame.values) for frame in frames]


def one_solve_per_line_ms(case: Case) -> float:
    """Only striking and solving are timed, on a sample of the lines, and scaled to all."""
    lines, spent = list(case.utility.network.lines.values()), []
    for line in lines[:: len(lines) // SAMPLED_LINES + 1]:
        case.engine.place_faults([Fault(line.name, 0.5, "LG", line.phases[0], 5.0)])
        case.engine.solve()
        started = time.process_time()
        case.engine.set_fault(0, True)
        case.engine.solve()
        spent.append(time.process_time() - started)
    return 1e3 * statistics.mean(spent) * len(lines)


def drawn_cases(case: Case, count: int) -> list[tuple[str, list[Any]]]:
    """Faults on primary lines: each one's line, and its frames before and during."""
    network, snapshots = case.utility.network, FaultSnapshots(case)
    lines = faultable_lines(FAULTS, network, case.utility.pmu_buses, [])
    primary = {name: p for name, p in lines.items() if network.base_volts[network.lines[name].buses[0]] > 1e3}
    faults = [draw_fault(FAULTS, primary, 0, "speed", index) for index in range(count)]
    return [
        (fault.line, [*map(plain, snapshots.frames(snapshots.shoot(fault, seed, 1), seed, 60, 6))])
        for fault, seed in faults
    ]


def locate(builds: dict[str, Build], cases: list[tuple[str, list[Any]]]) -> dict[str, float]:
    """Prints each build's times and accuracy, and returns its median time."""
    answers = [[build.ask("locate", *frames) for build in builds.values()] for _, frames in cases]
    medians = {}
    for name, own in zip(builds, zip(*answers, strict=True), strict=True):
        spent, found = zip(*own, strict=True)
        exact = sum(lines[:1] == [line] for lines, (line, _) in zip(found, cases, strict=True))
        among = sum(line in lines for lines, (line, _) in zip(found, cases, strict=True))
        medians[name] = statistics.median(spent)
        print(
            f"  {name}: median {medians[name]:.2f} ms, p95 {np.percentile(spent, 95):.2f} ms; "
            f"of {len(cases)}, {exact} exact, {among} among the candidates"
        )
    return medians


def watch(builds: dict[str, Build], case: Case, minutes: int) -> None:
    utility, line = case.utility, next(iter(case.utility.network.lines.values()))
    healthy = FaultSnapshots(case).shoot(Fault(line.name, 0.5, "LG", line.phases[0], 1e6), seed=0).before
    errors, answers = Errors(case.scenario.pmus.noise, utility.channels, 0), []
    for start in range(0, 60 * minutes, 10):
        times = start + np.arange(10 * utility.rate) / utility.rate
        # The frequency wanders by 0.05 Hz.
        values = errors.measure(np.outer(np.exp(6j * np.sin(times / 20)), healthy))
        rows = list(zip(times.tolist(), values, strict=True))
        answers.append([build.ask("watch", rows) for build in builds.values()])
    for name, (spent, alarms) in zip(builds, np.transpose(answers, (1, 2, 0)), strict=True):
        print(f"  {name}: {spent.mean():.3f} ms a healthy frame; {alarms.sum():.0f} alarms in {minutes} min")


def measure(scenario: dict[str, Any], checkouts: dict[str, Path], count: int, minutes: int) -> None:
    print(Path(scenario["feeder"]).name)
    with closing(open_case(Scenario.model_validate(scenario))) as case, ExitStack() as stack:
        builds = {name: stack.enter_context(running(path)) for name, path in checkouts.items()}
        for name, build in builds.items():
            channels, ready, megabytes = build.ask("open", scenario)
            if channels != [channel.name for channel in case.utility.channels]:
                raise SystemExit(f"{name} has other channels, and cannot be given the same frames")
            print(f"  {name}: ready in {ready / 1e3:.2f} s, with {megabytes:.0f} MB in the process")
        watch(builds, case, minutes)
        cases = drawn_cases(case, count)
        medians = locate(builds, cases)
        own = medians.pop("this build")
        builds["this build"].ask("use", "paper")
        medians |= locate({"paper": builds["this build"]}, cases[::PAPER_SHARE])
        medians["one fault solve per line"] = one_solve_per_line_ms(case)
    for name, median in medians.items():
        print(f"  {median / own:.2f} times as fast as {name} ({median:.1f} ms)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--baseline", type=Path, metavar="CHECKOUT")
    parser.add_argument("--large", type=Path, metavar="MASTER.dss")
    parser.add_argument("--buses", nargs="+", metavar="BUS")
    parser.add_argument("--cases", type=int, default=200, help="a quarter as many on the large feeder")
    parser.add_argument("--minutes", type=int, default=5, help="of healthy frames")
    arguments = parser.parse_args()
    if arguments.cases < 4 or arguments.minutes < 1:
        parser.error("it takes at least four cases and one minute")
    checkouts = {"this build": CHECKOUT}
    if arguments.baseline:
        if not (arguments.baseline / "locator" / "__init__.py").is_file():
            parser.error(f"{arguments.baseline} is no checkout: it has no locator/")
        checkouts["the baseline"] = arguments.baseline.resolve()
    for feeder, layout in LAYOUTS.items():
        measure(scenario_on(feeder, *layout), checkouts, arguments.cases, arguments.minutes)
    if arguments.large:
        buses = arguments.buses or place(load_network(arguments.large), Settings(), (), 8).buses
        print(f"μPMUs at {' '.join(buses)}")
        scenario = scenario_on(str(arguments.large.resolve()), buses, {})
        measure(scenario, checkouts, arguments.cases // 4, arguments.minutes)


if __name__ == "__main__":
    with threadpool_limits(1), on_one_cpu():
        main()
