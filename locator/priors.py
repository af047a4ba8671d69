"""What the default method assumes of the things that it cannot see.

A figure is a standard deviation (σ), as a share of the thing itself, unless it has a unit. A figure with
no source is our own estimate, and not a measurement.
"""

from dataclasses import dataclass, replace
from functools import cache
from math import pi

import numpy as np

from feeders.network.model import Reals
from locator.results import Settings

LOW_VOLTAGE = 1e3 / 3**0.5  # V to ground; IEC 60038 ends low voltage at 1 kV between phases
LEAST_AMPERES, LEAST_AMPERES_BELOW_1_KV = 5.0, 50.0
METERED_DG = 0.01  # the paper's maximum of 3 %
DG_OUTPUT = 0.3  # of its rating, where frames before the fault can tell
DG_UNBALANCE = 0.03  # one phase of a unit against the others
DG_RESPONSE_PER_SAG, DG_RESPONSE = 0.5, 0.6  # of its rating: for each unit of sag, and at most
DG_PHASE_RESPONSE_PER_SAG, DG_PHASE_RESPONSE = 0.7, 0.45  # the same, of each phase by itself
DG_FOLLOWS = 0.7  # how far an inverter has gone from keeping its current to keeping its power
DG_UPSET_SAG = 0.12  # pu; IEEE 1547-2018 asks for continuous operation down to 0.88 pu
DG_UPSET_LOSS = 0.4  # of its output, that an inverter loses on average in a deeper sag
# Of its output, that each unit loses if any trips with the fault: the mean, its own σ, and that of all alike.
DG_TRIP_MEAN, DG_TRIP_SIGMA, DG_COMMON_TRIP = 0.55, 0.35, 0.3
MACHINE_DECAY, MACHINE_PHASE_DECAY = 0.3, 0.09  # of its subtransient response: in all, and phase by phase
ROOFTOP_DROPOUT = (0.15, 0.3)  # pu of sag, over which old inverters drop out
SAG_SPREAD = 0.15  # pu by which a load's sag may differ from one place of the fault to another
TAP_STEPS = 1.0  # a regulator about where the model has it
SUPPLY_MAGNITUDE = 0.05  # ANSI C84.1's range A
SUPPLY_ANGLE = 0.1  # rad
MISPLACED_LOADS = 0.1  # the share of single-phase loads that are on another phase than their record's
GREATEST_DROP = 2.0  # pu; of the voltage that any current takes from its own place
ROUGH_VOLTS = 0.05  # pu; the voltage at a fault, before any of these errors is estimated
VT_SHIFT = 1 / 3  # of a CT's shift: a VT's flux hardly leaves its linear range


@dataclass(frozen=True, eq=False)
class ModelErrors:
    """How far a feeder and its sensors may be from their model. `uncertainty.py` says what each acts on."""

    # Fixed, and so alike before the fault and during it
    line: float  # each branch's impedance
    load: float  # each load against its forecast
    conductor: float = 0.0  # the resistance of all conductors together, which follows their temperature
    earth_return: float = 0.0  # the earth-return term of all lines together
    lengths: float = 0.0  # all lines together
    load_level: float = 0.35  # all loads together; 30 % of the forecast is two of these away
    unmodelled_load: float = 0.0  # as a multiple of what misplaced loads would draw
    tap: float = 6.4  # steps; 4 % on a 32-step regulator
    capacitor: float = 0.7  # a bank that may be in or out
    dg_output: float = DG_OUTPUT
    dg_unbalance: float = DG_UNBALANCE
    supply: float = SUPPLY_MAGNITUDE
    supply_unbalance: float = 0.01
    clock: float = 0.0  # rad, of all channels of one μPMU
    # Changed by the fault, or while it strikes
    load_response: float = 0.2  # one load's current beyond its model, for each unit of sag
    regional_response: float = 0.25  # that of the loads on one phase in one part of the zone
    common_response: float = 0.3  # that of all loads
    load_wander: float = 0.0  # each load's own change meanwhile
    hidden_generation: float = 0.0  # of the load: rooftop PV that drops out in a deep sag
    dg_response: float = 0.3  # as a multiple of `DG_RESPONSE` and `DG_PHASE_RESPONSE`
    dg_following: float = 0.4  # about `DG_FOLLOWS`
    dg_trip: float = 0.0
    dg_common_trip: float = 0.0
    supply_turn: float = 1.0  # as a multiple of what the frames before the fault leave open
    supply_wander: float = 1e-4
    sensor_shift: float = 0.0  # of a CT's ratio and phase (rad), when its current changes fourfold


@dataclass(frozen=True)
class Arc:
    """The angle (rad) by which a fault's current lags its voltage."""

    mean: float
    sigma: float


RESISTOR, LAGGING_ARC = Arc(0.0, 3e-4), Arc(0.025, 0.018)

# How often a feeder is as stated, like one in service, and worse than that, by `Settings.model`.
MODEL_SHARES = {"exact": (0.99, 0.009, 0.001), "unknown": (0.4, 0.59, 0.01), "field": (0.001, 0.95, 0.049)}
MODEL_SHARES["poor"] = (0.0001, 0.3, 0.7)
ONLY_LENGTHS_WRONG = 0.25  # against a feeder in service: one that is as stated but for its lines' lengths
# How often a fault is a pure resistor, on each of those.
RESISTOR_SHARES = (0.8, 0.1, 0.0)
DG_TRIPS = 0.05  # how often units trip on a fault whose sag they should ride through


@cache
def model_errors(settings: Settings, has_history: bool) -> tuple[ModelErrors, ModelErrors, ModelErrors]:
    """Those of a feeder as stated, of one in service, and of one that is poorly recorded."""
    line, load = line_sigma(settings), load_sigma(settings)
    stated = ModelErrors(line, load)
    in_service = ModelErrors(
        line=max(0.055, 1.5 * line),  # one record in ten up to 30 % off
        load=max(0.5, 1.5 * load),
        conductor=0.1,  # -10 to 75 °C against a model at 50 °C, at aluminium's 0.36 % a degree
        earth_return=0.11,  # Carson's term over soils of 10 to 1000 Ω·m, and the neutral's earthing
        lengths=0.03,
        unmodelled_load=1.0,
        load_response=0.3,
        regional_response=0.3,
        common_response=0.4,
        dg_response=1.0,
        load_wander=0.005,
        hidden_generation=0.15,
        supply_wander=1e-3,
        sensor_shift=0.008,  # IEC 61869-2 lets class 0.5 move 1 % and 1° between 5 and 100 % of its rating
    )
    poor = ModelErrors(
        line=3 * in_service.line,
        load=2 * in_service.load,
        conductor=0.25,
        earth_return=0.3,
        lengths=0.1,
        unmodelled_load=3.0,
        dg_output=0.7,
        clock=0.02,
        load_response=0.9,
        regional_response=0.9,
        common_response=1.2,
        load_wander=0.03,
        hidden_generation=0.4,
        dg_response=2.0,
        supply_wander=3e-3,
        sensor_shift=0.025,
    )
    if not settings.shows_line_errors:  # loads that behave as stated are no sign that the lines do
        names = ("line", "conductor", "earth_return", "lengths")
        stated = replace(stated, **{name: getattr(in_service, name) for name in names})
    if not has_history:  # only frames before the fault can tell where these stand
        stated = replace(stated, tap=TAP_STEPS, capacitor=0.02, dg_output=load)
    return stated, in_service, poor


def least_current(setting: float | None, base_volts: Reals) -> Reals:
    """Less than this (A) is no fault."""
    usual = np.where(base_volts < LOW_VOLTAGE, LEAST_AMPERES_BELOW_1_KV, LEAST_AMPERES)
    return np.full_like(usual, setting) if setting else usual


def load_sigma(settings: Settings) -> float:
    return max(settings.load_error / 3, 1e-3)


def line_sigma(settings: Settings) -> float:
    return max(settings.line_error / 3, 1e-4)


# Where faults strike. By a line's phases: its faults on any one set of one, two and three of them.
PHASE_SET_FAULTS = {1: (1.0, 0.0, 0.0), 2: (0.6, 0.8, 0.0), 3: (0.5, 0.3, 0.6)}
AT_EACH_END = 0.07  # of a line's faults; poles and joints fail too
SWITCH_FAULTS = 0.02  # how often a switch is faulted, against a line
JOINT_FAULTS = 0.5  # and a line of no impedance that is not declared a switch, such as a cable's elbow
SIZE_RANGE = 10.0  # the natural logarithm of the range over which resistances and loads spread evenly

# How often other things happen, against a fault on one conductor of one line.
OFF_MODEL_FAULT = 0.005  # for each line: a fault on a spur of it that the model lacks
BROKEN_CONDUCTOR = 0.1
CONDUCTOR_DOWN = 0.25  # the share of those whose end on the supply's side draws current, and on the other
SECOND_FAULT = 0.01  # of a fault's own odds, at the moment of another
SWITCHING = 1.0  # for each line: all its phases open, and nobody reports it
NO_EVENT = 1e4  # for each line: the frames moved by their noise, or for a cause that another zone shows
UNSEEN_CAUSE = 0.01  # for each line: the voltages moved, and no other zone shows why
MODEL_LACKS = 1e-5  # for each line: none of the things named here
DG_TRIP = 10.0  # for each unit; a quarter as often, it returns at once
AT_SCHEDULE = 0.9  # how often a unit that trips was delivering its schedule
DG_TOGETHER = 0.1  # how often the zone's other units trip with it
WIDESPREAD = 300.0  # how much likelier it is that all loads or all units have moved, if other zones' have
LOAD_STEP = 1.0  # for each load of the model
GREAT_LOAD_STEP = 0.005  # one by more than its whole forecast
ZONE_EVENT = 10.0  # a tap moves, or the supply sags
ALL_LOADS = 1.0  # all loads of the zone move
DECLARED_FAULT = 1e3  # how much likelier a fault is in a frame that was handed over as a fault's

# How often these hold at any one time.
WRONG_CHANNEL = 1e-4  # for each way in which a channel, a set or a μPMU may be wrong
ZONE_OFF_MODEL = 0.02  # a zone has a load or an open switch that is beyond all its uncertainty


@dataclass(frozen=True)
class NewLoad:
    """A kind of load that the model lacks, and that may be switched anywhere."""

    odds: float  # for each line
    angle: float  # rad by which its current lags
    spread: float  # rad
    unbalanced_va: float  # the largest of its kind
    balanced_va: float
    zone_share: float = 0.0  # of the zone's own loads and capacitors, which may come on top of that
    least_voltage: float = 0.7  # pu; whatever pulls its own voltage lower is not of this kind

    def largest_va(self, is_balanced: bool, zone_va: float) -> float:
        own = self.zone_share * zone_va
        return self.balanced_va + own if is_balanced else self.unbalanced_va + own / 3


HEATER = NewLoad(10.0, LAGGING_ARC.mean, LAGGING_ARC.sigma, 75e3, 750e3)  # in phasors, just like a fault
CUSTOMER = NewLoad(10.0, 0.35, 0.3, 75e3, 750e3)
LATERAL = NewLoad(0.5, 0.5, 0.15, 300e3, 3e6, zone_share=0.25)  # closed by hand, or a whole plant
MOTOR_START = NewLoad(10.0, 1.2, 0.2, 300e3, 6e6, least_voltage=0.55)  # at a power factor of about 0.35
CAPACITOR = NewLoad(10.0, -pi / 2, 0.2, 600e3, 3e6, zone_share=0.5)
LOSS_OF_LOAD = NewLoad(30.0, pi, 0.7, 300e3, 3e6, zone_share=1.0, least_voltage=1e-6)  # or new generation
# In an island, or a like sag, loads and DG may do anything. All the zone's DG comes on top of its size.
UPSET = NewLoad(1e4, 0.0, pi, 75e3, 225e3, zone_share=0.15, least_voltage=0.0)
UPSET_VOLTAGE = 0.8  # pu; that holds where all phases are lower
UPSET_DROP = 0.1  # pu; whatever makes more of the sag itself is its cause, and not its effect
BALANCED = 0.8  # the least phase's current, as a share of the greatest
STEEPNESS = 16  # the power by which a thing grows rarer beyond its largest or least size
LOADS_BEFORE_THE_START = 3.0  # with no frames before, this many of the largest may have gathered
