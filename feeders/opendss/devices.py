"""Reads the protective devices of an OpenDSS circuit, so that the protection federate can run them."""

from typing import Any, Literal, cast

from feeders.engine import FileDevice

DEVICE_CLASSES = ("relay", "recloser", "fuse")
_CURVES = (
    "phasecurve",
    "groundcurve",
    "phasefast",
    "phasedelayed",
    "groundfast",
    "grounddelayed",
    "fusecurve",
)


def read_device(dss: Any, element: str) -> FileDevice:
    kind, _, name = element.partition(".")
    dss.Circuit.SetActiveElement(element)
    properties = {key.lower(): dss.Properties.Value(key) for key in dss.CktElement.AllPropertyNames()}
    curves = {
        key: curve_points(dss, properties[key])
        for key in _CURVES
        if properties.get(key, "none").strip() and properties.get(key, "none").lower() != "none"
    }
    side = "switched" if properties["switchedobj"] else "monitored"
    switched = properties[f"{side}obj"].lower()
    dss.Circuit.SetActiveElement(switched)
    bus = dss.CktElement.BusNames()[int(properties[f"{side}term"]) - 1].partition(".")[0].lower()
    return FileDevice(
        name, cast(Literal["relay", "recloser", "fuse"], kind), switched, bus, properties, curves
    )


def curve_points(dss: Any, curve: str) -> tuple[tuple[float, float], ...]:
    columns = []
    for array in ("c_array", "t_array"):
        dss.Text.Command(f"? tcc_curve.{curve}.{array}")
        columns.append([float(word) for word in dss.Text.Result().strip("[]() ").replace(",", " ").split()])
    return tuple(zip(*columns, strict=True))
