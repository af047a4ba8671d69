"""The sets of assumptions that compete: how good the model is, what the fault is like, and what DG does."""

import math
from dataclasses import dataclass, replace
from functools import cache

from locator import priors
from locator.priors import Arc, ModelErrors
from locator.results import Settings

STATED, IN_SERVICE, POOR = range(3)


@dataclass(frozen=True, eq=False)
class Regime:
    quality: int  # `STATED`, `IN_SERVICE` or `POOR`
    errors: ModelErrors
    arc: Arc | None  # None lets the current have any angle, as a load's or that of a fault off the model
    log_prior: float

    @property
    def dg_trips(self) -> bool:
        return self.errors.dg_trip > 0

    def follows(self, leader: "Regime") -> bool:
        """Whether it starts from the places that `leader` has left in the running."""
        return (self.arc is None, self.dg_trips) == (leader.arc is None, leader.dg_trips)


@dataclass(frozen=True, eq=False)
class Regimes:
    """The first `leaders` of them are wide enough to find the place roughly, and the others join later."""

    each: tuple[Regime, ...]
    leaders: int


def _with_wrong_lengths(settings: Settings, has_history: bool) -> Regime:
    """As stated, but for the lines' lengths. The frames hardly show those, and they move the answer."""
    stated, in_service, _ = priors.model_errors(settings, has_history)
    errors = replace(stated, line=in_service.line, lengths=in_service.lengths)
    share = priors.MODEL_SHARES[settings.model][IN_SERVICE] * priors.ONLY_LENGTHS_WRONG
    return Regime(STATED, errors, priors.RESISTOR, math.log(share))


@cache
def regimes(settings: Settings, has_history: bool, dg_may_trip: bool, is_surely_fault: bool) -> Regimes:
    """`is_surely_fault` leaves out those that matter only for a light current, or where nothing else fits."""
    found = []
    for quality, errors in enumerate(priors.model_errors(settings, has_history)):
        if is_surely_fault and quality == POOR:
            continue
        share, pure = priors.MODEL_SHARES[settings.model][quality], priors.RESISTOR_SHARES[quality]
        cases: list[tuple[ModelErrors, Arc | None, float]] = [(errors, priors.LAGGING_ARC, 1 - pure)]
        if pure:
            cases.append((errors, priors.RESISTOR, pure))
        if dg_may_trip:
            usual_arc = priors.RESISTOR if quality == STATED else priors.LAGGING_ARC
            tripping = replace(errors, dg_trip=priors.DG_TRIP_SIGMA, dg_common_trip=priors.DG_COMMON_TRIP)
            cases.append((tripping, usual_arc, priors.DG_TRIPS))
        if not is_surely_fault:
            cases.append((errors, None, 1.0))
        found += [Regime(quality, each, arc, math.log(share * odds)) for each, arc, odds in cases]
    if settings.shows_line_errors:
        found.append(_with_wrong_lengths(settings, has_history))
    leaders = [each for each in found if each.quality == IN_SERVICE and each.arc != priors.RESISTOR]
    return Regimes((*leaders, *(each for each in found if each not in leaders)), len(leaders))
