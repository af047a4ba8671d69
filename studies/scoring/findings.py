"""Names what went wrong in a run's protection, each time with its evidence."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Literal

import numpy as np

from federates.federate import INSTANT
from federates.messages import SCHEME, Event, Truth
from studies.scoring.ground_truth import GroundTruth, Strike
from studies.scoring.outage import needless_outage

FindingName = Literal[
    "failure-to-trip",
    "false-trip",
    "sympathetic-trip",
    "miscoordination",
    "blinding",
    "fuse-blown-by-temporary-fault",
    "fed-by-dg",
    "reclosed-onto-live-island",
    "needless-outage",
    "interrupting-rating-exceeded",
]

_BLINDED_CURRENT, _BLINDED_TIME = 0.95, 1.2  # shares of what they would be with no DG
_GRACE_CYCLES = 2
_WRONG_OPENINGS = ("false-trip", "sympathetic-trip", "miscoordination", "fuse-blown-by-temporary-fault")
_LEAST_OUTAGE = 0.05  # kW; less rounds to nothing


@dataclass(frozen=True)
class VerdictFinding:
    name: FindingName
    time: float  # s
    device: str | None
    evidence: str


def findings_of(run: GroundTruth) -> tuple[VerdictFinding, ...]:
    """In time order, and once for each name and device."""
    found = [*_wrong_openings(run), *_live_closings(run), *_overstressed(run)]
    for strike in run.strikes:
        found += [*_failures(run, strike), *_blinding(run, strike), *_dg_infeed(run, strike)]
    found += list(
        _needless_outages(run, {finding.device for finding in found if finding.name in _WRONG_OPENINGS})
    )
    first: dict[tuple[str, str | None], VerdictFinding] = {}
    for finding in sorted(found, key=lambda finding: finding.time):
        first.setdefault((finding.name, finding.device), finding)
    return tuple(first.values())


def _failures(run: GroundTruth, strike: Strike) -> Iterator[VerdictFinding]:
    line, end = strike.place, run.record.truth[-1]
    for name in strike.guards:
        told = run.orders(name, strike.at)
        if told and run.sites[name].spec.stuck:
            evidence = f"{name} was due to open for the fault on {line}, and its contacts never moved"
            yield VerdictFinding("failure-to-trip", told[0].time, name, evidence)
    # While a relay is timing or between its shots, it is not known whether the fault will be cleared.
    if not end.faults_flowing[strike.index] or not run.under_way.keys().isdisjoint([*strike.guards, SCHEME]):
        return
    amperes = end.fault_currents[strike.index]
    if not end.faults_supplied[strike.index]:
        if not run.dg_can_feed(strike, end.time):
            evidence = (
                f"the phases left closed feed {amperes:.1f} A through the load into the fault on {line}"
            )
            yield VerdictFinding("failure-to-trip", run.record.duration, strike.primary, evidence)
        return
    evidence = f"the fault on {line} still draws {amperes:.0f} A"
    if strike.fault.is_open:
        evidence = f"the broken conductor on {line} is still live"
    evidence += f" after {run.record.duration - strike.at:.3g} s"
    if strike.primary is None:
        evidence += "; no working device lies between it and the supply"
    else:
        evidence += f"; {_seen(run, strike.primary, run.record.duration)}"
    yield VerdictFinding("failure-to-trip", run.record.duration, strike.primary, evidence)


def _needless_outages(run: GroundTruth, blamed: set[str | None]) -> Iterator[VerdictFinding]:
    """Where a device should not have opened at all, that finding already tells of its outage."""
    kw, devices = (0.0, []) if run.under_way else needless_outage(run)
    stays = [strike.place for strike in run.strikes if not strike.is_temporary]
    why = f"outside the zone of the fault on {' and '.join(stays)}" if stays else "although no fault is left"
    for name in devices if kw > _LEAST_OUTAGE else ():
        if name not in blamed:
            opened_at = max(event.time for event in run.events("open") if event.source == name)
            evidence = f"{name} stays open, and {kw:.0f} kW of load stay off {why}"
            if run.sites[name].interrupts and not run.settings[name].dead_times:
                evidence += f"; {name} is not set to reclose"
            yield VerdictFinding("needless-outage", opened_at, name, evidence)


def _seen(run: GroundTruth, name: str, time: float) -> str:
    watched = run.settings[name].watching(run.relay_inputs(time).currents(name))
    parts = [
        f"{amperes:.0f} A against a {kind} pickup of {e.threshold:.4g} A" for kind, e, amperes in watched
    ]
    seconds = run.seconds_to_trip(name, time)
    return f"{name} sees {' and '.join(parts)}" + (
        f", which takes {seconds:.3g} s" if seconds < math.inf else ""
    )


def _wrong_openings(run: GroundTruth) -> Iterator[VerdictFinding]:
    for opening in run.events("open"):
        name = opening.source
        if not run.sites[name].has_curves:
            continue
        order = [opening, *(e for e in run.orders(name) if e.time <= opening.time)][-1]
        by_current = order.kind in ("trip", "melt")
        # A scheme may still be switching long after the current has stopped.
        strikes = [
            s
            for s in run.strikes
            if s.at <= order.time + INSTANT and (not by_current or run.flows(s, order.time))
        ]
        cause = f"{name} {'blew' if order.kind == 'melt' else 'opened'}"
        if isinstance(amperes := order.details.get("amperes"), float):
            cause += f" on {amperes:.0f} A"
        if not strikes:
            yield VerdictFinding("false-trip", opening.time, name, f"{cause} with no fault on the feeder")
        elif own := [strike for strike in strikes if name in strike.guards]:
            # A backup for an earlier fault may be the far side of a later one.
            since = max(strike.at for strike in own)
            later = [strike for strike in strikes if strike not in own and strike.at >= since]
            if not any(name in (strike.border if by_current else strike.behind) for strike in later):
                yield from _wrong_guard(run, own, order, opening, cause)
        elif by_current and not any(name in strike.border for strike in strikes):
            evidence = f"{cause} for the fault on {strikes[-1].place}, which is not in its zone"
            # On a loop the supply feeds the fault through it, so it is a backup that came too soon.
            is_looped = run.sections.is_on_loop(name, run.opened(strikes[-1].at))
            yield VerdictFinding(
                "miscoordination" if is_looped else "sympathetic-trip", opening.time, name, evidence
            )
        elif not by_current and not any(name in strike.behind for strike in strikes):
            evidence = f"{cause}, which does not help to isolate the fault on {strikes[-1].place}"
            yield VerdictFinding("false-trip", opening.time, name, evidence)


def _overstressed(run: GroundTruth) -> Iterator[VerdictFinding]:
    for opening in run.events("open"):
        name = opening.source
        if rating := run.sites[name].spec.interrupting_rating:
            amperes = max(map(abs, run.relay_inputs(opening.time - run.cycle / 4).currents(name)))
            if amperes > rating:
                evidence = f"{name} broke {amperes:.0f} A, and is rated for {rating:g} A"
                yield VerdictFinding("interrupting-rating-exceeded", opening.time, name, evidence)


def _wrong_guard(
    run: GroundTruth, strikes: list[Strike], order: Event, opening: Event, cause: str
) -> Iterator[VerdictFinding]:
    name, strike = opening.source, strikes[-1]
    if run.sites[name].type == "fuse" and all(s.is_temporary for s in strikes):
        evidence = f"{cause}, {opening.time - strike.at:.3f} s into a temporary fault on {strike.place}"
        yield VerdictFinding("fuse-blown-by-temporary-fault", opening.time, name, evidence)
    # A fast shot, or a scheme's command, goes ahead of a fuse on purpose.
    outruns_fuses = order.kind not in ("trip", "melt") or str(order.details.get("element")).endswith("fast")
    nearer = [
        [
            other
            for other in min((feed[: feed.index(name)] for feed in s.feeds if name in feed), key=len)
            if not run.sites[other].spec.stuck and not (outruns_fuses and run.sites[other].type == "fuse")
        ]
        for s in strikes
    ]
    if all(nearer):
        evidence = f"{cause} for the fault on {strike.place}, which {nearer[-1][0]} should clear alone"
        yield VerdictFinding("miscoordination", opening.time, name, evidence)


def _blinding(run: GroundTruth, strike: Strike) -> Iterator[VerdictFinding]:
    name = strike.primary
    if (
        name is None
        or strike.fault.is_open
        or not run.has_dg_beyond(name)
        or run.case.scenario.protection.scheme == "none"
    ):
        return
    settings, grace = run.settings[name], _GRACE_CYCLES * run.cycle
    acted = min(
        *(e.time for e in run.orders(name, strike.at)), strike.cut_off_at or math.inf, run.record.duration
    )
    if acted <= strike.at + _BLINDED_TIME * settings.measuring_time + grace:
        return  # no current could have made it faster
    unaided = run.currents_without_dg(strike, name)
    expected = settings.trip_seconds(unaided, fast=bool(settings.fast_shots))
    late = strike.at + _BLINDED_TIME * expected + grace
    if acted <= late or not run.flows(strike, late):
        return
    measured = run.relay_inputs(min(strike.at + expected, late)).currents(name)
    for (kind, elements, without), (_, _, seen) in zip(
        settings.watching(unaided), settings.watching(measured), strict=True
    ):
        if without > elements.threshold and seen < _BLINDED_CURRENT * without:
            has_tripped = bool(run.orders(name, strike.at))
            outcome = f"it took {acted - strike.at:.2f} s" if has_tripped else "it never did"
            evidence = (
                f"the {kind} element of {name} saw {seen:.0f} A, and would see {without:.0f} A with no DG;"
                f" it would then operate in {expected:.2f} s, but {outcome}"
            )
            yield VerdictFinding("blinding", late, name, evidence)


def _dg_infeed(run: GroundTruth, strike: Strike) -> Iterator[VerdictFinding]:
    index = strike.index

    def is_fed_by_dg(truth: Truth) -> bool:
        # With one phase open and no DG, the other phases feed the fault through the loads between them.
        return truth.faults_flowing[index] > truth.faults_supplied[index] and run.dg_can_feed(
            strike, truth.time
        )

    for is_fed, group in groupby(run.truth_spans(), lambda span: is_fed_by_dg(span[0])):
        spans = list(group)
        seconds = sum(length for _, length in spans)
        lasts = spans[-1][0] is run.record.truth[-1]
        if is_fed and (lasts or seconds > _GRACE_CYCLES * run.cycle + INSTANT):
            amperes = max(truth.fault_currents[index] for truth, _ in spans)
            evidence = f"up to {amperes:.0f} A flowed into the fault on {strike.place} for {seconds:.3f} s"
            evidence += " after the supply was cut off" + (", and still flows" if lasts else "")
            yield VerdictFinding("fed-by-dg", spans[0][0].time, None, evidence)


def _live_closings(run: GroundTruth) -> Iterator[VerdictFinding]:
    for closing in run.events("close"):
        before, site = closing.time - run.cycle / 4, run.sites[closing.source]
        supplied, relay_inputs = run.sections.supplied(run.opened(before)), run.relay_inputs(before)
        bus_side, line_side = (side in supplied for side in run.sections.sides[site.name])
        live, island = (site.bus, site.far_bus) if bus_side else (site.far_bus, site.bus)
        if bus_side != line_side and relay_inputs.is_live(site.name, island):
            theirs, ours = (np.array(relay_inputs.voltages(site.name, bus)) for bus in (island, live))
            per_unit = np.abs(theirs).max() / run.case.utility.network.base_volts[island]
            degrees = abs(np.degrees(np.angle(np.vdot(ours, theirs))))
            evidence = (
                f"{site.name} closed onto {per_unit:.2f} pu, {degrees:.0f}° out of step with the supply"
            )
            yield VerdictFinding("reclosed-onto-live-island", closing.time, site.name, evidence)
