"""One federate in a process of its own: under our supervisor, or as a guest of someone else's broker."""

from collections.abc import Callable
from concurrent.futures import wait
from contextlib import ExitStack, closing
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from federates.federate import Federate
from federates.runtime.affinity import claim_cpu
from federates.runtime.background import in_background
from federates.runtime.failure import blaming
from federates.runtime.live import Live
from federates.runtime.results_folder import default_folder, read_rendezvous
from federates.runtime.supervisor_link import Address, SupervisorLink, connect, send

# The link to the supervisor is up before anything heavy is imported.
if TYPE_CHECKING:
    from federates.case.briefing import Briefing
    from federates.messages import Mail


class _Around:
    """A federate, with `step` in the place of its own."""

    def __init__(self, federate: Federate, step: Callable[[float, "Mail"], "Mail"]) -> None:
        self.inputs, self.outputs, self._step = federate.inputs, federate.outputs, step

    def step(self, time: float, inputs: "Mail") -> "Mail":
        return self._step(time, inputs)


def _brief(role: str, scenario: Path, link: SupervisorLink, resources: ExitStack) -> "Briefing":
    """Only the grid needs an engine. The others take the supervisor's model if they can."""
    from federates.runtime.handover import collect
    from federates.runtime.roles import HEAVY_MODULES

    for name in HEAVY_MODULES.get(role, ()):
        import_module(name)
    if role != "grid" and (briefing := collect(link.welcome.get("briefing"))):
        return briefing

    from federates.case.build import load_case

    try:
        case = load_case(scenario)
    except Exception:
        _ = link.welcome  # a mistake in the scenario is the supervisor's to tell, once
        raise
    if role == "grid":
        resources.callback(case.close)
    else:
        case.close()
    return case


def take_part(role: str, scenario: Path, supervisor: Address | None, live: Live | None) -> None:
    """Play a role in a run of ours. With no address, the results folder tells where the supervisor is."""

    def startup_limit() -> float:
        from scenarios.loading import load_scenario

        return load_scenario(scenario).federation.startup_limit

    connection = connect(lambda: supervisor or read_rendezvous(default_folder(scenario)), startup_limit)
    host = connection.getpeername()[0]
    with SupervisorLink(connection, role, scenario) as link, ExitStack() as resources:
        from federates.runtime.helics_driver import Meeting, buffer_size, join, play
        from federates.runtime.ring import InRing
        from federates.runtime.roles import build

        case = _brief(role, scenario, link, resources)
        federation, buffer = case.scenario.federation, buffer_size(case.utility)

        def meeting() -> Meeting:
            return Meeting(link.welcome["core"], host, link.welcome["port"], federation.startup_limit, buffer)

        joining = in_background(lambda: join(role, meeting()))
        federate = build(role, case, resources, live, external_grid="grid" in federation.external)
        cpu = None
        if not federation.external:
            federate = InRing(role, federate)
            cpu = resources.enter_context(claim_cpu()) if role == "grid" else None

        def step(time: float, inputs: "Mail") -> "Mail":
            link.busy = True
            if time == 0 and cpu is not None:  # by now every process has all its threads
                send(connection, cpu=cpu)
            outputs = federate.step(time, inputs)
            link.busy = False
            return outputs

        link.busy = False
        play(joining.result(), _Around(federate, step), case.steps, case.utility.steps_per_second)


def visit(role: str, scenario: Path, broker: Address, live: Live | None, show: Callable[[str], None]) -> None:
    """Play a role in someone else's federation. `show` gets each of the role's reports, as JSON."""
    from federates.case.build import load_case
    from federates.messages import REPORT
    from federates.runtime.helics_driver import Meeting, buffer_size, join, play
    from federates.runtime.roles import build

    with closing(load_case(scenario)) as case, ExitStack() as resources, blaming(role):
        federation = case.scenario.federation
        federate = build(role, case, resources, live, external_grid=True)

        def step(time: float, inputs: "Mail") -> "Mail":
            outputs = federate.step(time, inputs)
            if report := REPORT.among(outputs):
                show(REPORT.encode(report))
            return outputs

        meeting = Meeting(
            federation.core or "zmq", *broker, federation.startup_limit, buffer_size(case.utility)
        )
        rate = case.utility.steps_per_second
        stoppers: list[Callable[[str], None]] = []
        playing = in_background(
            lambda: play(join(role, meeting), _Around(federate, step), case.steps, rate, stoppers.append)
        )
        try:
            while not playing.done():
                wait([playing], 0.1)
        except KeyboardInterrupt:
            for stop in stoppers:
                stop(f"the {role} federate was interrupted")
                wait([playing], 1)
            raise
        playing.result()
