"""Weighs all explanations of one zone's frames against each other. Their posterior gives the status."""

import cmath
import math
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np

from locator import priors, thresholds
from locator.bayes.first_guess import RoughFit
from locator.bayes.hypotheses import Hypotheses
from locator.bayes.inference import Guesses, Inference, ZoneModel, infer
from locator.bayes.linearisation import Linearisation
from locator.bayes.regimes import IN_SERVICE, POOR, regimes
from locator.bayes.screening import Screening
from locator.decision.answer import location_of_break, location_of_fault
from locator.decision.drawn_currents import DrawnCurrents
from locator.decision.open_conductor import Break, broken_conductor
from locator.decision.other_events import other_events
from locator.decision.two_faults import Pair, two_faults
from locator.gaussian import log_sum, plausible_chi_squared
from locator.results import LOOSE_FIT, POOR_FIT, Location, Status


class Explanation(Enum):
    FAULT = auto()
    FAULT_OFF_MODEL = auto()
    TWO_FAULTS = auto()
    BROKEN_CONDUCTOR = auto()
    NEW_LOAD = auto()
    OWN_EQUIPMENT = auto()  # or no event at all
    SWITCHING = auto()
    UNKNOWN = auto()


_FAULTS = (
    Explanation.FAULT,
    Explanation.FAULT_OFF_MODEL,
    Explanation.TWO_FAULTS,
    Explanation.BROKEN_CONDUCTOR,
)


@dataclass(frozen=True)
class Decision:
    """With no `faults` there is none in the zone, unless it `is_unexplained`."""

    faults: list[Location] = field(default_factory=list)
    is_unexplained: bool = False


def decide(model: ZoneModel, screening: Screening, number: int, wants_all: bool, is_second: bool) -> Decision:
    """Unless it `wants_all`, one fault that fits is not tried as two. A second fault counts only if sure."""
    suspect = _Suspect(model, screening, number)
    return Decision() if is_second and not suspect.may_be_sure() else suspect.decide(wants_all)


def declared_fault(model: ZoneModel, screening: Screening, number: int) -> list[Location]:
    """In a frame that is said to hold a fault, one that would otherwise pass for load. It is never sure."""
    least = thresholds.POSSIBLE / priors.DECLARED_FAULT
    return _Suspect(model, screening, number).by_posterior(False, least).faults


class _Suspect:
    def __init__(self, model: ZoneModel, screening: Screening, number: int) -> None:
        self._model, self._screening, self._number = model, screening, number
        self._zone, self._has_history = model.zone, screening.observation.has_history
        self._rough = RoughFit(model.table, *screening.rough(number, dg_may_trip=False))

    def may_be_sure(self) -> bool:
        return self._rough.va > priors.HEATER.unbalanced_va

    def decide(self, wants_all: bool) -> Decision:
        if self._outweighs_all_else():
            inference = self._inferred(is_surely_fault=True, expects_trips=False)
            if inference.has_dg_tripped:  # the lines were chosen as if it had not
                inference = self._inferred(is_surely_fault=True)
            weights = inference.hypotheses.log_weight
            location = location_of_fault(self._model, inference, weights, "located")
            fits = inference.excess() < 1 and inference.is_passive(self._model.table)
            if fits and not (wants_all and _may_be_two(location)):
                return Decision([location])
        return self.by_posterior(wants_all, thresholds.POSSIBLE)

    def by_posterior(self, wants_all: bool, least: float) -> Decision:
        """A fault whose probability is under `least` is not reported."""
        model, inference = self._model, self._inferred(is_surely_fault=False)
        own_equipment, own_excess = self._own_equipment(inference)
        found = inference.hypotheses
        is_usual = np.array([regime.quality != POOR for regime in inference.regimes])[found.regime]
        usual_excess = inference.excess(found.take(np.flatnonzero(is_usual)))
        is_ill_fitted = min(usual_excess, own_excess) > thresholds.WELL_FITTED
        gap = self._break() if is_ill_fitted else None
        pair = self._pair() if is_ill_fitted or wants_all else None
        excess = min(inference.excess(), own_excess, *(each.excess for each in (gap, pair) if each))
        if excess > 1:
            # Nothing fits. The currents are still told apart by their size and angle, under wider errors.
            inference, gap, pair = inference.widened(model.table, excess), None, None
            own_equipment = self._own_equipment(inference)[0]

        drawn = DrawnCurrents(model, inference, bool(self._screening.displaced.any()))
        weights = {
            Explanation.FAULT: log_sum(drawn.on_model),
            Explanation.FAULT_OFF_MODEL: log_sum(drawn.off_model),
            Explanation.NEW_LOAD: drawn.new_loads(
                self._has_history, self._screening.through_va(self._number)
            ),
            Explanation.OWN_EQUIPMENT: own_equipment,
            Explanation.UNKNOWN: drawn.anything(),
        }
        if pair:
            weights[Explanation.TWO_FAULTS] = pair.log_weight
        if gap and gap.phases.all():
            weights[Explanation.SWITCHING] = log_sum(gap.log_weights) + math.log(priors.SWITCHING)
        elif gap:
            weights[Explanation.BROKEN_CONDUCTOR] = log_sum(gap.log_weights) + math.log(
                priors.BROKEN_CONDUCTOR
            )
        total = log_sum(np.array([*weights.values()]))
        posterior = {kind: math.exp(weights.get(kind, -math.inf) - total) for kind in Explanation}

        probability, likeliest = (
            sum(map(posterior.__getitem__, _FAULTS)),
            max(_FAULTS, key=posterior.__getitem__),
        )
        if probability < least:
            return Decision(
                is_unexplained=excess > 1 or max(posterior, key=posterior.__getitem__) is Explanation.UNKNOWN
            )
        is_off_model = likeliest is Explanation.FAULT_OFF_MODEL or excess > 1
        status: Status = "unlocated" if is_off_model else "located"
        if probability < thresholds.SURE:
            status = "possible"
        if gap and likeliest is Explanation.BROKEN_CONDUCTOR:
            return Decision([location_of_break(model, gap, status)])
        if pair and likeliest is Explanation.TWO_FAULTS:
            return Decision([replace(each, status=status) for each in pair.locations])
        location = location_of_fault(model, inference, np.logaddexp(drawn.on_model, drawn.off_model), status)
        return Decision([replace(location, notes=(POOR_FIT,)) if excess > 1 else location])

    def _outweighs_all_else(self) -> bool:
        """Whether the zone draws far more than any load or DG could. That needs no impedances to see."""
        zone, rough, volts = self._zone, self._rough, self._open_volts
        amperes = rough.amperes.tolist()
        most, is_balanced = max(amperes), min(amperes) > priors.BALANCED * max(amperes)
        if zone.piece.sources or most <= rough.noise:
            return False
        least_va, dg_va = rough.va * (1 - rough.noise / most), zone.dg_va + zone.generators.sag_va(volts)
        lag = abs(cmath.phase(np.vdot(rough.currents, volts[self._model.table.nodes[rough.line, 0]])))
        kinds = [priors.HEATER, priors.LATERAL, priors.MOTOR_START]
        if np.abs(volts / zone.base_volts).max() < priors.UPSET_VOLTAGE:
            kinds.append(priors.UPSET)
        odds = 0.0  # of any such load, against a fault on the same line
        for kind in kinds:
            largest = kind.largest_va(is_balanced, zone.switchable_va) / (3 if is_balanced else 1) + dg_va
            # The lines on the way add to a load's lag, so only too little of it tells against a kind.
            turn = max(kind.angle - lag, 0) / kind.spread
            odds += kind.odds * math.exp(-(turn**2) / 2) * min(largest / least_va, 1) ** priors.STEEPNESS
        return odds < 1 - thresholds.SURE

    def _linearisation(self) -> Linearisation:
        screening = self._screening
        return Linearisation(
            self._model.uncertainty, screening.observation, screening.circumstances(self._number)
        )

    @cached_property
    def _open_volts(self) -> np.ndarray:
        return self._zone.open_volts(self._screening.observation.values[1, self._zone.channels])

    @cached_property
    def _plain_guess(self) -> Hypotheses:
        return self._rough.hypotheses(self._open_volts, may_have_any_angle=False)

    def _inferred(self, is_surely_fault: bool, expects_trips: bool = True) -> Inference:
        table, volts = self._model.table, self._open_volts
        dg_may_trip = self._zone.dg_va > priors.DG_TRIPS * self._rough.va
        plain, any_angle, with_trips = self._plain_guess, None, None
        if not is_surely_fault:
            any_angle = self._rough.hypotheses(volts, may_have_any_angle=True)
        if dg_may_trip and expects_trips:
            rough = RoughFit(table, *self._screening.rough(self._number, dg_may_trip))
            with_trips = rough.hypotheses(volts, may_have_any_angle=not is_surely_fault)
        chosen = regimes(self._model.settings, self._has_history, dg_may_trip, is_surely_fault)
        return infer(table, self._linearisation(), chosen, Guesses(plain, any_angle, with_trips))

    def _own_equipment(self, inference: Inference) -> tuple[float, float]:
        log_weight, chi_squared = other_events(inference, self._screening, self._number)
        return log_weight, chi_squared / (2 * plausible_chi_squared(len(self._zone.checks)))

    def _break(self) -> Break | None:
        if len(self._zone.buses) < 2 or not self._zone.lines:
            return None
        errors = priors.model_errors(self._model.settings, self._has_history)[IN_SERVICE]
        return broken_conductor(self._model.table, self._linearisation(), self._rough, errors)

    def _pair(self) -> Pair | None:
        return (
            two_faults(self._model, self._screening, self._number, self._rough) if self._zone.lines else None
        )


def _may_be_two(location: Location) -> bool:
    """One fault that fits the model as stated needs no second."""
    return location.type == "LLG" and LOOSE_FIT in location.notes
