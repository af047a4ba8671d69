"""One run of a scenario, from its file to its results folder."""

import logging
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import ExitStack, closing
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from federates.runtime.background import in_background
from federates.runtime.live import Live
from federates.runtime.results_folder import claim, default_folder, write_rendezvous
from federates.runtime.startup_watch import StartupWatch
from federates.runtime.supervisor import Supervisor
from federates.runtime.supervisor_link import Address
from studies.live.audience import Audience, attending

# Heavy imports wait inside the functions, so that the supervisor listens from the first moments.
if TYPE_CHECKING:
    from federates.case.build import Case
    from federates.recorder.federate import Listener
    from federates.recorder.record import Record
    from scenarios.document import Source
    from scenarios.schema import Scenario
    from studies.single.conclusion import Conclusion


def run_scenario(
    source: "Source",
    out: Path,
    may_move: bool,
    in_process: bool | None,
    live: Live | None,
    listen: Address,
    audience: Audience,
) -> "Conclusion":
    """Run with federates of our own starting. With `may_move`, a busy `out` gives way to another.

    With `in_process` None, it is over HELICS unless an outside relay is to be kept pace with.
    """
    with closing(_load(source)) as case:
        if in_process is None:
            in_process = bool(
                live and live.has_outside_relay(case.scenario) and not case.scenario.federation.external
            )
        _refuse_misfits(case.scenario, in_process, live)
        with attending(case, audience) as listeners, claim(out, may_move) as folder:
            if in_process:
                from studies.single.conclusion import conclude

                return conclude(folder, case, _record_in_process(case, folder, live, listeners))

            from federates.runtime.processes import Processes

            path = case.scenario.origin.path
            with closing(Processes(folder / "federates.log")) as processes, ExitStack() as resources:
                with Supervisor(path, listen) as supervisor:
                    processes.start(case.scenario, f"{supervisor.own_host}:{supervisor.port}", live)
                    record = _record(
                        case,
                        folder,
                        supervisor,
                        listeners,
                        resources,
                        lambda: processes.check(supervisor.roles),
                    )
                from studies.single.conclusion import conclude

                return conclude(folder, case, record)


def _record_in_process(
    case: "Case", folder: Path, live: Live | None, listeners: "list[Listener]"
) -> "Record":
    from federates.runtime.in_process import run_in_process
    from studies.single.outputs import recording

    with recording(case, folder) as writers:
        if live and live.has_outside_relay(case.scenario):
            from federates.runtime.outside_loop import run_with_outside_relay

            return run_with_outside_relay(case, live, writers, listeners)
        return run_in_process(case, writers=writers, listeners=listeners, live=live)


def _record(
    case: "Case",
    folder: Path,
    supervisor: Supervisor,
    listeners: "list[Listener]",
    resources: ExitStack,
    check: Callable[[], None],
) -> "Record":
    """Conduct a run over HELICS. Its conclusion is prepared meanwhile, as a run leaves a CPU idle."""
    supervisor.during(
        lambda: import_module("federates.runtime.broker"), check
    )  # a federate may die meanwhile
    from federates.runtime.broker import conduct
    from studies.single.outputs import recording

    loading: list[Future[None]] = []

    def load_at_first_frame(frame: object) -> None:
        if not loading:
            loading.append(in_background(lambda: _prepare_conclusion(case)))

    with recording(case, folder) as writers:
        record = conduct(case, supervisor, [*writers, load_at_first_frame], listeners, resources, check)
    wait(loading)
    return record


def _prepare_conclusion(case: "Case") -> None:
    import_module("studies.single.conclusion")
    from studies.report.page import compile_templates

    compile_templates("run.html", "page.html", "parts.html", "style.css")
    _ = case.utility.device_settings


def _load(source: "Source") -> "Case":
    from federates.case.build import load_case

    case = load_case(source)
    for warning in case.engine.warnings:
        logging.getLogger(__name__).warning("%s", warning)
    return case


def _refuse_misfits(scenario: "Scenario", in_process: bool, live: Live | None) -> None:
    from scenarios.document import Mistake, ScenarioError

    keys, interface = ("protection", "iec61850"), live and live.interface
    if interface and not scenario.protection.iec61850:
        message = "is required for --interface; it says which devices the outside relays work"
    elif interface and not in_process:
        message = "outside relays are met in one process only, with no --helics, --listen or external role"
    elif interface and find_spec("open61850") is None:
        message = "needs open61850: install faultgraph with its `iec61850` extra"
    elif in_process and scenario.federation.external:
        keys = ("federation", "external")
        message = "other programs can only take part over HELICS; leave out --in-process"
    elif live and "pmu" in scenario.federation.external:
        keys = ("federation", "external")
        message = "the pmu federate keeps real time; give --realtime or --serve to that one"
    else:
        return
    raise ScenarioError(scenario.origin, [Mistake(keys, message)])


def host_scenario(path: Path, listen: Address, audience: Audience) -> str:
    """Be the broker and the recorder for federates that someone else starts, and return the summary."""
    with claim(default_folder(path)) as folder, Supervisor(path, listen) as supervisor:
        write_rendezvous(folder, supervisor.own_host, supervisor.port)
        check = StartupWatch(supervisor).check
        with closing(supervisor.during(lambda: _load(path), check)) as case, ExitStack() as resources:
            with attending(case, audience) as listeners:
                record = _record(case, folder, supervisor, listeners, resources, check)
            from studies.single.conclusion import conclude

            return f"{conclude(folder, case, record).summary}Results are in {folder}"
