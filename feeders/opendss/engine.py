"""The engine protocol on OpenDSS."""

import cmath
import math
import tempfile
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import opendssdirect
from dss import DSSException

from feeders.engine import MOST_NODES, Deviation, Fault, FeederError, SolveError
from feeders.network.model import Load, Matrix, Network, Terminal, conductor
from feeders.network.topology import supplied_nodes
from feeders.opendss import solver
from feeders.opendss.additions import AddedLoads, SupplySag
from feeders.opendss.channel_reader import ChannelReader
from feeders.opendss.controls import Controls, tap_commands
from feeders.opendss.describe import (
    GENERATOR_CLASSES,
    OWN_PREFIX,
    describe,
    enabled_elements,
    terminals,
)
from feeders.opendss.devices import DEVICE_CLASSES, read_curves, read_device
from feeders.opendss.faults import FaultElements
from feeders.opendss.lines import Lines, bus_spec, lower_triangle
from feeders.opendss.omissions import omissions
from feeders.opendss.preparation import apply_growth, gather_star_points
from feeders.opendss.script import Script
from synchrophasors.channels import Channel, Phasors

_CONSTANT_IMPEDANCE = 2
_UNMODELLED = ("upfc", "vccs", "vsconverter", "gicline", "gictransformer")
# The library never frees a context, so a study would lose 1.5 MB a case: the same feeder gets it back.
_idle_contexts: dict[Path, Any] = {}


class OpenDssEngine:
    """One OpenDSS context. `feeders.engine.Engine` documents the methods."""

    def __init__(self, path: Path) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="faultgraph-")
        opendssdirect.Basic.AllowChangeDir(False)
        self._path: Path | None = path
        self._dss = dss = _idle_contexts.pop(path, None) or opendssdirect.NewContext()
        dss.Basic.AllowChangeDir(False)
        dss.Basic.AllowEditor(False)
        dss.Basic.AllowDOScmd(False)
        dss.Basic.AllowForms(False)
        dss.Basic.DataPath(self._scratch.name)
        self._held: list[str] = []
        self._attached: dict[str, tuple[int, int, bool]] = {}
        self._connected: dict[str, bool] = {}
        self._deviation = Deviation()
        self._stopped: set[str] = set()
        self._is_renumbered = True
        self._load_models: dict[str, int] = {}
        self._islanded_loads: list[str] = []
        self._stalled: list[str] = []
        self._is_stressed = False  # by a fault or a sag, since the last deviation
        self._volts: Phasors | None = None
        self._controls: Controls | None = None
        try:
            self._load(path)
        except BaseException:
            self.close()
            raise

    def _load(self, path: Path) -> None:
        dss = self._dss
        self._script = Script(dss, self._script_solve, self._held.clear)
        self._script.run(path)
        self.warnings = self._script.warnings
        if not dss.Basic.NumCircuits():
            raise FeederError(f"{path} defines no circuit: name the feeder's master file")
        try:
            self._hold_devices()
            dss.Text.Command("makebuslist")
            if dss.Circuit.NumNodes() > MOST_NODES:
                raise FeederError(f"{path} has {dss.Circuit.NumNodes()} nodes; the limit is {MOST_NODES}")
            for element in enabled_elements(dss, *_UNMODELLED):
                raise FeederError(f"{path}: {element} cannot be modelled")
            self._require_one_frequency(path)
            gather_star_points(dss, path)
            self.curves: Mapping[str, tuple[tuple[float, float], ...]] = read_curves(dss)
            self.devices = tuple(read_device(dss, e) for e in self._held if not e.startswith("fault."))
            self.warnings += [
                f"{e} is left out: give faults in the scenario" for e in self._held if e.startswith("fault.")
            ]
            self._controls_act = int(dss.Solution.ControlMode()) != solver.CONTROLS_OFF
            self._open_disabled_switches()
            self._files_taps = tap_commands(dss)
            apply_growth(dss)
            self.settle()
            self.warnings += omissions(dss, self._held)
        except (DSSException, SolveError) as error:
            raise FeederError(f"{path}: {error}") from None

    def _require_one_frequency(self, path: Path) -> None:
        """A source at another frequency than the solution's gives no voltage, and no error."""
        solved_at = self._dss.Solution.Frequency()
        for element in enabled_elements(self._dss, "vsource"):
            if (hertz := float(self._dss.Properties.Value("frequency"))) != solved_at:
                raise FeederError(
                    f"{path}: {element} runs at {hertz:g} Hz and the circuit at {solved_at:g} Hz; "
                    "put 'Set DefaultBaseFrequency' before 'New Circuit'"
                )

    def _hold_devices(self) -> None:
        for element in enabled_elements(self._dss, *DEVICE_CLASSES, "fault"):
            self._dss.CktElement.Enabled(False)
            self._held.append(element)
        # Behind an open terminal, OpenDSS lets a load or generator go on working, or run away.
        for _ in enabled_elements(self._dss, "load", *GENERATOR_CLASSES):
            if self._dss.CktElement.IsOpen(1, 0):
                self._dss.CktElement.Enabled(False)

    def _script_solve(self) -> None:
        """A script's own solves may move taps that it then freezes. Only the last solve has to converge."""
        with suppress(DSSException):
            self._hold_devices()
            self._dss.Solution.Solve()

    def _open_disabled_switches(self) -> None:
        """Files often give a normally open tie as a disabled switch."""
        dss = self._dss
        nodes = {name.lower() for name in dss.Circuit.AllNodeNames()}
        for name in dss.Lines.AllNames() if dss.Lines.Count() else ():
            dss.Lines.Name(name)
            if dss.CktElement.Enabled() or not dss.Lines.IsSwitch():
                continue
            ends = [bus.lower().split(".") for bus in dss.CktElement.BusNames()]
            default = range(1, dss.Lines.Phases() + 1)
            if all(f"{bus}.{n}" in nodes for bus, *numbers in ends for n in numbers or default):
                dss.CktElement.Enabled(True)
                dss.CktElement.Open(1, 0)

    def describe(self) -> Network:
        earlier = None
        if "_model" in self.__dict__:
            self._lines.keep_switches()
            earlier = self._model.switched(self._lines.open_points())
        network = describe(self._dss, self._script.coordinates, earlier)
        self.solve()
        self.__dict__.setdefault("_model", network)
        self._controls = Controls(self._dss, network)
        return network

    @cached_property
    def _model(self) -> Network:
        return self.describe()

    @cached_property
    def _lines(self) -> Lines:
        return Lines(self._dss, self._model)

    @cached_property
    def _channel_reader(self) -> ChannelReader:
        return ChannelReader(self._dss, self._model, self._lines)

    @cached_property
    def _faults(self) -> FaultElements:
        return FaultElements(self._dss, self._lines, self._model.frequency)

    @cached_property
    def _added_loads(self) -> AddedLoads:
        return AddedLoads(self._dss, self._model.frequency)

    @cached_property
    def _supply_sag(self) -> SupplySag:
        return SupplySag(self._dss, self._model)

    @cached_property
    def _forecast(self) -> dict[str, tuple[float, float, int]]:
        load, found = self._dss.Loads, {}
        for each in self._model.loads:
            load.Name(each.name)
            found[each.name] = (load.kW(), load.kvar(), int(load.Model()))
        return found

    @cached_property
    def _supply(self) -> dict[str, float]:
        found = {}
        for source in self._model.sources:
            self._dss.Vsources.Name(source.name)
            found[source.name] = self._dss.Vsources.PU()
        return found

    @cached_property
    def _generators(self) -> dict[str, Terminal]:
        return {e: terminals(self._dss)[0] for e in enabled_elements(self._dss, *GENERATOR_CLASSES)}

    def _command(self, text: str) -> None:
        """Run a command that may renumber the nodes."""
        self._dss.Text.Command(text)
        self._is_renumbered = True

    def remove_generator(self, name: str) -> None:
        for element in [e for e in self._generators if name in (e, e.partition(".")[2])]:
            self._command(f'disable "{element}"')
            del self._generators[element]
            self._stopped.discard(element)

    def attach(self, name: str, bus: str, phases: str, admittance: Matrix | None) -> None:
        index, hertz = len(self._attached), self._model.frequency
        for k, phase in enumerate(phases):
            spec = bus_spec(bus, [conductor(phase)])
            self._command(
                f"new isource.{OWN_PREFIX}{index}_{k} phases=1 bus1={spec} amps=0 "
                f"basefreq={hertz} frequency={hertz}"
            )
        if admittance is not None:
            impedance = np.linalg.inv(admittance)
            self._command(
                f"new reactor.{OWN_PREFIX}{index} phases={len(phases)} basefreq={hertz} "
                f"bus1={bus_spec(bus, [*map(conductor, phases)])} "
                f"rmatrix={lower_triangle(impedance.real)} xmatrix={lower_triangle(impedance.imag)}"
            )
        self._attached[name] = (index, len(phases), admittance is not None)
        self._connected[name] = True

    def inject(self, name: str, currents: Phasors, connected: bool = True) -> None:
        index, width, has_admittance = self._attached[name]
        source = self._dss.Isource
        for k, amperes in zip(range(width), currents.tolist(), strict=True):
            source.Name(f"{OWN_PREFIX}{index}_{k}")
            source.Amps(abs(amperes) if connected else 0.0)
            source.AngleDeg(math.degrees(cmath.phase(amperes)))
        if has_admittance and connected != self._connected[name]:
            self._command(f"{'enable' if connected else 'disable'} reactor.{OWN_PREFIX}{index}")
        self._connected[name] = connected

    def deviate(self, deviation: Deviation) -> None:
        dss, earlier, forecast = self._dss, self._deviation, self._forecast
        for name in {**earlier.loads, **deviation.loads}:
            (kw, kvar, _), (p_factor, q_factor) = forecast[name], deviation.loads.get(name, (1.0, 1.0))
            dss.Text.Command(f'edit "load.{name}" kw={kw * p_factor:.14g} kvar={kvar * q_factor:.14g}')
        for load in self._model.loads:
            if (leg := deviation.legs.get(load.name)) != earlier.legs.get(load.name):
                dss.Text.Command(f'edit "load.{load.name}" bus1={bus_spec(load.bus, leg or load.legs[0])}')
        self._lines.scale(deviation)
        if self._controls:
            self._controls.move(deviation)
        for name, per_unit in self._supply.items() if deviation.source != earlier.source else ():
            dss.Vsources.Name(name)
            dss.Vsources.PU(per_unit * deviation.source)
        self._deviation, self._is_stressed = deviation, False
        self._end_stall()
        dss.YMatrix.SystemYChanged(True)
        dss.YMatrix.SolutionInitialized(False)  # a cold start leaves no trace of earlier solutions
        self._is_renumbered = True

    def place_faults(self, faults: Sequence[Fault]) -> None:
        self._faults.place(faults)
        self._is_renumbered = True

    def set_fault(self, index: int, on: bool, resistance_factor: float = 1.0) -> None:
        self._faults.strike(index, resistance_factor) if on else self._faults.put_out(index)
        self._is_stressed = True
        self._end_stall()
        self._is_renumbered = True

    def add_loads(self, loads: Sequence[Load]) -> None:
        if self._added_loads.connect(loads):
            self._dss.YMatrix.SystemYChanged(True)
            self._is_renumbered = True

    def switch_bank(self, element: str) -> None:
        assert self._model and self._controls, "describing the model notes its controls"
        self._controls.switch_bank(element)
        self._dss.YMatrix.SystemYChanged(True)

    def sag(self, matrix: Matrix) -> None:
        self._supply_sag.set(matrix, self._deviation.source)
        self._is_stressed = True
        self._end_stall()
        self._is_renumbered = True

    def switch(self, line: str, bus: str, phases: str, closed: bool) -> None:
        self._lines.switch(line, bus, phases, closed)
        self._is_renumbered = True

    def restore(self) -> None:
        self.place_faults(())
        self._lines.restore_switches()
        self._supply_sag.end()
        self.set_islanded(())

    def set_islanded(self, buses: Collection[str]) -> None:
        islanded, stopped = frozenset(buses), set()
        if self._generators:
            # One that has lost a phase stops too: its model has no solution on a dead conductor.
            supplied = supplied_nodes(self._model.switched(self._lines.open_points()))
            for element, end in self._generators.items():
                if end.bus in islanded or any((end.bus, conductor(p)) not in supplied for p in end.phases):
                    stopped.add(element)
        for element in sorted(stopped ^ self._stopped):
            self._command(f'{"disable" if element in stopped else "enable"} "{element}"')
        self._stopped = stopped
        self._islanded_loads = [load.name for load in self._model.loads if load.bus in islanded]
        self._end_stall()

    def _stall(self) -> None:
        """What holds its power down to no voltage has no solution in a fault, where a real load would stall.

        Until the next change, loads are impedances and the file's remaining units are off.
        """
        self._set_load_models(load.name for load in self._model.loads)
        self._stalled += [
            e for e in self._generators if e not in self._stopped and not e.startswith("isource.")
        ]
        for element in self._stalled:
            self._command(f'disable "{element}"')
        self._dss.YMatrix.SystemYChanged(True)
        self._dss.YMatrix.SolutionInitialized(False)

    def _end_stall(self) -> None:
        self._set_load_models(self._islanded_loads)
        while self._stalled:
            if (element := self._stalled.pop()) not in self._stopped:
                self._command(f'enable "{element}"')

    def _set_load_models(self, impedances: Iterable[str]) -> None:
        wanted = dict.fromkeys(impedances, _CONSTANT_IMPEDANCE)
        for name in wanted.keys() ^ self._load_models.keys():
            model = wanted.get(name, self._forecast[name][2])
            self._dss.Loads.Name(name)
            self._dss.Loads.Model(model)
        self._load_models = wanted

    def settle(self) -> None:
        # Where a regulator rests in its band depends on where it starts: as if the file had had the DG.
        while self._attached and self._files_taps:
            self._command(self._files_taps.pop())
        solver.settle_controls(self._dss, self._controls_act)
        if self._controls:
            self._controls.released()
        self.solve()

    def solve(self) -> None:
        self._volts = None
        try:
            self._volts = solver.solve(self._dss)
        except SolveError:
            if not self._is_stressed:
                raise
            self._stall()
            self._volts = solver.solve(self._dss)

    def read(self, channels: Sequence[Channel]) -> Phasors:
        if self._volts is None:
            raise SolveError("there is no solution to read")
        values = self._channel_reader.read(self._volts, channels, self._is_renumbered)
        self._is_renumbered = False
        return values

    def fault_currents(self, index: int) -> Phasors:
        return self._faults.currents(index)

    def close(self) -> None:
        if self._path is None:
            return
        self._dss.Text.Command("clear")
        self._dss.Text.Command("set defaultbasefrequency=60")  # it outlives a clear
        _idle_contexts[self._path], self._path = self._dss, None
        self._scratch.cleanup()
