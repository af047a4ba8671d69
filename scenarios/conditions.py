"""The keys that say how a feeder in service differs from its records.

The defaults of each condition are those of `field`. They are our own estimates, not measurements.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from scenarios.document import nearest
from scenarios.fields import NonNegative, Section, Share, key


class Interval(Section):
    """A value is drawn evenly from it. One number stands for both ends."""

    low: float = key(..., "The least value.")
    high: float = key(..., "The greatest value.")

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.high < self.low:
            raise ValueError(f"high must be at least low, which is {self.low:g}")
        return self


def _both_ends(value: Any) -> Any:
    if isinstance(value, dict | Interval):
        return value
    try:
        return {"low": float(value), "high": float(value)}
    except (TypeError, ValueError):
        raise ValueError("must be a number, or a span as in {low: 1, high: 2}") from None


def _between(least: float, most: float) -> AfterValidator:
    def checked(interval: Interval) -> Interval:
        for end in (interval.low, interval.high):
            if not least <= end <= most:
                raise ValueError(f"must be from {least:g} to {most:g}, not {end:g}")
        return interval

    return AfterValidator(checked)


_NumberOrInterval = Annotated[Interval, BeforeValidator(_both_ends, json_schema_input_type=float | Interval)]
Multiples = Annotated[_NumberOrInterval, _between(0, 10)]


class RecordErrors(Section):
    share: Share = key(0.1, "The share of lines whose recorded length is wrong.")
    error: NonNegative = key(0.3, "How far each may be off, as a share.", le=0.9)


class LoadSpread(Section):
    level: Multiples = key(
        Interval.model_construct(low=0.4, high=1.1),
        "The feeder's load, as a multiple of its forecast; by default 0.4 to 1.1.",
    )
    each: Multiples = key(
        Interval.model_construct(low=0.2, high=1.8),
        "Each load, as a multiple of its share of that; by default 0.2 to 1.8.",
    )
    var_per_watt: Multiples = key(
        Interval.model_construct(low=0.6, high=1.2),
        "Each load's ratio of kvar to kW, as a multiple of its forecast; by default 0.6 to 1.2.",
    )


class RooftopPv(Section):
    customers: Share = key(0.5, "The share of loads that have it.")
    output: NonNegative = key(0.667, "What it delivers, as a multiple of that load's power.", le=5)
    dropping: Share = key(0.5, "The share of those units that drop out in a sag.")
    below: Share = key(0.7, "They drop out below this voltage.", "pu")


class SensorDrift(Section):
    ratio: NonNegative = key(0.01, "How far a CT's ratio may move, as a share.", le=0.2)
    angle: NonNegative = key(1.0, "How far its phase error may move.", "°", le=20)


class Wander(Section):
    magnitude: NonNegative = key(1e-4, "σ of each frame's step, as a share.", le=0.01)
    angle: NonNegative = key(3e-4, "σ of each frame's step.", "rad", le=0.1)


_FIELD: dict[str, Any] = {
    "earth_return": 0.2,
    "temperature": {"low": -10, "high": 75},
    "lengths": 0.05,
    "records": {},
    "loads": {},
    "phasing": 0.1,
    "rooftop_pv": {},
    "sensors": {},
    "arc": 0.1,
    "angle": {"low": 0, "high": 3},
    "wander": {},
}


class Conditions(Section):
    """Each is off unless it is given."""

    earth_return: NonNegative = key(
        0.0, "How far the earth-return term of all lines may be off. Under `field`, 0.2.", le=0.5
    )
    temperature: Annotated[_NumberOrInterval, _between(-60, 250)] | None = key(
        None, "The temperature of all conductors, where the model has 50. Under `field`, −10 to 75.", "°C"
    )
    lengths: NonNegative = key(
        0.0, "How far all lines' lengths may be off together, as a share. Under `field`, 0.05.", le=0.9
    )
    records: RecordErrors | None = key(None, "Single lines whose length is far off.")
    loads: LoadSpread | None = key(None, "Loads that are far from their forecast.")
    phasing: Share = key(
        0.0, "The share of single-phase loads that are on another phase of their bus. Under `field`, 0.1."
    )
    rooftop_pv: RooftopPv | None = key(None, "PV that the model lacks.")
    sensors: SensorDrift | None = key(
        None,
        "Errors of the μPMUs' CTs, which reach their full size once the current has changed fourfold. A "
        "VT's are a third as large. Relays have none.",
    )
    arc: NonNegative = key(
        0.0, "σ of a fault's resistance from frame to frame, as a share. Under `field`, 0.1.", le=0.3
    )
    angle: Annotated[_NumberOrInterval, _between(-80, 80)] | None = key(
        None, "How far the current lags in a fault with no `angle` of its own. Under `field`, 0 to 3.", "°"
    )
    wander: Wander | None = key(
        None, "A random walk that all the μPMUs' phasors share, within ±2 % in magnitude."
    )


IDEAL = Conditions.model_construct()


def _spelt_out(value: Any) -> Any:
    """A word stands for all of `field`, none of it, or one condition. So does a condition's value."""
    if isinstance(value, str):
        words = {"ideal": {}, "field": _FIELD} | {name: {name: each} for name, each in _FIELD.items()}
        if (word := value.strip().lower()) not in words:
            raise ValueError(f"'{value}' is not ideal, field or one of its conditions{nearest(word, words)}")
        return words[word]
    if isinstance(value, list):
        raise ValueError("must be one word, or a mapping as in {arc: field, phasing: 0.2}")
    if not isinstance(value, dict):
        return value
    said = {name: each.lower() for name, each in value.items() if name in _FIELD and isinstance(each, str)}
    return {
        name: _FIELD[name] if said.get(name) == "field" else each
        for name, each in value.items()
        if said.get(name) != "ideal"
    }


NamedConditions = Annotated[
    Conditions,
    BeforeValidator(_spelt_out, json_schema_input_type=Literal["ideal", "field", *_FIELD] | Conditions),
]
