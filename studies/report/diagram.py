"""A feeder's one-line diagram, with its lines shaded by any value."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from markupsafe import Markup

from federates.protection.layout import Site
from locator.network import Branch, Network
from studies.report import symbols
from studies.report.labels import LabelSpace
from studies.report.layout import Layout, lay_out, reach
from studies.report.svg import Point, legend, moved, picture, polyline, tag

CROWD = 200  # buses; a larger feeder is drawn without its bus names, and deserves a close-up
_WIDTH, _MOST_HEIGHT, _MARGIN = 1060.0, 720.0, 56.0
_CLOSE_UP_BUSES = 60
_MOST_NAMED = 30  # symbols of one kind that get their names
_SHADES = np.array([(253, 208, 98), (240, 120, 40), (190, 30, 70), (90, 10, 90)])  # ever darker


def percent(share: float) -> str:
    """A share that is not quite 0 or 1 never reads as if it were."""
    if 0 < share < 0.005 or 0.995 <= share < 1:
        return "<1 %" if share < 0.5 else ">99 %"
    return f"{100 * share:.0f} %"


@dataclass(frozen=True)
class Shading:
    """A value for some lines, by name. A line grows darker and wider from `faint` to `strong`.

    `strong` may be the lower of the two. The `labels` strongest lines have their values written.
    """

    meaning: str
    values: Mapping[str, float]
    faint: float = 0.0
    strong: float = 1.0
    text: Callable[[float], str] = percent
    labels: int = 6

    def strength(self, value: float) -> float:
        return min(max((value - self.faint) / (self.strong - self.faint or 1.0), 0.0), 1.0)


@dataclass(frozen=True)
class Spot:
    """A named point on a line, `position` of the way from its first bus."""

    label: str
    line: str
    position: float


@dataclass(frozen=True)
class Overlay:
    """What is drawn on the feeder. Its DG is always shown."""

    pmu_buses: Collection[str] = ()
    shading: Shading | None = None
    devices: Sequence[Site] = ()
    open_points: Mapping[tuple[str, str], str] | None = None  # by default, as in the model
    dg_off: Collection[str] = ()
    dead_lines: Collection[str] = ()
    faults: Sequence[Spot] = ()
    estimates: Sequence[Spot] = ()


@dataclass
class _Sheet:
    """A drawing under way. `keys` collects the legend from what is really drawn."""

    network: Network
    places: dict[str, Point]
    space: LabelSpace
    is_crowded: bool
    keys: dict[str, Markup] = field(default_factory=dict)

    def along(self, line: str, position: float) -> Point:
        (x0, y0), (x1, y1) = (self.places[bus] for bus in self.network.lines[line].buses)
        return x0 + position * (x1 - x0), y0 + position * (y1 - y0)

    def path(self, branch: Branch) -> list[Point]:
        return [self.places[bus] for bus in dict.fromkeys(branch.buses)]

    def stamp(self, place: Point, symbol: Markup, meaning: str, name: str) -> Markup:
        if not self.space.holds(place):
            return Markup()
        self.keys[meaning] = symbol
        self.space.reserve(place, 7)
        return moved(place, tag("title", name), symbol)


def one_line_diagram(title: str, network: Network, overlay: Overlay, around: Sequence[str] = ()) -> Markup:
    """A figure with its title and legend: the whole feeder, or a close-up `around` some lines."""
    layout = lay_out(network)
    buses = list(network.base_volts)
    if around:
        starts = [bus for line in around for bus in network.lines[line].buses]
        buses = list(islice(reach(network, starts), len(starts) + _CLOSE_UP_BUSES))
    places, height = _projected(layout, buses)
    space = LabelSpace(_WIDTH, height)
    in_view = [bus for bus, place in places.items() if space.holds(place)]
    sheet = _Sheet(network, places, space, is_crowded=len(in_view) > CROWD)

    lines = [*_shaded(sheet, overlay.shading), *_branches(sheet, overlay)]
    stamps, names = _equipment(sheet, overlay)
    labels = [space.label(place, text, kind, icon) for place, text, kind, icon in names if space.holds(place)]
    if not sheet.is_crowded:
        dots = "".join(polyline([places[bus]] * 2) for bus in in_view)
        lines.append(tag("path", d=dots, class_="buses"))
        unnamed = [bus for bus in in_view if bus not in overlay.pmu_buses]
        labels += [space.label(places[bus], bus, "quiet", optional=True) for bus in unnamed]
    note = " (schematic: the feeder has no coordinates)" if layout.is_schematic else ""
    keys = legend((symbol, meaning) for meaning, symbol in sheet.keys.items())
    drawing = picture(_WIDTH, height, title, *lines, *labels, *stamps)
    return tag(
        "figure", tag("figcaption", title + note), drawing, keys, _scale(overlay.shading), class_="wide"
    )


def _projected(layout: Layout, buses: Sequence[str]) -> tuple[dict[str, Point], float]:
    """Every bus's place in px, such that `buses` fill the picture; and the picture's height."""
    shown = np.array([layout.places[bus] for bus in buses], dtype=float)
    extent = np.ptp(shown, axis=0)
    room = np.array([_WIDTH, _MOST_HEIGHT]) - 2 * _MARGIN
    factors = room / np.maximum(extent, 1e-9 * (extent.max() or 1.0))
    factors = np.minimum(factors, (160, 60)) if layout.is_schematic else np.full(2, factors.min())
    height = max(float(extent[1] * factors[1]) + 2 * _MARGIN, 180.0)
    centre = (shown.min(axis=0) + shown.max(axis=0)) / 2
    points = (np.array(list(layout.places.values())) - centre) * factors * (1, -1) + (_WIDTH / 2, height / 2)
    return {bus: (x, y) for bus, (x, y) in zip(layout.places, points.tolist(), strict=True)}, height


def _shade(strength: float, data: str, *children: str) -> Markup:
    stops = np.linspace(0, 1, len(_SHADES))
    colour = "#" + "".join(f"{round(np.interp(strength, stops, column)):02x}" for column in _SHADES.T)
    return tag("path", *children, d=data, stroke=colour, stroke_width=5 + 7 * strength, class_="shade")


def _ranked(shading: Shading | None) -> list[tuple[str, float]]:
    """The shaded lines and their values, strongest first."""
    if shading is None:
        return []
    known = [(line, value) for line, value in shading.values.items() if math.isfinite(value)]
    return sorted(known, key=lambda item: -shading.strength(item[1]))


def _shaded(sheet: _Sheet, shading: Shading | None) -> Iterator[Markup]:
    for line, value in reversed(_ranked(shading)):
        path = sheet.path(sheet.network.lines[line])
        if shading and any(map(sheet.space.holds, path)):
            note = tag("title", f"{line}: {shading.text(value)}")
            yield _shade(shading.strength(value), polyline(path), note)


def _scale(shading: Shading | None) -> Markup:
    if shading is None or not shading.values:
        return Markup()
    steps = [
        (_shade(share, "M-9 0H9"), shading.text(shading.faint + share * (shading.strong - shading.faint)))
        for share in (0, 0.25, 0.5, 0.75, 1)
    ]
    return tag("div", tag("span", shading.meaning), legend(steps), class_="scale")


def _branches(sheet: _Sheet, overlay: Overlay) -> Iterator[Markup]:
    meanings = {
        "three": "three phases",
        "fewer": "one or two phases",
        "open": "open",
        "dead": "cut off from the supply",
    }
    network = sheet.network
    open_points = network.open_points() if overlay.open_points is None else overlay.open_points
    opened = {line for line, _ in open_points} - {site.line for site in overlay.devices}
    paths: dict[str, list[Markup | str]] = defaultdict(list)
    for branch in network.branches:
        path = sheet.path(branch)
        if not any(map(sheet.space.holds, path)):
            continue
        sheet.space.avoid(path)
        kind = "three" if len(branch.phases) == 3 else "fewer"
        if branch.is_line and (branch.name in opened or branch.name in overlay.dead_lines):
            kind = "open" if branch.name in opened else "dead"
        note = f"{branch.element}, {' to '.join(dict.fromkeys(branch.buses))}, phases {branch.phases}"
        paths[kind].append(
            polyline(path) if sheet.is_crowded else tag("path", tag("title", note), d=polyline(path))
        )
    for kind in (kind for kind in meanings if kind in paths):
        sheet.keys[meanings[kind]] = tag("path", d="M-15 0H15", class_=f"branch {kind}")
        parts = [tag("path", d="".join(paths[kind]))] if sheet.is_crowded else paths[kind]
        yield tag("g", *parts, class_=f"branch {kind}")


_Name = tuple[Point, str, str, Markup | None]  # where, what, its class and its icon


def _equipment(sheet: _Sheet, overlay: Overlay) -> tuple[list[Markup], list[_Name]]:
    """The symbols that stand on the lines, and the labels, most needed first."""
    network, places = sheet.network, sheet.places
    stamps = [sheet.stamp(places[s.terminal.bus], symbols.SUPPLY, "supply", s.name) for s in network.sources]
    for branch in () if sheet.is_crowded else network.branches:
        first, last = sheet.path(branch)[0], sheet.path(branch)[-1]
        if branch.element.startswith("transformer.") and math.dist(first, last) > 16:
            middle = ((first[0] + last[0]) / 2, (first[1] + last[1]) / 2)
            stamps.append(sheet.stamp(middle, symbols.TRANSFORMER, "transformer or regulator", branch.name))

    names: list[_Name] = []
    device_stamps, device_names = _devices(sheet, overlay)
    stamps += device_stamps
    for spots, symbol, meaning, kind in (
        (overlay.estimates, symbols.ESTIMATE, "where the locator put it", ""),
        (overlay.faults, symbols.FAULT, "true fault", "strong"),
    ):
        for spot in spots:
            place = sheet.along(spot.line, spot.position)
            stamps.append(sheet.stamp(place, symbol, meaning, spot.label))
            names += [(place, spot.label, kind, None)] if kind else []
    if shading := overlay.shading:
        for line, value in _ranked(shading)[: shading.labels]:
            names.append((sheet.along(line, 0.5), f"{line}: {shading.text(value)}", "value", None))

    flags = [(bus, bus, symbols.PMU, "μPMU") for bus in overlay.pmu_buses]
    for unit in network.generators:
        is_on = unit.name not in overlay.dg_off
        flags.append((unit.bus, unit.name, symbols.generator(is_on), "DG" if is_on else "DG, tripped"))
    for bus, name, symbol, meaning in flags:
        count = len(overlay.pmu_buses if meaning == "μPMU" else network.generators)
        if count > _MOST_NAMED:
            stamps.insert(0, sheet.stamp(places[bus], tag("g", symbol, transform="scale(.6)"), meaning, name))
        elif sheet.space.holds(places[bus]):
            sheet.keys[meaning] = symbol
            names.append((places[bus], name, "", symbol))
    return stamps, names + device_names


def _devices(sheet: _Sheet, overlay: Overlay) -> tuple[list[Markup], list[_Name]]:
    stamps: list[Markup] = []
    names: list[_Name] = []
    open_points = sheet.network.open_points() if overlay.open_points is None else overlay.open_points
    in_view = [site for site in overlay.devices if sheet.space.holds(sheet.places[site.bus])]
    for site in sorted(in_view, key=lambda site: (site.line, site.bus) in open_points):
        line = sheet.network.lines[site.line]
        share = min(14 / max(math.dist(sheet.places[site.bus], sheet.places[site.far_bus]), 1e-9), 0.5)
        place = sheet.along(site.line, share if site.bus == line.buses[0] else 1 - share)
        phases = open_points.get((site.line, site.bus), "")
        if not phases and (site.line, site.far_bus) in open_points and site.normally_open:
            phases = site.phases
        state = "" if not phases else " open" if phases == site.phases else f" open on {phases}"
        symbol = symbols.device(site.type, bool(phases))
        stamps.append(
            sheet.stamp(place, symbol, f"{site.type}, open" if phases else site.type, site.name + state)
        )
        if phases or len(in_view) <= _MOST_NAMED:
            names.insert(0, (place, site.name + state, "strong" if phases else "", None))
    return stamps, names
