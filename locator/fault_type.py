"""Names a fault's type and resistance from the voltages and currents at it."""

import numpy as np

from locator.results import FaultType
from locator.thresholds import SIGMAS
from synchrophasors.channels import Phasors

_STRAY = 0.1  # of a fault's current; so much may go to ground through the DG and loads that it upsets


def classify(
    volts: Phasors, currents: Phasors, volts_sigma: float, amperes_sigma: float
) -> tuple[FaultType, float]:
    """The type and resistance (Ω), from the phasors of the faulted phases alone and their errors' sizes.

    Between phases only, the currents sum to nothing. To ground, the voltages' sum is the resistance
    times the currents' sum. Whichever holds better decides.
    """
    count = len(currents)
    resistance = max(float(np.vdot(currents, volts).real / (np.vdot(currents, currents).real + 1e-18)), 0.0)
    if count == 1:
        return "LG", resistance
    to_ground = abs(currents.sum())
    floating = to_ground / amperes_sigma
    grounded = abs(volts.sum() - resistance * currents.sum()) / np.hypot(
        volts_sigma, resistance * amperes_sigma
    )
    # A real fault's resistors differ, which spoils the second test; a clear ground current settles it.
    is_clear = floating > SIGMAS and to_ground > _STRAY * np.abs(currents).max()
    is_grounded = is_clear or grounded < floating
    if count == 2:
        return ("LLG", resistance) if is_grounded else ("LL", 2 * resistance)
    return "LLLG" if is_grounded else "LLL", resistance
