"""Builds the federate that plays a role. Each imports only what its own role needs."""

from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, cast

from federates import messages as topics
from federates.case.briefing import Briefing
from federates.case.utility import Utility
from federates.delay import WithLateStatus
from federates.federate import Federate
from federates.runtime.absent import Absent
from federates.runtime.live import Live
from federates.wall_clock import WallClock
from scenarios.protection import SCHEMES

if TYPE_CHECKING:
    from federates.case.build import Case
    from locator import Locator

# What takes long to import, and can be imported before the scenario is known.
HEAVY_MODULES = {
    "pmu": ("federates.pmu.federate", "federates.pmu.realtime"),
    "locator": ("locator.stream",),
    "protection": ("federates.protection.federate", "federates.protection.settings.coordination"),
}


def build(
    role: str, case: Briefing, resources: ExitStack, live: Live | None = None, external_grid: bool = False
) -> Federate:
    """The grid needs a whole `Case`. `resources` takes what has to be closed after the run.

    The last two arguments concern only `pmu`.
    """
    if role == "grid":
        from federates.grid import Grid

        return Grid(cast("Case", case))
    if role == "pmu":
        return pmu_role(case, resources, live, external_grid)
    if role == "dg":
        from federates.dg.federate import DgFleet

        return DgFleet(case.utility)
    if role == "locator" and not case.utility.pmu_buses:
        return Absent((topics.FRAMES, topics.SWITCHES), (topics.REPORT, topics.EVENTS["locator"]))
    if role == "locator":
        return locator_role(case.utility)
    from federates.protection.federate import ProtectionFederate

    return resources.enter_context(closing(ProtectionFederate(case.utility)))


def locator_role(utility: Utility, locator: "Locator | None" = None, is_joined: bool = False) -> Federate:
    from federates.locator import LocatorFederate

    federate, seconds = LocatorFederate(utility, locator, is_joined), utility.protection.status_delay
    return WithLateStatus(federate, seconds) if seconds else federate


def pmu_role(
    case: Briefing,
    resources: ExitStack,
    live: Live | None,
    external_grid: bool = False,
    clock: WallClock | None = None,
) -> Federate:
    from federates.case.channel_map import column_maps
    from federates.pmu.external_grid import Mapped
    from federates.pmu.federate import Pmu, stream_encoder
    from federates.pmu.realtime import LEAD, FrameQueue, Paced
    from synchrophasors.c37118.server import StreamServer

    scenario, utility, server = case.scenario, case.utility, None
    if live and live.port is not None:
        case.require_pmus("a stream")
        encoder = stream_encoder(utility, scenario.pmus, live.id_code)
        server = resources.enter_context(StreamServer(encoder, live.port, live.host, udp=live.udp))
    protection = scenario.protection
    # A foreign federate, a Modbus client or a user's own scheme may be tied to the outside world.
    is_closed = not (
        external_grid or scenario.federation.external or protection.modbus or protection.scheme not in SCHEMES
    )
    clock = clock or WallClock(LEAD if server and is_closed else 0.0)
    frame_queue = FrameQueue(server, 1 / utility.rate, clock.lead)
    pmu: Federate = Absent(Pmu.inputs, Pmu.outputs)
    if utility.pmu_buses:
        publish, grid = frame_queue.publish if server else None, scenario.grid
        pmu = Pmu(utility, scenario.pmus, scenario.seed, grid.frequency_offset, publish, grid.conditions)
    if external_grid and scenario.federation.publications:
        pmu = Mapped(pmu, column_maps(scenario.federation.publications, utility.network, utility.channels))
    return Paced(pmu, (case.steps - 1) / utility.steps_per_second, frame_queue, clock) if live else pmu
