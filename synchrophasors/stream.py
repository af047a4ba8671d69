"""Channels and frames as a C37.118 byte stream."""

import struct
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_

import numpy as np
from numpy.typing import NDArray

from synchrophasors.c37118.configuration import (
    Configuration,
    ConfigurationReader,
    Format,
    Phasor,
    Station,
    pack_configuration,
)
from synchrophasors.c37118.data import (
    LOST,
    STAT_CONFIGURATION_CHANGE,
    STAT_INVALID,
    STAT_UNUSABLE,
    DataLayout,
    integer_frequency,
)
from synchrophasors.c37118.framing import (
    FrameError,
    FrameReader,
    Kind,
    id_code_of,
    kind_of,
    pack_frame,
    pack_header,
)
from synchrophasors.channels import Channel, Frame, Phasors, indices_by_bus
from synchrophasors.concentrator import Concentrator
from synchrophasors.names import ColumnMap, Names, RecordingError, name_key, short_name

__all__ = ["Concentrator", "Decoder", "Encoder"]

_GOOD, _INVALID = bytes(2), STAT_INVALID.to_bytes(2)
_MOTION = struct.Struct(">hh")
_STEADY = _MOTION.pack(0, 0)


class Encoder:
    """Writes the frames of one stream, with a PMU block for each bus in first-seen order.

    Phasors are rectangular floats. Frequency and ROCOF are integers (1 mHz, 0.01 Hz/s), because
    receivers disagree on whether a float holds the frequency or its deviation. Times are in seconds.
    The performance class, and the filter's `window` and `delay` in seconds, are only reported in CFG-3.
    """

    def __init__(
        self,
        channels: Sequence[Channel],
        rate: int,
        frequency: float,
        id_code: int = 1,
        *,
        performance_class: str = "P",
        window: float = 0.0,
        delay: float = 0.0,
    ) -> None:
        if not 1 <= id_code <= 65534:
            raise ValueError(f"the ID code {id_code} is not between 1 and 65534")
        if frequency not in (50, 60):
            raise ValueError(f"C37.118 knows 50 Hz and 60 Hz systems, not {frequency:g} Hz")
        self.channels = tuple(channels)
        self.id_code = id_code
        self._rate, self._frequency = rate, frequency
        self._filter = performance_class, round(window * 1e6), round(delay * 1e6)
        self._buses = indices_by_bus(channels)
        order = [index for indices in self._buses.values() for index in indices]
        self._order = None if order == sorted(order) else np.array(order)
        ends = np.cumsum([len(indices) for indices in self._buses.values()]).tolist()
        self._spans = list(zip([0, *ends], ends, strict=False))

    def configuration(self, time: float, version: int = 2) -> bytes:
        """CFG-1, CFG-2 or CFG-3. Only CFG-3 has room for the full names."""
        stations = []
        for number, (bus, indices) in enumerate(self._buses.items()):
            phasors = tuple(
                Phasor(c.name if version == 3 else short_name(c), not c.is_voltage, phase=c.phase)
                for c in (self.channels[index] for index in indices)
            )
            id_code = (self.id_code - 1 + number) % 65534 + 1
            station = Station(bus, id_code, Format.FLOAT_PHASORS, phasors, self._frequency)
            performance, window, delay = self._filter
            stations.append(replace(station, performance_class=performance, window_us=window, delay_us=delay))
        return pack_configuration(Configuration(self.id_code, self._rate, tuple(stations)), time, version)

    def header(self, time: float) -> bytes:
        """A header frame, which spells out the names that CFG-2 shortens."""
        lines = [f"faultgraph: simulated micro-PMUs at {', '.join(self._buses)}"]
        lines += [f"{short_name(c)} = {c.name}" for c in self.channels if short_name(c) != c.name]
        return pack_header(self.id_code, time, "\n".join(lines))

    def data(
        self,
        time: float,
        values: Phasors,
        frequency: NDArray[np.float64] | None = None,
        rocof: NDArray[np.float64] | None = None,
    ) -> bytes:
        """A data frame. `frequency` (Hz) and `rocof` (Hz/s) have one value for each block."""
        if len(values) != len(self.channels):
            raise ValueError(f"{len(values)} values were given for {len(self.channels)} channels")
        if self._order is not None:
            values = values[self._order]
        raw = values.astype(">c8").tobytes()
        parts: list[bytes] = []
        for block, (start, end) in enumerate(self._spans):
            first = values.item(start)
            lost = first != first and np.isnan(values[start:end]).all()
            motion = _STEADY
            if frequency is not None or rocof is not None:
                deviation = 0.0 if frequency is None else float(frequency[block]) - self._frequency
                motion = _MOTION.pack(
                    *integer_frequency(deviation, 0 if rocof is None else float(rocof[block]))
                )
            parts += _INVALID if lost else _GOOD, raw[8 * start : 8 * end], motion
        return pack_frame(Kind.DATA, self.id_code, time, b"".join(parts))


@dataclass(frozen=True)
class _Route:
    """Where the phasors of one ID code go: `values[targets] = phasors[sources] * scales`."""

    kind: Kind
    layout: DataLayout
    sources: NDArray[np.intp]
    targets: NDArray[np.intp]
    scales: Phasors | None


class Decoder:
    """Reads one byte stream, which may carry several ID codes, each with its own configuration.

    A frame's values are in the order of the `channels` given or, without any, of `names`. They are NaN
    for what the data frame does not carry. `mapping` has `NAME` or `STATION:NAME` as keys; one that is
    ambiguous raises `RecordingError`.

    Attributes:
        names: every phasor configured so far, by its channel's name if it has a channel.
        channels: the channels among them.
        unmatched: the names of the rest.
        unread_frames: how many good frames were of no use, for want of a configuration that fits.
        flagged_frames: how many frames had a block whose STAT word says not to use it.
        outdated: whether the sender should be asked for its configuration again.
    """

    def __init__(
        self, channels: Sequence[Channel] | None = None, mapping: Mapping[str, ColumnMap] | None = None
    ) -> None:
        self.names: list[str] = []
        self.channels: list[Channel] = []
        self.unmatched: list[str] = []
        self.unread_frames = 0
        self.flagged_frames = 0
        self.outdated = False
        self._lookup = Names(channels, mapping)
        self._places = {name_key(channel.name): index for index, channel in enumerate(channels or ())}
        self._blank = np.full(len(channels or ()), LOST)
        self._reader = FrameReader()
        self._configurations = ConfigurationReader()
        self._routes: dict[int, _Route] = {}
        self._owners: dict[str, tuple[int, str]] = {}  # the ID code and station that first used a name
        self._noted: set[str] = set()
        self._changing: set[int] = set()

    @property
    def configurations(self) -> list[Configuration]:
        return [route.layout.configuration for route in self._routes.values()]

    @property
    def skipped_bytes(self) -> int:
        """How many bytes belonged to no frame with a good checksum."""
        return self._reader.skipped_bytes

    def feed(self, data: bytes) -> list[Frame]:
        frames = []
        for raw in self._reader.feed(data):
            if raw[1] >> 4:  # not a data frame
                self._configure(raw)
                continue
            id_code = id_code_of(raw)
            route = self._routes.get(id_code)
            if route is None or len(raw) != route.layout.size:
                self.unread_frames += 1
                self.outdated = True
                continue
            flags = reduce(or_, route.layout.stats(raw), 0)
            self.flagged_frames += bool(flags & STAT_UNUSABLE)
            if bool(flags & STAT_CONFIGURATION_CHANGE) != (id_code in self._changing):
                self._changing ^= {id_code}
                self.outdated = True
            phasors = route.layout.phasors(raw)[route.sources]
            values = self._blank.copy()
            values[route.targets] = phasors if route.scales is None else phasors * route.scales
            frames.append(Frame(route.layout.time(raw), values))
        return frames

    def _configure(self, raw: bytes) -> None:
        kind = kind_of(raw)
        if kind in (Kind.HEADER, Kind.COMMAND):
            return
        try:
            configuration = self._configurations.read(raw)
        except FrameError:
            self.unread_frames += 1
            return
        if configuration is None:
            return
        self.outdated = False
        known = self._routes.get(configuration.id_code)
        if known is not None and kind < known.kind:
            # CFG-1 tells what a PMU could send, and CFG-2 tells less than the CFG-3 of the same stream.
            same = _outline(configuration) == _outline(known.layout.configuration)
            if kind is Kind.CFG1 or same:
                return
        self._routes[configuration.id_code] = self._route(kind, configuration)

    def _route(self, kind: Kind, configuration: Configuration) -> _Route:
        phasors = [(station, phasor) for station in configuration.stations for phasor in station.phasors]
        uses = Counter(name_key(phasor.name) for _, phasor in phasors)
        taken: dict[str, str] = {}
        sources, targets, scales = [], [], []
        for source, (station, phasor) in enumerate(phasors):
            full, key = f"{station.name}:{phasor.name}", name_key(phasor.name)
            owner = configuration.id_code, station.name
            shared = self._owners.setdefault(key, owner) != owner or uses[key] > 1
            found = self._find(phasor.name, full, shared)
            name = found.channel.name if found else full if shared or not key else phasor.name
            if name_key(name) in taken:
                if found:
                    raise RecordingError(
                        f"both '{taken[name_key(name)]}' and '{full}' give the channel {name}"
                    )
                name = f"{name} #{source + 1}"
            taken[name_key(name)] = full
            self._note(name, found)
            if found or self._lookup.channels is None:
                sources.append(source)
                targets.append(self._places.setdefault(name_key(name), len(self._places)))
                scales.append(found.scale if found else 1.0)
        self._blank = np.full(max(len(self._places), len(self._blank)), LOST)
        factors = None if all(scale == 1 for scale in scales) else np.array(scales, complex)
        layout = DataLayout(configuration)
        return _Route(kind, layout, np.array(sources, np.intp), np.array(targets, np.intp), factors)

    def _find(self, name: str, full: str, shared: bool) -> ColumnMap | None:
        if self._lookup.is_mapped(full):
            name = full
        elif shared and self._lookup.is_mapped(name):
            raise RecordingError(
                f"several phasors of the stream are named '{name}'; in recording.columns, "
                f"put the station before the name, as in '{full}'"
            )
        found = self._lookup.find(name)
        if found and found.part != "phasor":
            raise RecordingError(
                f"'{name}' is a whole phasor; in recording.columns, map it to "
                f'"{found.channel.name}" without :{found.part}'
            )
        return found

    def _note(self, name: str, found: ColumnMap | None) -> None:
        if name in self._noted:
            return
        self._noted.add(name)
        self.names.append(name)
        if found:
            self.channels.append(found.channel)
        else:
            self.unmatched.append(name)


def _outline(configuration: Configuration) -> list[tuple[int, ...]]:
    return [
        (s.id_code, s.change_count, s.format, len(s.phasors), len(s.analogs), len(s.digitals))
        for s in configuration.stations
    ]
