"""What `check` and `place` say of a scenario, before anything is run."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import groupby

from rich import box
from rich.console import Console, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from federates.case.build import Case
from federates.case.utility import Utility
from federates.protection.settings.table import AUTOMATIC, SettingsRow, settings_table
from locator.placement.resolution import Resolution
from locator.placement.search import Placement
from locator.zones.partition import cut_network
from locator.zones.zone import Zone
from scenarios.schema import Scenario

_MOST_NAMES, _MOST_ROWS = 14, 40


@dataclass(frozen=True)
class Overview:
    scenario: Scenario
    utility: Utility
    zones: dict[str, list[str]]  # with their lines
    upstream: list[str]  # the lines before the first μPMU
    look_alikes: list[list[str]]
    expected_share: float
    field_look_alikes: list[list[str]]  # on a feeder in service
    field_share: float
    devices: list[SettingsRow]


def overview_of(case: Case) -> Overview:
    utility, network = case.utility, case.utility.normal_network
    if not utility.pmu_buses:
        return Overview(case.scenario, utility, {}, [], [], 0.0, [], 0.0, settings_table(utility))
    zones = [Zone(piece, network, utility.channels, ()) for piece in cut_network(network, utility.channels)]
    resolution, in_service = (Resolution(network, utility.locator, each) for each in (False, True))
    return Overview(
        case.scenario,
        utility,
        {zone.name: [line.name for line in zone.lines] for zone in zones if zone.lines},
        [line.name for zone in zones if zone.piece.sources for line in zone.lines if not line.is_jumper],
        [list(group) for group in resolution.alike(utility.pmu_buses)],
        resolution.expected_share(utility.pmu_buses),
        in_service.alike(utility.pmu_buses),
        in_service.expected_share(utility.pmu_buses),
        settings_table(utility),
    )


@dataclass(frozen=True)
class _Lister:
    """Shortens long lists, unless asked for everything."""

    is_full: bool

    def names(self, names: Sequence[str]) -> str:
        if self.is_full or len(names) <= _MOST_NAMES:
            return ", ".join(names)
        return f"{', '.join(names[:_MOST_NAMES])} and {len(names) - _MOST_NAMES} more"

    def table(self, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> RenderableType:
        rows = list(rows)
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, caption_justify="left")
        for heading in headings:
            table.add_column(heading, overflow="fold")
        for row in rows if self.is_full else rows[:_MOST_ROWS]:
            table.add_row(*map(Text, row))
        if not self.is_full and len(rows) > _MOST_ROWS:
            table.caption = f"and {len(rows) - _MOST_ROWS} more; --all shows them"
        return Padding(table, (0, 0, 1, 2), expand=False)


def _rendered(parts: Iterable[RenderableType]) -> str:
    console = Console(markup=False, highlight=False, emoji=False, color_system=None, force_jupyter=False)
    if not console.is_terminal:
        console.width = 160
    with console.capture() as capture:
        for part in parts:
            console.print(part)
    return "\n".join(line.rstrip() for line in capture.get().splitlines())


def describe(overview: Overview, is_full: bool) -> str:
    return _rendered(_sections(overview, _Lister(is_full)))


def _sections(overview: Overview, lister: _Lister) -> Iterator[RenderableType]:
    scenario, utility = overview.scenario, overview.utility
    network = utility.normal_network
    load, dg = (sum(part.power.real for part in parts) / 1e3 for parts in (network.loads, network.generators))
    yield f"{scenario.origin.path} is valid."
    yield (
        f"{scenario.feeder}: {len(network.base_volts)} buses, {len(network.lines)} lines, "
        f"{network.frequency:g} Hz, {load:.0f} kW of load, {dg:.0f} kW of DG\n"
    )
    if utility.pmu_buses:
        yield from _location(overview, lister)
    else:
        yield "There are no μPMUs, and so there is no locator.\n"
    yield from _devices(utility, overview.devices, lister)


def _location(overview: Overview, lister: _Lister) -> Iterator[RenderableType]:
    utility = overview.utility
    yield f"Channels: {len(utility.channels)}, at {utility.rate} frames/s"
    yield lister.table(("μPMU", "Channels"), _channel_rows(utility))

    yield "Zones"
    rows = [(name, str(len(lines)), lister.names(lines)) for name, lines in overview.zones.items()]
    yield lister.table(("Zone", "Count", "Lines"), rows)
    if upstream := overview.upstream:
        yield (
            f"No μPMU measures the current into {lister.names(upstream)}: a fault there and a sag from "
            "upstream may pass for each other. Put a μPMU at the feeder's head.\n"
        )

    for where, groups in (
        ("", overview.look_alikes),
        (" on a feeder in service", overview.field_look_alikes),
    ):
        yield f"Lines that cannot be told apart{where}{'' if groups else ': none'}"
        if groups:
            yield lister.table(("Count", "Lines"), ((str(len(each)), lister.names(each)) for each in groups))
    yield (
        f"Expected share of exact answers: about {overview.expected_share:.0%}, and "
        f"{overview.field_share:.0%} on a feeder in service, for faults of 0.1 to 50 Ω on any line\n"
    )


def _channel_rows(utility: Utility) -> Iterator[tuple[str, str]]:
    for bus, channels in groupby(utility.channels, key=lambda channel: channel.bus):
        sets = groupby(channels, key=lambda channel: channel.name.rpartition(":")[0])
        yield bus, "  ".join(f"{name}:{''.join(channel.phase for channel in own)}" for name, own in sets)


def _devices(utility: Utility, rows: list[SettingsRow], lister: _Lister) -> Iterator[RenderableType]:
    has_dg = bool(utility.network.generators)
    yield f"Protection: scheme {utility.protection.scheme}; {AUTOMATIC} marks a setting that was worked out"
    yield lister.table(
        (
            "Device",
            "Type",
            "Place",
            "Phase",
            "Ground",
            "Operation",
            "Load (A)",
            *["With DG (A)"] * has_dg,
            "Faults (A)",
        ),
        (
            (
                *(row.name, row.type, row.place, row.phase, row.ground, row.operation, f"{row.load:.0f}"),
                *[f"{row.with_dg:.0f}"] * has_dg,
                "" if row.least_fault is None else f"{row.least_fault:.0f} to {row.most_fault:.0f}",
            )
            for row in rows
        ),
    )
    if defaults := [row.name for row in rows if row.is_default]:
        yield f"Placed by default, and perhaps not on the real feeder: {lister.names(defaults)}."
    yield from (f"Warning: {row.name} {row.warning}." for row in rows if row.warning)


def describe_placement(placement: Placement, as_json: bool) -> str:
    if as_json:
        return json.dumps({"buses": placement.buses, **asdict(placement)})
    rows = [
        (str(number), each.bus, f"{each.share:.1%}", f"{100 * each.gain:+.1f}", f"{each.field_share:.1%}")
        for number, each in enumerate(placement.added, start=len(placement.fitted) + 1)
    ]
    parts: list[RenderableType] = []
    if placement.fitted:
        parts.append(
            f"Fitted: {', '.join(placement.fitted)}; {placement.fitted_share:.1%} exact answers expected, "
            f"and {placement.fitted_field_share:.1%} on a feeder in service"
        )
    if rows:
        parts.append(
            _Lister(True).table(("μPMU", "Bus", "Expected exact", "Gain (points)", "In service"), rows)
        )
    else:
        parts.append("There is none to add: raise --count, or start again with --anew.")
    return f"{_rendered(parts)}\nbuses: [{', '.join(placement.buses)}]"
