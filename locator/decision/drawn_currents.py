"""What a fitted current may be: a fault on that line, one on a spur that the model lacks, or a new load.

The fit gave each hypothesis its likelihood. The kinds differ only in their priors on its size and its angle.
"""

import math

import numpy as np
from scipy.special import log_expit, log_ndtr

from feeders.network.model import Reals
from locator import priors, thresholds
from locator.bayes.hypotheses import log_fault_prior
from locator.bayes.inference import Inference, ZoneModel
from locator.gaussian import log_sum

_UNEQUAL = np.array([0.002, 0.03])  # σ of like currents against each other: all but equal, and nearly so
_SPUR_DROP = 0.1  # pu; half of all unknown spurs take less of a fault's voltage by their reactance
_KINDS = (
    priors.HEATER,
    priors.CUSTOMER,
    priors.LATERAL,
    priors.MOTOR_START,
    priors.CAPACITOR,
    priors.LOSS_OF_LOAD,
    priors.UPSET,
)
_HEATER, _LOSS, _UPSET = map(_KINDS.index, (priors.HEATER, priors.LOSS_OF_LOAD, priors.UPSET))
_ODDS, _ANGLES, _SPREADS, _LEAST_VOLTAGES = (
    np.array([[getattr(kind, name)] for kind in _KINDS])
    for name in ("odds", "angle", "spread", "least_voltage")
)


def _log_below(value: Reals, limit: Reals | float) -> Reals:
    """Nothing well below the limit, and a steep fall beyond it."""
    return np.asarray(log_expit(priors.STEEPNESS * np.log((limit + 1e-12) / (value + 1e-12))))


class DrawnCurrents:
    """`on_model` and `off_model` are each hypothesis's log weight as a fault, and -inf where it is none."""

    def __init__(self, model: ZoneModel, inference: Inference, is_neutral_displaced: bool) -> None:
        self._zone, self._table, self._found = model.zone, model.table, (found := inference.hypotheses)
        self._bases = bases = model.table.base_volts[found.line]
        self._amperes = np.abs(found.currents)
        self._most = self._amperes.max(axis=1) + 1e-9
        self._power = np.vecdot(found.currents, found.volts)
        self._norm = np.sqrt(np.vecdot(self._amperes, self._amperes)) + 1e-9
        self._per_unit = np.abs(self._power) / self._norm / np.sqrt(found.phases.sum(axis=1)) / bases
        at_start = inference.evidence.open_volts[model.table.nodes[found.line, 0]]
        self._own_drop = (np.abs(at_start - found.volts) * found.phases).max(axis=1) / bases
        self._has_arc = inference.evidence.per_volt[found.regime] != 0
        self._volts_sigma = inference.evidence.volts_sigma[found.regime]

        self._is_dark = bool(
            np.abs(inference.evidence.open_volts / model.zone.base_volts).max() < priors.UPSET_VOLTAGE
        )
        setting = model.settings.min_fault_current
        # On an ungrounded feeder a ground fault draws next to nothing, and shows by its voltage.
        is_collapsed = (self._per_unit < thresholds.COLLAPSED) & (found.phases.sum(axis=1) == 1)
        counts = (self._most >= model.table.least_amperes[found.line]) | (
            is_collapsed & (is_neutral_displaced and setting is None)
        )
        self._weights = found.log_weight
        if not self._has_arc.all():
            row = int(inference.plain_first.argmax())
            self._weights = self._weights + self._log_symmetry(row) * (found.phases == found.phases[row]).all(
                axis=1
            )
        self.on_model = np.where(counts & self._has_arc, self._weights, -np.inf)
        self.off_model = np.full(len(bases), -np.inf)
        if not self._has_arc.all():
            self.off_model = np.where(
                counts & ~self._has_arc, self._weights + self._log_spur_prior(), -np.inf
            )

    def _log_spur_prior(self) -> Reals:
        """A spur's reactance is positive, and a short spur is likelier than a long one."""
        found, sigma = self._found, self._volts_sigma
        reactive = self._power.imag / self._norm / self._bases
        density = log_ndtr(reactive / sigma) + np.log(
            _SPUR_DROP / (np.maximum(reactive, 0) + _SPUR_DROP) ** 2
        )
        resistance = log_fault_prior(self._table, found.line, found.volts, found.currents, sigma)
        return np.asarray(math.log(2 * math.pi * priors.OFF_MODEL_FAULT) + density + resistance)

    def _log_symmetry(self, row: int) -> float:
        """Most faults and loads on several phases have like impedances. The fit gave no credit for that."""
        found = self._found
        currents, volts = found.currents[row][found.phases[row]], found.volts[row][found.phases[row]]
        variance = 2 * found.sigma[row] ** 2 + (_UNEQUAL * self._most[row]) ** 2
        shapes = np.array([volts, volts - volts.mean()])
        fitted = np.abs(np.vecdot(shapes, currents)) ** 2 / (np.vecdot(shapes, shapes).real + 1e-9)
        left = self._norm[row] ** 2 - fitted.max()
        gain = (len(currents) - 1) * np.log(1 + self._most[row] ** 2 / variance) - left / variance
        return log_sum(np.r_[gain, 0.0]) - math.log(len(gain) + 1)

    def new_loads(self, has_history: bool, through_va: float) -> float:
        """The log weight of all loads that the model lacks. `through_va` flowed into the zone before."""
        found, zone_va = self._found, self._zone.switchable_va
        largest = np.array([[kind.largest_va(each, zone_va) for each in (False, True)] for kind in _KINDS])
        largest[_LOSS] += through_va  # whatever was drawn may stop
        largest[_UPSET] += [self._zone.dg_va, 3 * self._zone.dg_va]
        if not has_history:
            largest = priors.LOADS_BEFORE_THE_START * largest + [zone_va / 3, zone_va]
        is_balanced = self._amperes.min(axis=1) > priors.BALANCED * self._most
        size = _log_below(self._amperes.sum(axis=1) * self._bases, largest[:, is_balanced.astype(int)])
        # No load pulls its voltage far down, or passes more than its own line could carry.
        voltage = _log_below(_LEAST_VOLTAGES, self._per_unit) + _log_below(
            self._own_drop, thresholds.COLLAPSED
        )
        voltage[_UPSET] = _log_below(self._own_drop, priors.UPSET_DROP) if self._is_dark else -np.inf
        off = (np.angle(self._power) - _ANGLES + np.pi) % (2 * np.pi) - np.pi
        spread = np.hypot(_SPREADS, np.minimum(found.sigma / self._most, 1))
        angle = np.log(math.sqrt(2 * math.pi) / spread) - (off / spread) ** 2 / 2
        # A heater has the very likelihood of a fault, so that only their sizes tell them apart.
        angle[:, self._has_arc] = -np.inf
        angle[_HEATER], angle[_UPSET] = np.where(self._has_arc, 0, -np.inf), 0
        return log_sum((self._weights + np.log(_ODDS) + size + voltage + angle).ravel())

    def anything(self) -> float:
        """The log weight of a current of any size and angle, for which no kind has a name."""
        return log_sum(self._weights[~self._has_arc]) + math.log(priors.MODEL_LACKS)
