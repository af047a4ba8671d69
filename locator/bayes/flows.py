"""The currents of a zone's parts, of which each nuisance parameter is a share.

Each has two rows: before the event, and during it. What the event itself changes is zero in the first.
"""

from dataclasses import dataclass

import numpy as np

from feeders.network.model import Matrix
from locator import priors
from locator.zones.terminals import on_each_row
from locator.zones.zone import Zone

DURING = np.array([[0.0], [1.0]])


@dataclass(frozen=True)
class Circumstances:
    """What the frames say of the whole case, as far as the priors depend on it."""

    supply_turn: float  # rad, σ of the supply's angle during the event against before
    load_level: float | None  # σ of this zone's load level, where the other zones' loads bound it
    unexplained_amperes: float  # that the model did not explain even before the event


class Flows:
    """At the node voltages `volts`. `inner` is what sources within the branches add at their terminals."""

    def __init__(self, zone: Zone, volts: Matrix, inner: Matrix) -> None:
        self.volts = volts
        self.terminals = on_each_row(zone.terminals.admittance, volts) - zone.terminals.norton + inner
        self.drawn: list[Matrix] = [np.zeros((2, 0), dtype=complex)]  # by legs, beyond their impedances
        self.capacitors = self.terminals[:, zone.terminals.of_banks]
        if len(zone.taps.places):
            self.tap_series = zone.taps.series(volts) * zone.taps.step_at_place
            self.taps = self.tap_series + zone.taps.tapped_step * self.terminals[:, zone.taps.places]
        if len(zone.loads):
            self._add_loads(zone)
        if len(zone.generators):
            self._add_generators(zone)

    def _add_loads(self, zone: Zone) -> None:
        legs = zone.loads
        across = legs.across(self.volts)
        excess = legs.excess_admittance(across)
        self.loads = before, during = (legs.admittance + excess) * across
        sizes = np.abs(across)
        rise = (sizes[1] - sizes[0]) / legs.volts
        start, end = priors.ROOFTOP_DROPOUT
        changes = np.zeros((5, 2, len(legs)), dtype=complex)
        self.load_sag, self.load_model, self.load_reach, self.load_now, self.rooftop_dropout = changes
        self.load_sag[1] = rise * during
        self.load_model[1] = (excess[1] - excess[0]) * across[1]
        # The loads are solved at one hypothesis, and would sag otherwise at the others.
        self.load_reach[1] = np.minimum(np.abs(rise), priors.SAG_SPREAD) * before
        self.load_now[1] = during
        self.rooftop_dropout[1] = np.minimum(np.maximum((-rise - start) / (end - start), 0), 1) * before
        self.drawn.append(excess * across)

    def _add_generators(self, zone: Zone) -> None:
        """On a shallow sag an inverter keeps its current or its power. On a deep one it may do anything."""
        legs = zone.generators
        across = legs.across(self.volts)
        sag = legs.sag(across[1] - across[0])
        loss = priors.DG_UPSET_LOSS * np.minimum((sag / priors.DG_UPSET_SAG) ** 4, 1)
        self.dg_kept = kept = 1 - loss * legs.is_inverter
        direction, sources = legs.direction(across[0]), legs.sources(across[0])
        self.dg_rated = legs.rated * direction
        self.dg_sag_current, self.dg_lost, self.dg_following = np.zeros((3, 2, len(legs)), dtype=complex)
        self.dg_unit_response, self.dg_leg_response = np.zeros((2, 2, len(legs)), dtype=complex)
        whole = np.minimum(priors.DG_RESPONSE_PER_SAG * sag + loss, priors.DG_RESPONSE)
        each = np.minimum(priors.DG_PHASE_RESPONSE_PER_SAG * sag, priors.DG_PHASE_RESPONSE)
        self.dg_unit_response[1], self.dg_leg_response[1] = self.dg_rated * whole, self.dg_rated * each
        if legs.has_admittance:
            self.dg_sag_current[1] = legs.admittance @ (legs.balanced(across[0]) - across[1])
            subtransient = np.abs(legs.stator) * sag * legs.volts * direction
            self.dg_unit_response[1] += priors.MACHINE_DECAY * subtransient
            self.dg_leg_response[1] += priors.MACHINE_PHASE_DECAY * subtransient
        self.dg_lost[1] = kept * self.dg_rated + self.dg_sag_current[1]
        output, later = legs.reach * direction, kept * sources
        self.dg_output = np.array([output, kept * output])
        self.dg_following[1] = following = later * legs.following(across, sources)
        self.drawn.append(-np.array([sources, later + priors.DG_FOLLOWS * following]))
