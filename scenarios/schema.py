"""The scenario: one feeder, its μPMUs and DG, its faults and its protection."""

from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, model_validator

from scenarios.conditions import NamedConditions
from scenarios.dg import Dg, FeederDg
from scenarios.disturbances import DisturbanceSpec
from scenarios.fields import (
    Document,
    FaultType,
    Lower,
    Name,
    NonNegative,
    Phases,
    Positive,
    Section,
    Share,
    key,
)
from scenarios.pmus import NOISE_PRESETS, Column, Pmus, Recording
from scenarios.protection import Protection

MOST_SECONDS = 7 * 86_400
PHASE_COUNTS = {"LG": 1, "LL": 2, "LLG": 2, "LLL": 3, "LLLG": 3}
_NO_PMUS = Pmus.model_construct(buses=(), noise=NOISE_PRESETS["none"])

Role = Literal["grid", "pmu", "dg", "locator", "protection"]


def fewest_phases(fault_type: str) -> int:
    """Only a break may take more."""
    return 1 if fault_type == "open" else PHASE_COUNTS[fault_type]


class FaultSpec(Section):
    model_config = ConfigDict(json_schema_extra={"oneOf": [{"required": ["line"]}, {"required": ["bus"]}]})

    line: Name | None = key(None, "By its name, or by its buses as in `828-830`.")
    bus: Name | None = key(
        None,
        "In place of `line` and `position`, for a fault on a bus. It lies outside the CTs of the bus's "
        "lines. Results name the line that feeds the bus.",
    )
    position: Share = key(0.5, "The share of the line's length from its first bus.")
    type: FaultType = key("LG", "The kind of fault; `open` is a broken conductor.")
    phases: Phases | None = key(None, "By default the line's first ones.")
    resistance: NonNegative = key(
        0.0,
        "The one resistor of LG and LL; otherwise each phase to ground, or to LLL's star. A bolted fault "
        "has 0.1 mΩ.",
        "Ω",
        le=1e9,
    )
    angle: float | None = key(
        None,
        "How far its current lags; by default 0, or as `grid.conditions` has it. The impedance is "
        "`resistance` × (1 + j tan `angle`).",
        "°",
        ge=-80,
        le=80,
    )
    down: Name | None = key(
        None,
        "The side of a break that touches the ground through `resistance`: `source`, `load` or a bus. For "
        "both sides, add a ground fault beside the break.",
    )
    at: NonNegative = key(0.6, "When it strikes.", "s")
    temporary: bool = key(False, "Whether it goes out once its current has been stopped.")
    duration: Positive | None = key(None, "It goes out by itself after this long.", "s")

    @model_validator(mode="after")
    def _phases_fit_type(self) -> Self:
        if self.phases is not None and self.type != "open" and len(self.phases) != PHASE_COUNTS[self.type]:
            count = PHASE_COUNTS[self.type]
            raise ValueError(f"type {self.type} takes {count} of the phases, but phases is '{self.phases}'")
        return self

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if (self.line is None) == (self.bus is None):
            raise ValueError("give either a line or a bus")
        if self.bus and (self.type == "open" or "position" in self.model_fields_set):
            raise ValueError(f"{'a break' if self.type == 'open' else 'a position'} needs a line, not a bus")
        return self

    @model_validator(mode="after")
    def _keys_fit_break(self) -> Self:
        if self.down and self.type != "open":
            raise ValueError("down is for a fault of type open")
        if self.type == "open" and self.temporary:
            raise ValueError("a broken conductor does not mend when its current stops; give a duration")
        if self.type == "open" and not self.down and (self.resistance or self.angle):
            raise ValueError("a break has a resistance only where it touches the ground; give down as well")
        return self


class GridSpec(Section):
    """The truth, which only the grid federate sees."""

    conditions: NamedConditions = key(
        "ideal", "`ideal`, `field`, one condition's name, or the figures.", validate_default=True
    )
    load_level: NonNegative = key(1.0, "All true loads, as a multiple of the forecast.", le=10)
    load_error: Share | None = key(None, "Each load's greatest error; by default `locator.load_error`.")
    line_error: Share | None = key(None, "That of each line's R and X; by default `locator.line_error`.")
    frequency_offset: float = key(0.0, "How far off nominal the μPMUs find the frequency.", "Hz", ge=-5, le=5)


class LocatorSpec(Section):
    method: Annotated[Literal["bayes", "paper"], Lower] = key("bayes", "The method of location.")
    load_error: Share = key(0.2, "How far the load forecast may be off, as a share.")
    line_error: Share = key(0.02, "How far line impedances may be off, as a share.")
    model: Annotated[Literal["exact", "unknown", "field", "poor"], Lower] = key(
        "unknown",
        "How well the model fits: `exact` within those two errors, like a feeder in the `field`, or `poor`. "
        "By default the frames tell.",
    )
    min_fault_current: Positive | None = key(
        None,
        "Less than this is not a fault; by default 5, or 50 below 1 kV. A smaller current still counts if "
        "it displaces the neutral of an ungrounded feeder.",
        "A",
    )
    epsilon: Positive | None = key(None, "The `paper` method's ε; by default just above the smallest WMR.")
    metered_dg: tuple[Name, ...] = key(
        (), "DG units whose output is metered within 3 %; `*` matches any text."
    )
    wait: NonNegative = key(
        0.03,
        "How long a frame waits for the μPMUs that are late. Later parts are dropped, with a warning. A "
        "μPMU that misses three frames in a row is not waited for until it is back.",
        "s",
        le=10,
    )


class Federation(Section):
    external: tuple[Annotated[Role, Lower], ...] = key(
        (), "Roles that your own programs play. List them even if you edit the runner file by hand."
    )
    port: int | None = key(
        None,
        "The broker's port; by default a free one, or 23404 with an external role. The variable "
        "`HELICS_CONNECTION_PORT` also sets it.",
        ge=1024,
        le=65000,
    )
    core: Annotated[Literal["tcp", "zmq"], Lower] | None = key(
        None,
        "The HELICS core type; by default `tcp`, or `zmq` where other programs take part. `tcp` is faster. "
        "With it, give your own core `--maxsize=262144` or more, since a message that does not fit hangs "
        "the run.",
    )
    startup_limit: Positive = key(60.0, "How long every federate has to join.", "s")
    stall_limit: Positive = key(
        60.0, "How long simulated time may stand still; a served run needs over 1 s.", "s"
    )
    publications: dict[str, Column] = key(
        {},
        "By key, a foreign grid's complex publications, which `pmu` then reads as its channels. A key that "
        "nobody publishes is an error.",
    )


class Scenario(Document):
    feeder: str = key(..., "`ieee13`, `ieee34`, `ieee123`, or a .dss or .glm path relative to this file.")
    crs: str | None = key(None, "The reference system of the feeder's coordinates, such as `EPSG:26916`.")
    duration: Positive = key(2.0, "The length of the run.", "s", le=MOST_SECONDS)
    seed: int = key(0, "Seeds every random draw.", ge=0)
    pmus: Pmus = key(_NO_PMUS, "The μPMUs. Without them there is no locator.")
    dg: tuple[Dg, ...] = key((), "DG units, added to those of the feeder file.", max_length=5000)
    feeder_dg: tuple[FeederDg, ...] = key((), "Settings for the feeder file's own units.")
    dg_share: NonNegative | None = key(
        None,
        "Scales all DG to this share of the peak load. That is the sum of the feeder file's loads.",
        le=5,
    )
    faults: tuple[FaultSpec, ...] = key((), "The faults.", max_length=100)
    disturbances: tuple[DisturbanceSpec, ...] = key(
        (), "Events on which nothing should trip.", max_length=1000
    )
    grid: GridSpec = key(GridSpec, "How the true grid differs from the model.")
    locator: LocatorSpec = key(LocatorSpec, "What the locator assumes.")
    protection: Protection = key(Protection, "The devices and the scheme.")
    recording: Recording = key(Recording, "How recordings are read and written.")
    federation: Federation = key(Federation, "How the federates meet.")

    @model_validator(mode="before")
    @classmethod
    def _scheme_without_pmus(cls, data: Any) -> Any:
        if isinstance(data, dict) and "pmus" not in data and isinstance(data.get("protection", {}), dict):
            return data | {"protection": {"scheme": "overcurrent"} | data.get("protection", {})}
        return data
