"""The keys that describe the μPMUs, their path to the locator, and recordings of them."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, WithJsonSchema, field_validator, model_validator

from scenarios.document import nearest
from scenarios.fields import Lower, Name, NonNegative, Positive, Section, Share, key
from scenarios.records import RecordSource
from scenarios.waveforms import OptionalWaveforms

RATES = {60: (10, 12, 15, 20, 30, 60, 120), 50: (10, 25, 50, 100)}


class NoiseSpec(Section):
    magnitude: NonNegative = key(0.0, "σ of each frame's magnitude, as a share.", le=0.2)
    angle: NonNegative = key(0.0, "σ of each frame's angle.", "rad", le=0.2)
    fixed_magnitude: NonNegative = key(0.0, "The greatest ratio error of a VT or CT, as a share.", le=0.2)
    fixed_angle: NonNegative = key(0.0, "The greatest phase error of a VT or CT.", "rad", le=0.2)


NOISE_PRESETS = {
    "micro-pmu": NoiseSpec.model_construct(
        magnitude=1e-4, angle=1e-4, fixed_magnitude=3e-3, fixed_angle=4.5e-3
    ),
    "paper": NoiseSpec.model_construct(magnitude=0.01 / 3, angle=0.01 / 3),
    "none": NoiseSpec.model_construct(),
}


def _preset(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if value.lower() not in NOISE_PRESETS:
        raise ValueError(f"'{value}' is not one of {', '.join(NOISE_PRESETS)}{nearest(value, NOISE_PRESETS)}")
    return NOISE_PRESETS[value.lower()]


class Outage(Section):
    at: NonNegative = key(..., "When the frames stop.", "s")
    duration: Positive | None = key(None, "For how long; by default to the end.", "s")


class Link(Section):
    """The path from a μPMU to the locator."""

    latency: NonNegative = key(0.0, "The delay of every frame.", "s")
    jitter: NonNegative = key(0.0, "A further delay, drawn evenly up to this.", "s")
    loss: Share = key(0.0, "The share of frames lost.")
    outages: tuple[Outage, ...] = key((), "Spans in which all frames are lost.")
    clock_offset: float = key(
        0.0,
        "How far the μPMU's clock runs ahead. That turns its angles back, and moves its stamps by whole "
        "frames. A served stream has only the turned angles.",
        "s",
        ge=-1,
        le=1,
    )


class Pmus(Link):
    buses: tuple[Name, ...] = key(..., "The buses that have a μPMU.", min_length=1, max_length=200)
    rate: int | None = key(None, "A C37.118 reporting rate; by default 120, or 100 at 50 Hz.", "frames/s")
    noise: Annotated[
        NoiseSpec,
        BeforeValidator(_preset, json_schema_input_type=Literal["micro-pmu", "paper", "none"] | NoiseSpec),
    ] = key(
        "micro-pmu",
        "`micro-pmu` has a σ of 0.01 % and 0.1 mrad a frame, and fixed errors of up to 0.3 % and 4.5 mrad. "
        "`paper` has a σ of 0.333 % and 3.33 mrad, and no fixed error.",
        validate_default=True,
    )
    filter: Annotated[
        Literal["p", "m", "none"], Lower, WithJsonSchema({"enum": ["P", "M", "p", "m", "none"]})
    ] = key("p", "The C37.118 reference filter of class `P` or `M`, or `none` for the grid's own phasors.")
    links: dict[Name, Link] = key({}, "By bus, the link settings in which one μPMU differs.")

    @field_validator("rate")
    @classmethod
    def _is_standard(cls, rate: int | None) -> int | None:
        rates = sorted({*RATES[50], *RATES[60]})
        if rate is not None and rate not in rates:
            closest = min(rates, key=lambda each: abs(each - rate))
            raise ValueError(f"{rate} is not a C37.118 reporting rate; the nearest is {closest}")
        return rate

    def link(self, bus: str) -> Link:
        own = self.links.get(bus, Link())
        return Link(**{n: getattr(own if n in own.model_fields_set else self, n) for n in Link.model_fields})


UNIT_SCALES = {"v": 1.0, "kv": 1e3, "a": 1.0, "ka": 1e3, "deg": 1.0, "rad": 1.0}


class Column(Section):
    channel: Name = key(..., "Ours: `800:V:a:mag` or `800:V:a:ang`, or `800:V:a` for a whole phasor.")
    unit: (
        Annotated[
            Literal["v", "kv", "pu", "a", "ka", "deg", "rad"],
            Lower,
            WithJsonSchema({"enum": ["V", "kV", "pu", "A", "kA", "deg", "rad"]}),
        ]
        | None
    ) = key(None, "`V`, `kV`, `pu`, `A`, `kA`, `deg` or `rad`; by default volts, amperes and degrees.")
    scale: float = key(
        1.0,
        "A further factor, such as a VT ratio. A negative one reverses the polarity. Any other than ±1 "
        "replaces the file's own unit and ratio, as `unit` does.",
    )

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"channel": value} if isinstance(value, str) else value

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> dict[str, Any]:
        return {"anyOf": [{"type": "string"}, handler(schema)]}

    @model_validator(mode="after")
    def _unit_fits(self) -> Self:
        if self.channel.endswith(":ang"):
            units = ("deg", "rad")
        else:
            units = ("v", "kv", "pu") if ":v:" in self.channel else ("a", "ka")  # type: ignore[assignment]
        if self.unit not in (None, *units):
            raise ValueError(f"the unit of {self.channel} is one of {', '.join(units)}, not {self.unit}")
        if self.scale == 0:
            raise ValueError("scale must not be zero")
        return self


class Recording(Section):
    columns: dict[str, Column] = key({}, "By a file's or stream's own name, the channel that it holds.")
    time_column: str | None = key(
        None,
        "A CSV file's time column; `DATE + TIME` for two. By default it is `time`, `t`, `timestamp`, "
        "`datetime`, `date`, `utc`, `epoch`, `seconds` or `ticks`.",
    )
    time_format: str | None = key(
        None,
        "`day-first`, `month-first`, `s`, `ms`, `us`, `ns`, `ticks`, `filetime`, `excel`, or a pattern "
        "such as `%d/%m/%Y %H:%M:%S.%f`.",
    )
    time_zone: str | None = key(
        None, "The zone of times that name none, as `Europe/Berlin` or `-05:00`; by default UTC."
    )
    encoding: str | None = key(
        None, "The files' code page, such as `cp1251`, where their names do not show it."
    )
    rms_samples: bool | None = key(
        None,
        "Whether COMTRADE waveforms are divided by √2. By default they are taken to be if all voltages "
        "start at 0.64 to 0.78 pu.",
    )
    shared_clock: bool = key(False, "Whether all PMUs have one clock, and so are usable without GPS.")
    records: tuple[RecordSource, ...] = key((), "Which device each relay's event records are from.")
    clock_error: Positive = key(300.0, "How far apart the clocks of one event's records may be.", "s")
    ct_error: Share = key(0.03, "The greatest error of a relay's CT: in ratio, and in radians.", le=0.3)
    vt_error: Share = key(0.01, "That of a relay's VT.", le=0.3)
    comtrade: bool = key(
        False,
        "Whether a run also writes `recording.cfg` and `recording.dat`. They hold the CSV's phasors, as "
        "FLOAT32 COMTRADE of 2013. Time zero is 1 January 1970.",
    )
    waveforms: OptionalWaveforms = key(
        None, "`true`, or these keys: a run writes each device's waveforms as COMTRADE."
    )
