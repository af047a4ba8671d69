"""Searches the zones of one state of the network for the faults that an observation shows."""

from collections.abc import Hashable, MutableMapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from itertools import compress

import numpy as np

from feeders.network.model import Network
from feeders.network.topology import find_loop
from locator import thresholds
from locator.bayes.inference import ZoneModel
from locator.bayes.screen import Screen
from locator.bayes.screening import Screening
from locator.decision.posterior import decide, declared_fault
from locator.measurement.observation import Observation, Sensors
from locator.paper.method import PaperMethod
from locator.results import Location, Settings
from locator.zones.partition import cut_network
from locator.zones.zone import Zone

_RANK = {"located": 0, "unlocated": 0, "possible": 1}
_DISPLACED = "the voltages show a ground fault, but not whether it is on this feeder or on a neighbouring one"


class Occasion(Enum):
    """Why frames are examined."""

    CHANGE = auto()  # they differ from those before them
    START = auto()  # a stream begins, or a switch has closed: no change can show a fault that is there
    SNAPSHOT = auto()  # they were handed over as a fault's, with none before them


@dataclass
class Search:
    """The faults found, the surest and heaviest first, and why the frames may hide others."""

    faults: list[Location] = field(default_factory=list)
    undecided: list[str] = field(default_factory=list)


class ZoneSearch:
    """The zones that the `usable` channels make of a network as it is switched.

    A switch or a lost channel changes few zones. The others come from `known`, which takes the new ones.
    """

    def __init__(
        self,
        network: Network,
        sensors: Sensors,
        usable: Sequence[bool],
        settings: Settings,
        known: MutableMapping[Hashable, ZoneModel],
    ) -> None:
        self._network, self._sensors, self._usable, self._settings = network, sensors, usable, settings
        self._models: list[ZoneModel] = []
        for piece in cut_network(network, list(compress(sensors.channels, usable))):
            if (model := known.get(identity := piece.identity)) is None:
                zone = Zone(piece, network, sensors.channels, settings.metered_dg)
                model = known[identity] = ZoneModel(zone, settings)
            self._models.append(model)

    def __bool__(self) -> bool:
        """Whether the channels see any zone."""
        return bool(self._models)

    @cached_property
    def _screen(self) -> Screen:
        return Screen([model.zone for model in self._models], self._sensors, self._settings)

    @cached_property
    def _paper(self) -> PaperMethod:
        return PaperMethod(self._network, self._sensors, self._usable, self._settings)

    @cached_property
    def _loop(self) -> list[str]:
        return find_loop(self._network)

    def prepare(self) -> None:
        """Do now the work that the first fault in each zone would otherwise wait for."""
        _ = self._screen
        if self._settings.method == "paper":
            _ = self._paper
        for model in self._models:
            if model.zone.may_hold_fault and model.zone.lines:
                _ = model.table, model.uncertainty

    def screen(self, observation: Observation) -> Screening:
        return Screening(self._screen, observation)

    def search(self, screening: Screening, occasion: Occasion, wants_all: bool) -> Search:
        """Unless it `wants_all`, the search ends with the first fault that is located."""
        found = Search()
        for number in screening.suspects(trusts_forecast=occasion is Occasion.SNAPSHOT):
            model, has_one = self._models[number], any(x.status == "located" for x in found.faults)
            if has_one and not wants_all:
                break
            decision = decide(model, screening, number, wants_all, is_second=has_one)
            # With no change to go by, nearly any load that the model lacks would raise an alarm.
            found.faults += [
                x for x in decision.faults if x.status != "possible" or occasion is not Occasion.START
            ]
            if decision.is_unexplained:
                found.undecided.append(f"nothing that the locator knows of explains zone {model.zone.name}")
        found.faults = _ordered(found.faults)
        if any(each.status != "possible" for each in found.faults):
            found.undecided.clear()  # its decaying offset and its sag reach every zone
        if occasion is Occasion.SNAPSHOT and not found.faults:
            found.faults = self._by_displacement(screening) or self._as_declared(screening)
        elif not found.faults and self._by_displacement(screening):
            found.undecided.append(_DISPLACED)
        if self._settings.method == "paper" and len(found.faults) == 1 and found.faults[0].type != "open":
            found.faults = [self._by_the_paper(screening.observation, found.faults[0])]
        return found

    def _by_the_paper(self, observation: Observation, detected: Location) -> Location:
        """The paper's answer for a fault that has been detected, where its method applies."""
        if loop := self._loop:
            note = f"{', '.join(loop)} form a loop, so the default method stands in for the paper's"
        elif found := self._paper.locate(observation.values[1], observation.variance[1]):
            return replace(found, status=detected.status)
        else:
            note = "too few channels are left for the paper's method, so the default method stands in"
        return replace(detected, notes=(*detected.notes, note))

    def _as_declared(self, screening: Screening) -> list[Location]:
        """Where a second zone is off its forecast too, the model's errors explain them better."""
        suspects = screening.suspects(trusts_forecast=True)
        if not suspects or not screening.others_are_as_stated(suspects[0]):
            return []
        return declared_fault(self._models[suspects[0]], screening, suspects[0])

    def _by_displacement(self, screening: Screening) -> list[Location]:
        """A ground fault on an ungrounded feeder, whose few amperes one frame cannot tell from its errors."""
        sensors, observation = self._sensors, screening.observation
        is_telling = screening.displaced & observation.is_seen[1]
        per_unit = np.where(is_telling, np.abs(observation.values[1]) / sensors.base_volts, np.inf)
        lowest = int(per_unit.argmin())
        phase, base = sensors.channels[lowest].phase, sensors.base_volts[lowest]
        lines = [
            line
            for zone in self._screen.zones
            for line in zone.lines
            if phase in line.phases and not line.is_jumper
            if abs(self._network.base_volts[line.buses[0]] / base - 1) < thresholds.SAME_LEVEL
        ]
        if per_unit[lowest] > thresholds.COLLAPSED or not lines:
            return []
        note = (
            "the voltages show a ground fault, but its current is too small to place without earlier frames"
        )
        shares = dict.fromkeys((line.name for line in lines), 1 / len(lines))
        return [
            Location(lines[0].name, 0.5, None, "LG", phase, 0.0, 0.0, shares, "", (note,), status="unlocated")
        ]


def _ordered(faults: list[Location]) -> list[Location]:
    """A heavy fault upsets sensors and loads in other zones, so beside it only a located one counts."""
    faults = sorted(faults, key=lambda each: (_RANK[each.status], each.type == "open", -each.current))
    return faults[:1] + [each for each in faults[1:] if each.status == "located"]
