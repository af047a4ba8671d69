"""Tells a fault from the ordinary events that also move a zone's checks."""

import numpy as np

from locator.bayes import Explanation, ZoneModel
from locator.legs import Reals
from locator.network import Matrix, Shunt, Source
from locator.nodal import Indices

_LEAST_AMPERES, _LEAST_AMPERES_BELOW_1_KV = 5.0, 50.0
_DISPLACED = 0.3  # pu; only a fault moves a phase's voltage this far by itself
_MOST_REACTIVE = 0.1  # of a fault's apparent power at normal voltage: a power factor of 0.995
_MARGIN = 18.0  # by how much χ² a fault must beat every ordinary event


def least_current(setting: float | None, base_volts: float) -> float:
    return setting or (_LEAST_AMPERES if base_volts * 3**0.5 >= 1e3 else _LEAST_AMPERES_BELOW_1_KV)


def is_fault(model: ZoneModel, explanation: Explanation, history: bool) -> bool:
    zone, table, found = model.zone, model.table, explanation.hypotheses
    best = found.best
    line, phases = found.line[best], found.phases[best]
    currents, volts, base = found.currents[best], found.volts[best], table.base_volts[line]
    amperes = float(np.abs(currents).max())
    earlier = explanation.flows.volts[0, table.nodes[line, 0]]
    is_sagged = bool((np.abs(volts - earlier) * phases).max() > _DISPLACED * base)
    if (
        np.abs(earlier * phases).max() < 0.05 * base
        and np.abs(explanation.evidence.open_volts).max() < 0.05 * base
    ):
        return False
    # On an ungrounded feeder a ground fault draws next to nothing, and shows by its voltage.
    is_displaced = phases.sum() == 1 and is_sagged and model.settings.min_fault_current is None
    if amperes < least_current(model.settings.min_fault_current, base) and not is_displaced:
        return False
    power = complex(np.vdot(currents, volts)) / (base * float(np.linalg.norm(currents)))
    if power.real < -0.3:
        return False
    if not zone.piece.sources and is_sagged and amperes * base > 2 * model.ordinary_power:
        return True
    if not explanation.fits and (zone.piece.sources or _reactive_share(model, explanation) > _MOST_REACTIVE):
        return False
    return _ordinary_misfit(model, explanation, history) > explanation.misfit + _MARGIN


def _reactive_share(model: ZoneModel, explanation: Explanation) -> float:
    """That of the current which best explains the checks at the same place, resistive or not."""
    found, evidence, table = explanation.hypotheses, explanation.evidence, model.table
    line, position = found.line[found.best], found.position[found.best]
    near, far = table.signature[line]
    signature = ((1 - position) * near + position * far) @ evidence.whitening[:, :-1]
    currents = np.linalg.lstsq(signature.T, evidence.residual[:-1], rcond=1e-9)[0].view(complex)
    shares = np.array([1 - position, position])
    impedance = np.tensordot(position ** np.arange(3), table.impedance[line], axes=1)
    volts = shares @ evidence.open_volts[table.nodes[line]] - impedance @ currents
    chosen = currents * found.phases[found.best]
    stray = np.linalg.norm(currents - chosen) / (np.linalg.norm(currents) + 1e-9)
    reactive = abs(np.vdot(currents, volts).imag) / (table.base_volts[line] * np.linalg.norm(currents) + 1e-9)
    return float(max(reactive, stray / 2))


def _summed(response: Matrix, owner: Indices) -> Matrix:
    """One row for each owner, from a column for each of its entries."""
    if not len(owner):
        return response.T
    return np.add.reduceat(response, np.flatnonzero(np.diff(owner, prepend=-1)), axis=1).T


def _events(model: ZoneModel, explanation: Explanation) -> list[tuple[Matrix, float, float]]:
    """Effects on the checks of what may happen together, each with the bounds of its factor."""
    zone, flows, terminals = model.zone, explanation.flows, model.zone.terminals
    taps = model.doubts(True, False).taps
    events = []
    if len(zone.loads):
        events.append(((zone.leg_response(zone.loads) @ flows.loads[1])[None], -1.0, 2.0))
    if len(units := zone.generators):
        rated = zone.leg_response(units) * units.rated * units.direction(units.across(flows.volts[1]))
        events.append((_summed(rated, units.owner), -1.15, 1.15))
        events.append((1j * _summed(rated, units.owner), -0.5, 0.5))
    if len(taps.places):
        events.append(
            (_summed(zone.terminal_response[:, taps.places] * flows.taps[1], taps.owner), -0.1, 0.1)
        )
    for index, part in enumerate(terminals.elements):
        response = (
            zone.terminal_response[:, terminals.of(index)] if isinstance(part, Shunt | Source) else None
        )
        if isinstance(part, Shunt):
            events.append(((response @ flows.terminals[1, terminals.of(index)])[None], -1.1, 1.1))
        elif isinstance(part, Source):
            by_phase = (response @ (part.admittance * part.emf)).T
            events += [(by_phase, -1.0, 1.0), (1j * by_phase.sum(axis=0)[None], -0.5, 0.5)]
    return events


def _ordinary_misfit(model: ZoneModel, explanation: Explanation, history: bool) -> float:
    """The least χ² that ordinary events leave: DG, capacitors, taps, the supply and the load level, or one load."""
    from scipy.optimize import lsq_linear

    zone, evidence = model.zone, explanation.evidence
    residual = evidence.residual[:-1]

    def whitened(effects: Matrix) -> Reals:
        return np.ascontiguousarray(effects).view(np.float64) @ evidence.whitening[:, :-1]

    least = float(residual @ residual)
    if events := _events(model, explanation):
        design = whitened(np.vstack([effects for effects, _, _ in events])).T
        bounds = np.array([(low, high) for effects, low, high in events for _ in effects]).T
        unbounded = residual - design @ np.linalg.lstsq(design, residual, rcond=1e-12)[0]
        if unbounded @ unbounded < explanation.misfit + _MARGIN:
            least = 2 * lsq_linear(design, residual, tuple(bounds), method="bvls").cost
    if history and len(zone.loads):
        each = whitened(_summed(zone.leg_response(zone.loads) * explanation.flows.loads[1], zone.loads.owner))
        factors = np.clip(each @ residual / (np.vecdot(each, each) + 1e-12), -1, 3)
        least = min(least, float(((residual - factors[:, None] * each) ** 2).sum(axis=1).min()))
    return least
