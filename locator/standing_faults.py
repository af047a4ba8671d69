"""Keeps track of the faults that stand on the feeder, and tells news from the same fault seen again."""

from dataclasses import dataclass

from locator import thresholds
from locator.results import Finding, Location


@dataclass
class _Standing:
    finding: Finding
    stage: int  # the one that its finding rests on


class StandingFaults:
    """A stage is a span of like frames. Within one, more frames refine an answer.

    In a later one, what DG and breakers do only blurs it. There, a fault is news if it is in another zone
    or on more phases, and then has a number and a time of its own.
    """

    def __init__(self) -> None:
        self._standing: list[_Standing] = []
        self._count = 0

    def __bool__(self) -> bool:
        """Whether any is more than possible."""
        return any(each.finding.location.status != "possible" for each in self._standing)

    def clear(self) -> None:
        self._standing.clear()

    def news(
        self, faults: list[Location], stage: int, time: float, frames: int, compute_ms: float
    ) -> list[Finding]:
        """`faults` are all that a stage shows, and `time` is when it began."""
        findings, unmatched = [], list(self._standing)
        has_earlier = any(x.stage != stage and x.finding.location.status != "possible" for x in unmatched)
        for location in faults:
            known = max(unmatched, key=lambda each: _likeness(each, location, stage), default=None)
            if known and _likeness(known, location, stage):
                unmatched.remove(known)
                earlier = known.finding.location
                if known.stage == stage or earlier.status == "possible" or _has_grown(earlier, location):
                    if location.status != "possible" or earlier.status == "possible":
                        known.finding = Finding(
                            known.finding.number, known.finding.time, location, frames, compute_ms
                        )
                        known.stage = stage
                        findings.append(known.finding)
                    continue
                if not (location.status == "located" and set(location.phases) > set(earlier.phases)):
                    continue
                self._standing.remove(known)
            elif has_earlier and (location.status != "located" or location.type == "open"):
                continue  # a pole that protection has opened, or the standing fault's own disturbance
            self._count += 1
            findings.append(Finding(self._count, time, location, frames, compute_ms))
            self._standing.append(_Standing(findings[-1], stage))
        return findings


def _likeness(known: _Standing, location: Location, stage: int) -> int:
    """Zero if this cannot be the known fault."""
    earlier = known.finding.location
    is_there = earlier.zone == location.zone or earlier.line in location.probabilities
    shares_phases = not set(earlier.phases).isdisjoint(location.phases)
    if not (is_there and (shares_phases or known.stage == stage)):
        return 0
    return 1 + shares_phases + (earlier.phases == location.phases)


def _has_grown(earlier: Location, now: Location) -> bool:
    is_same_kind = now.status == "located" and now.phases == earlier.phases and now.type != "open"
    return is_same_kind and now.current > thresholds.FLICKER * earlier.current
