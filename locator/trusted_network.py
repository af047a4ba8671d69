"""The network as it is switched, with the channels that can be trusted."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import lru_cache
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from feeders.network.model import Network
from feeders.network.topology import supplied_nodes
from locator import priors, thresholds
from locator.bayes.inference import ZoneModel
from locator.decision.bad_data import WrongChannels, failed_channels, wrong_channels
from locator.measurement.load_upset import load_upset
from locator.measurement.observation import Observation, Sensors
from locator.results import Settings
from locator.zone_search import Occasion, Search, ZoneSearch
from synchrophasors.channels import Channel, Frame

OpenPoints = frozenset[tuple[tuple[str, str], str]]

# The states of the network whose zones are kept. A reclosing sequence passes through a few, and a study's
# cases through the same few dozen. Their memory follows the feeder's size.
_LEAST_STATES = 8
_KEPT_NODES = 8000  # in all states together

_NO_CHANNELS = "no channel is left to judge by"
_NO_CURRENTS = "no current is measured, and from voltages alone a fault may pass for a sag of the supply"
_NO_VOLTAGES = "no voltage is measured, and from currents alone a fault may pass for a load"


class TrustedNetwork:
    """Set `open_points` and `dg_off` as the network changes. Work on the last few states is kept."""

    def __init__(self, network: Network, channels: Sequence[Channel], settings: Settings) -> None:
        known = set(network.channels({channel.bus for channel in channels} & set(network.base_volts)))
        if unknown := [channel.name for channel in channels if channel not in known]:
            raise ValueError(f"the feeder has no channel {', '.join(unknown[:5])}")
        if not any(channel.is_voltage for channel in channels):
            raise ValueError("a locator needs at least one voltage channel")
        # It takes a voltage at each end of some line to see whether the lines are as the model has them.
        self._is_one_sided = len({channel.bus for channel in channels}) == 1 and settings.model != "exact"
        self._network = network
        self._settings = replace(settings, shows_line_errors=False) if self._is_one_sided else settings
        self.sensors = Sensors(network, channels, settings.noise)
        self._normally_open: OpenPoints = frozenset(network.open_points().items())
        cached = lru_cache(max(_LEAST_STATES, _KEPT_NODES // len(network.voltages)))
        self._cached_zones, self._cut_off = cached(self._build_zones), cached(self._find_cut_off)
        self._zone_models: WeakValueDictionary[Hashable, ZoneModel] = WeakValueDictionary()
        self.reset()
        self._zones(self._is_trusted).prepare()

    def reset(self) -> None:
        self.open_points = self._normally_open
        self.dg_off: frozenset[str] = frozenset()
        self.warnings: list[str] = []
        self.left_out: dict[WrongChannels, str] = {}  # each with its warning
        self._is_trusted = np.ones(len(self.sensors.channels), dtype=bool)

    def audit(self, frames: Sequence[Frame]) -> None:
        """Leave out the channels that are grossly wrong in these healthy frames, and take back the others."""
        observation = self.sensors.observe(frames, frames, self._cut_off(self.open_points))
        values = observation.values[0]
        usable = observation.is_seen[0] & ~self.sensors.of_whole_pmus(values == 0)
        zones = self._zones(usable & ~self._in_outage(observation))
        if not zones or (mistakes := wrong_channels(zones.screen(observation), 0)) is None:
            return
        blamed = {channel for mistake in mistakes for channel in mistake.channels}
        for mistake in list(self.left_out):
            own = list(mistake.channels)
            # A channel that reads nothing fits whether it is right or wrong.
            if blamed.isdisjoint(own) and (np.abs(values) > self.sensors.dead)[own].all():
                del self.left_out[mistake]
                names = ", ".join(self.sensors.channels[channel].name for channel in own)
                self.warnings.append(f"{names}: in agreement with the other channels again, and taken back")
        self._is_trusted[:] = True
        self._is_trusted[[channel for mistake in self.left_out for channel in mistake.channels]] = False
        self._leave_out(mistakes)

    def search(
        self, during: Sequence[Frame], before: Sequence[Frame], occasion: Occasion, wants_all: bool = True
    ) -> Search:
        observation = self.sensors.observe(during, before, self._cut_off(self.open_points))
        if self._is_one_sided:
            observation.variance[1] += load_upset(observation.values, [~self.sensors.is_voltage]) ** 2
        seen_before, seen_during = observation.is_seen
        if before and 2 * (seen_before & seen_during).sum() < seen_during.sum():
            return self.search(during, (), Occasion.START, wants_all)
        usable = seen_before & seen_during
        if (is_out := self._in_outage(observation)).any() and not (usable := usable & ~is_out).any():
            return Search()
        silent_before, silent = self.sensors.of_whole_pmus(observation.values == 0)
        if before:
            # A μPMU that has died may send zeros, and a historian then repeats its last values.
            usable &= ~silent_before & ~self.sensors.of_whole_pmus(during[-1].values == before[-1].values)
        found = None
        if (silent & usable).any():
            # Beyond a bolted fault zeros are true, and then everything fits.
            found = self._search(observation, usable, occasion, wants_all, may_audit=False)
            if found.undecided or not any(x.status == "located" and x.type != "open" for x in found.faults):
                found = None
        # One frame cannot show that it was steady, and may be the transient of a closing.
        may_audit = len(before) > 1
        found = found or self._search(observation, usable & ~silent, occasion, wants_all, may_audit)
        if notes := tuple(self.left_out.values()):
            found.faults = [replace(each, notes=(*each.notes, *notes)) for each in found.faults]
        return found

    def _in_outage(self, observation: Observation) -> NDArray[np.bool_]:
        """The channels of μPMUs that switching has cut off, unless DG holds their voltage up.

        A dying island follows no model, and its last machine's trip would pass for a bolted fault.
        """
        sensors, cut_off = self.sensors, self._cut_off(self.open_points)
        if self.open_points == self._normally_open:
            return cut_off
        is_low = np.abs(observation.values[1]) < priors.UPSET_VOLTAGE * sensors.base_volts
        return cut_off & sensors.of_whole_pmus(is_low | ~sensors.is_voltage)

    def _find_cut_off(self, open_points: OpenPoints) -> NDArray[np.bool_]:
        if open_points == self._normally_open:
            return np.zeros_like(self.sensors.is_voltage)
        supplied = {bus for bus, _ in supplied_nodes(self._network.switched(dict(open_points)))}
        return np.array([channel.bus not in supplied for channel in self.sensors.channels])

    def blind_spots(self, is_seen: NDArray[np.bool_]) -> list[str]:
        """Why these channels could not show that there is no fault."""
        usable, is_voltage = is_seen & self._is_trusted, self.sensors.is_voltage
        if not usable.any():
            return [_NO_CHANNELS]
        return [_NO_CURRENTS] * (not usable[~is_voltage].any()) + [_NO_VOLTAGES] * (
            not usable[is_voltage].any()
        )

    def _search(
        self,
        observation: Observation,
        seen: NDArray[np.bool_],
        occasion: Occasion,
        wants_all: bool,
        may_audit: bool,
    ) -> Search:
        if not (zones := self._zones(seen & self._is_trusted)):
            return Search(undecided=[_NO_CHANNELS])
        screening = zones.screen(observation)
        if may_audit:
            was_wrong = screening.earlier_excess.max() > thresholds.GROSS and wrong_channels(screening, 0)
            if self._leave_out(was_wrong or failed_channels(screening)):
                return self._search(observation, seen, occasion, wants_all, may_audit=False)
        found = zones.search(screening, occasion, wants_all)
        if not found.faults:
            found.undecided += self.blind_spots(seen)
        return found

    def _leave_out(self, mistakes: list[WrongChannels]) -> bool:
        new = [mistake for mistake in mistakes if self._is_trusted[list(mistake.channels)].any()]
        for mistake in new:
            self._is_trusted[list(mistake.channels)] = False
            count = len(mistake.channels)
            warning = f"{mistake.message}; {'it is' if count == 1 else f'{count} channels are'} left out"
            self.left_out[mistake] = warning
            self.warnings.append(warning)
        return bool(new)

    def _zones(self, usable: NDArray[np.bool_]) -> ZoneSearch:
        return self._cached_zones(self.open_points, self.dg_off, usable.tobytes())

    def _build_zones(self, open_points: OpenPoints, dg_off: frozenset[str], usable: bytes) -> ZoneSearch:
        network = self._network
        if open_points != self._normally_open:
            network = network.switched(dict(open_points))
        if dg_off:
            network = replace(
                network, generators=tuple(g for g in network.generators if g.name not in dg_off)
            )
        return ZoneSearch(network, self.sensors, [*map(bool, usable)], self._settings, self._zone_models)
