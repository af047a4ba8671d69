"""Finds grossly wrong channels: reversed CTs, swapped phases, wrong ratios and clocks, and dead sensors.

All zones are weighed together. A wrong channel competes with the feeder's own departures from its model,
which are far more common. It wins only by fitting exactly, or by explaining several zones at once.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from feeders.network.model import Matrix
from feeders.network.nodal import Indices
from locator import priors, thresholds
from locator.bayes.screening import Screening
from locator.gaussian import cholesky, plausible_chi_squared, whiten
from synchrophasors.channels import Channel, Phasors

_MOST_CAUSES = 6
_MOVED = 0.02  # of its reading; a real event moves other channels than one μPMU's by more
_RATIOS = (0.005, 200.0)  # a wrong ratio lies between these; a reading of nothing is a dead bus
_PURE = 0.05  # how far a wrong ratio's factor may turn (rad), and a wrong clock's may differ from one in size


@dataclass(frozen=True)
class WrongChannels:
    channels: tuple[int, ...]
    message: str


@dataclass(frozen=True, eq=False)
class _Cause:
    """What would add `change` to the whitened residual, at a `cost` in log probability."""

    change: Matrix
    cost: float
    blames: WrongChannels | None = None


def wrong_channels(screening: Screening, row: int) -> list[WrongChannels] | None:
    """The mistakes in the frames before (0) or during (1) an event, or None if no few causes explain them."""
    screen = screening.screen
    residual, covariance = screening.as_one(row)
    inverse = whiten(cholesky(covariance), np.eye(len(residual), dtype=complex))
    white, checks = inverse @ residual, inverse @ screen.all_checks
    values = screening.observation.values[row] * screen.all_checks.any(axis=0)
    found: list[WrongChannels] = []
    for _ in range(_MOST_CAUSES):
        chi_squared = np.vdot(white, white).real
        if chi_squared < plausible_chi_squared(len(white)):
            return found
        causes = [
            _Cause(
                checks[:, places] @ (right - values[places]),
                -math.log(priors.WRONG_CHANNEL),
                _blame(places, m),
            )
            for places, right, m in _miswirings(screen.sensors.channels, values)
        ]
        causes += [
            *_free_errors(screening, values, checks, white),
            *_departures(screening, values, inverse, white),
        ]
        cause = min(causes, key=lambda each: np.linalg.norm(white + each.change) ** 2 + each.cost)
        white = white + cause.change
        if np.vdot(white, white).real + cause.cost > chi_squared:
            break
        found += [cause.blames] if cause.blames else []
    return None


def failed_channels(screening: Screening) -> list[WrongChannels]:
    """Those that went wrong all at once, as when a VT's fuse blows, while the feeder stayed as it was."""
    sensors, observation = screening.screen.sensors, screening.observation
    earlier, later = observation.values
    noise = thresholds.SIGMAS * np.sqrt(observation.variance.sum(axis=0))
    has_moved = np.abs(later - earlier) > _MOVED * np.abs(earlier) + noise + sensors.dead
    moved = np.flatnonzero(has_moved & observation.is_seen.all(axis=0))
    if not len(moved) or not sensors.same_pmu[moved[0], moved].all():
        return []
    if (screening.excess > 1).sum() < 2 and not sensors.is_voltage[moved].any():
        return []  # a CT stands between two zones, and would upset both
    mistakes = wrong_channels(screening, 1) or []
    blamed = {channel for mistake in mistakes for channel in mistake.channels}
    return mistakes if blamed >= set(moved.tolist()) else []


def _blame(places: Indices, message: str) -> WrongChannels:
    return WrongChannels(tuple(places.tolist()), message)


def _of_any_size(effects: Matrix, white: Matrix, odds: float) -> tuple[Matrix, _Cause]:
    """The best multiples of these columns. Each costs what a prior as wide as its estimate would."""
    if (rank := effects.shape[1]) == 1:  # most are, and need no solver
        sizes = white @ effects.conj() / (np.vdot(effects, effects).real + 1e-30)
    else:
        sizes, _, rank, _ = np.linalg.lstsq(effects, white, rcond=1e-9)
    change = -effects @ sizes
    occam = rank * (1 + math.log(1 + np.vdot(change, change).real / max(rank, 1)))
    return sizes, _Cause(change, occam - math.log(odds))


def _miswirings(channels: tuple[Channel, ...], values: Phasors) -> Iterator[tuple[Indices, Phasors, str]]:
    """Each possible mistake: its channels, their values without it, and its name."""
    sets: dict[str, dict[str, int]] = defaultdict(dict)
    for index, channel in enumerate(channels):
        if values[index]:
            sets[channel.name[:-2]][channel.phase] = index
            yield np.array([index]), -values[[index]], f"{channel.name} is reversed"
    for name, by_phase in sets.items():
        whole = np.array(list(by_phase.values()))
        if len(whole) > 1:
            yield whole, -values[whole], f"{name} is reversed on all phases"
        if len(whole) == 3:
            for turn in (1, 2):
                yield whole, np.roll(values[whole], turn), f"{name} has its phases rotated"
        for first, second in combinations(sorted(by_phase), 2):
            pair = np.array([by_phase[first], by_phase[second]])
            yield pair, values[pair[::-1]], f"{name}:{first} and {name}:{second} are swapped"
    for bus in dict.fromkeys(channel.bus for channel in channels):
        own = [by_phase for name, by_phase in sets.items() if name.startswith(f"{bus}:")]
        for first, second in combinations("abc", 2):
            pairs = np.array([[s[first], s[second]] for s in own if first in s and second in s])
            if len(pairs) > 1:
                message = f"the μPMU at {bus} has phases {first} and {second} swapped"
                yield pairs.ravel(), values[pairs[:, ::-1].ravel()], message
        currents = np.array([i for s in own for i in s.values() if not channels[i].is_voltage], dtype=np.intp)
        if len(own) > 2:
            yield currents, -values[currents], f"all currents of the μPMU at {bus} are reversed"


def _free_errors(screening: Screening, values: Phasors, checks: Matrix, white: Matrix) -> Iterator[_Cause]:
    """The mistakes of unknown size."""
    sensors = screening.screen.sensors
    sets: dict[str, list[int]] = defaultdict(list)
    pmus: dict[str, list[int]] = defaultdict(list)

    def blaming(cause: _Cause, places: list[int], message: str) -> _Cause:
        return _Cause(cause.change, cause.cost, WrongChannels(tuple(places), message))

    for index in np.flatnonzero(checks.any(axis=0)).tolist():
        channel = sensors.channels[index]
        sets[channel.name[:-2]].append(index)
        pmus[channel.bus].append(index)
        cause = _of_any_size(checks[:, [index]], white, priors.WRONG_CHANNEL)[1]
        yield blaming(cause, [index], f"{channel.name} disagrees with the other channels")
    sizes = np.abs(values)
    is_bus_dead = (
        sensors.is_voltage & checks.any(axis=0) & (sizes < thresholds.COLLAPSED * sensors.base_volts)
    ).any()
    for name, places in [*sets.items(), *pmus.items()]:
        (error,), cause = _of_any_size(
            (checks[:, places] @ values[places])[:, None], white, priors.WRONG_CHANNEL
        )
        factor = 1 - error  # that would put the readings right
        is_ratio = abs(np.angle(factor)) < _PURE and _RATIOS[0] < abs(factor) < _RATIOS[1]
        if name in pmus and (is_ratio or abs(abs(factor) - 1) < _PURE):
            yield blaming(cause, places, f"the μPMU at {name} has a wrong clock or scale")
        elif name in sets and is_ratio:
            yield blaming(cause, places, f"{name} has a wrong ratio")
        if (
            name in sets
            and len(places) > 1
            and not is_bus_dead
            and (sizes[places] < sensors.dead[places]).all()
        ):
            cause = _of_any_size(checks[:, places], white, priors.WRONG_CHANNEL)[1]
            yield blaming(cause, places, f"{name} reads no current, though some flows")


def _departures(screening: Screening, values: Phasors, inverse: Matrix, white: Matrix) -> Iterator[_Cause]:
    """The ways in which one zone may differ from its model: by a load, by an open switch, or altogether."""
    screen, sensors = screening.screen, screening.screen.sensors
    for zone, end in zip(screen.zones, np.cumsum(screen.sizes).tolist(), strict=True):
        own = inverse[:, end - len(zone.checks) : end]
        ways = [own]
        for is_of_pmu in zone.of_each_pmu.T:
            effects, channels = own @ zone.checks[:, is_of_pmu], zone.channels[is_of_pmu]
            is_voltage = sensors.is_voltage[channels]
            ways.append(effects[:, ~is_voltage])
            # An open conductor picks up some voltage from the others, so only a failed VT reads none at all.
            is_single = ~is_voltage | (
                (np.abs(values[channels]) > sensors.dead[channels]) & (len(zone.buses) > 1)
            )
            ways += [effects[:, [k]] for k in np.flatnonzero(is_single)]
            ways += [effects[:, is_voltage]] * (len(zone.buses) > 1)
        yield from (_of_any_size(way, white, priors.ZONE_OFF_MODEL)[1] for way in ways if way.size)
