"""Alicat pressure controllers, flow controllers and meters, over their ASCII protocol."""

import logging
from collections.abc import Callable
from typing import Annotated, TypeVar

from pydantic import StringConstraints

from rigd.drivers import alicat_codec as codec
from rigd.drivers.alicat_codec import Column, Frame
from rigd.drivers.controllers import ROLES, Command, Controller, ControllerOptions, main_kind
from rigd.drivers.line import NoReply
from rigd.drivers.port import Baud
from rigd.drivers.scales import Scale, split_datum
from rigd.drivers.spec import DeviceSpec
from rigd.protocols.devices import Device, Identity
from rigd.protocols.errors import DeviceError
from rigd.protocols.samples import Quality, Reading
from rigd.protocols.units import conversion

T = TypeVar("T")
log = logging.getLogger(__name__)

_SPOILED_BY = {"pressure": {"POV"}, "temperature": {"TOV"}, "flow": {"POV", "TOV", "VOV", "MOV"}}
_FAULTS = {
    "ADC": "its converter has failed (ADC); switch it off and on, and have it serviced if that does not help",
    "OPL": "its over-pressure limit has tripped (OPL); lower the pressure and clear the limit on the instrument",
}
_OVERRIDDEN = {"HLD", "EXH"}
_UNDERSTOOD = {*_SPOILED_BY["flow"], *_FAULTS, *_OVERRIDDEN, "LCK", "TMF", "OVR"}
_NOT_TAKEN = "set its setpoint source to serial, and check its setpoint limits"


class AlicatOptions(ControllerOptions):
    baud: Baud = 19200
    address: Annotated[str, StringConstraints(strip_whitespace=True, to_upper=True, pattern="^[A-Za-z]$")] = "A"
    """The unit id."""


def alicat(spec: DeviceSpec) -> Device:
    spec.require(ROLES, ("flow", "pressure", "temperature") if main_kind(spec.role) == "flow" else ("pressure",))
    return Alicat(spec, spec.options(AlicatOptions)).as_device(spec)


class Alicat(Controller):
    def __init__(self, spec: DeviceSpec, options: AlicatOptions) -> None:
        super().__init__(spec, options)
        self.line = spec.line(options, "Alicat ASCII", f"unit {options.address}")
        self._options = options
        self._units = spec.rig.units
        self._id = options.address
        self._setpoint = f"{self.kind} setpoint"
        self._version = (0, 0)
        self._layout: codec.Layout = ()
        self._scales: dict[str, Scale] = {}
        self._decimals = 2
        self._reported = set(_UNDERSTOOD)

    def identify(self) -> Identity:
        request = codec.request(self._id, "??M*")
        try:
            plate = self.line.exchange(request, lambda heard: codec.find_nameplate(heard, self._id), longest=400)
        except NoReply as error:
            if codec.is_stream(error.heard):
                self._stop_streaming()
            raise
        self.check_serial(plate.serial)
        if plate.version < (5, 7):
            raise DeviceError(f"its firmware, {plate.firmware}, is too old; rigd needs 5v07 or later")
        self._version = plate.version
        return Identity(f"Alicat {plate.model}", plate.serial, plate.firmware)

    def inspect(self, identity: Identity) -> Identity:
        layout = self._read_layout()
        main = self._column(layout, self.kind)
        self.check_unit(main.unit, main.datum)
        self._scales = {c.kind: self._side_scale(layout, c.kind) for c in self.channels if c.kind != self.kind}
        self._scales[self.kind] = self.scale
        self._layout = codec.loosened(layout)
        frame = self._frame()
        self._layout = codec.fitted(layout, frame)
        if self.controls:
            setpoint = self._column(layout, self._setpoint)
            self.check_unit(setpoint.unit, setpoint.datum)
            self._decimals = frame.decimals(self._setpoint)
        gas = self._checked_gas(frame)
        self._inspect_settings(main)
        return self.described(identity, frame.number(self.kind), gas or "not shown")

    def poll(self) -> dict[str, Reading]:
        frame = self._frame()
        self._checked_gas(frame)
        for code in frame.status - self._reported:
            self._reported.add(code)
            log.warning("Alicat %s on %s shows the status code %s", self._id, self._options.port, code)
        if (command := self.command) and not self._follows(frame, command):
            log.warning("Alicat %s on %s had lost its command; sending it again", self._id, self._options.port)
            self.obey(command)
        for code in sorted(frame.status & _FAULTS.keys()):
            raise DeviceError(_FAULTS[code])
        return {channel.name: self._reading(frame, channel.kind) for channel in self.channels}

    def obey(self, command: Command) -> None:
        # Closing comes first and releasing last, so that the valve never follows an old setpoint.
        held = command.closed and "HLD" in self._frame("HC").status
        frame = self._frame(f"S{command.setpoint:.{self._decimals}f}")
        if command.closed and not held:
            raise DeviceError("it did not hold its valve closed; shut the cylinder by hand")
        if not self._aims_at(frame, command.setpoint):
            ramp = "" if self._version >= (9, 0) else ", and turn its setpoint ramp off"
            shown = f"{frame.number(self._setpoint):g}, not {command.setpoint:.{self._decimals}f} {self.scale.label}"
            raise DeviceError(f"its setpoint is {shown}; {_NOT_TAKEN}{ramp}")
        if not command.closed and frame.status & _OVERRIDDEN and self._frame("C").status & _OVERRIDDEN:
            raise DeviceError("its valve stays on hold; cancel the hold on the instrument")

    def _frame(self, command: str = "") -> Frame:
        try:
            request = codec.request(self._id, command)
            return self.line.ask(request, lambda heard: codec.find_frame(heard, self._id, self._layout))
        except NoReply as error:
            if codec.is_refusal(error.heard):
                raise DeviceError(f"it refused the command '{self._id}{command}'; {_NOT_TAKEN}") from None
            raise

    def _follows(self, frame: Frame, command: Command) -> bool:
        valve_is_right = "HLD" in frame.status if command.closed else not frame.status & _OVERRIDDEN
        return valve_is_right and self._aims_at(frame, command.setpoint)

    def _aims_at(self, frame: Frame, setpoint: float) -> bool:
        """Under a ramp the frame shows a moving setpoint and only `LS` its target. Before 9v, `LS` locks the keys."""
        step = 1.01 * 10.0**-self._decimals
        if abs(frame.number(self._setpoint) - setpoint) <= step:
            return True
        if self._version < (9, 0):
            return False
        (_, target), _ = self.line.ask(
            codec.request(self._id, "LS"), lambda heard: codec.find_values(heard, self._id, 2)
        )
        return abs(target - setpoint) <= step

    def _reading(self, frame: Frame, kind: str) -> Reading:
        quality = Quality.OUT_OF_RANGE if frame.status & _SPOILED_BY[kind] else Quality.OK
        return Reading(self._scales[kind].to_si(frame.number(kind)), quality)

    def _checked_gas(self, frame: Frame) -> str:
        if gas := frame.fields.get("gas", "") if self.kind == "flow" else "":
            self.check_gas(gas)
        return gas

    def _read_layout(self) -> codec.Layout:
        request = codec.request(self._id, "??D*")
        start = self.line.exchange(request, lambda heard: heard if b"D00" in heard else None)
        rest = self.line.listen(self.line.timeout / 2, 1 + 3000 * self.line.port.character_time)
        if layout := codec.find_layout(start + rest, self._id):
            return layout
        raise DeviceError("its description of the data frame (??D*) cannot be read; check the line for noise")

    def _column(self, layout: codec.Layout, name: str) -> Column:
        for column in layout:
            if column.name == name and column.is_number:
                return column
        raise DeviceError(
            f"its data frame has no {name}, only {', '.join(column.name for column in layout)}; check that the ports "
            "are not swapped, and the device's 'role' and channels against what the instrument measures and controls"
        )

    def _side_scale(self, layout: codec.Layout, kind: str) -> Scale:
        """For a flow instrument's pressure or temperature, which come in whichever unit it says."""
        column = self._column(layout, kind)
        unit, datum = split_datum(column.unit)
        try:
            if kind == "pressure" and not (datum := column.datum or datum):
                raise ValueError(f"'{column.unit}' is neither gauge nor absolute")
            return Scale(column.unit, *conversion(unit + datum, kind, self._units))
        except ValueError as error:
            raise DeviceError(f"its {kind} cannot be used: {error}") from None

    def _inspect_settings(self, main: Column) -> None:
        """What only newer firmware tells. An instrument that keeps quiet about it is not refused."""

        def value(heard: bytes) -> tuple[list[float], str] | None:
            return codec.find_values(heard, self._id, 1)

        if main.statistic and (found := self._enquire(f"FPF {main.statistic}", value)) and found[0][0] > 0:
            self.full_scale = found[0][0]
        if self._version < (10, 5):
            return
        if self.controls and self._enquire("LSS", lambda heard: codec.find_letter(heard, self._id)) == "A":
            raise DeviceError("it takes its setpoint from the analog input; set its setpoint source to serial")
        wanted, family = self._options.reference_temperature, main.unit[:1].upper()
        if self.kind == "flow" and wanted and family in ("S", "N"):
            found = self._enquire(f"DCFRT {family}", value)
            if found and found[1] == "°C" and abs(found[0][0] + 273.15 - wanted) > 0.1:
                raise DeviceError(
                    f"its {main.unit} is at {found[0][0]:g} degC, but the rig file says {wanted - 273.15:.4g} degC; "
                    "correct 'reference_temperature', or change it on the instrument"
                )

    def _enquire(self, command: str, find: Callable[[bytes], T | None]) -> T | None:
        try:
            return self.line.ask(codec.request(self._id, command), find)
        except NoReply:
            return None

    def _stop_streaming(self) -> None:
        if len(self.line.port.devices) > 1:
            raise DeviceError(
                "a unit on this port is in streaming mode, and stopping it would give it an id; "
                f"connect it alone and send '@@={self._id}', or set its id on the instrument"
            )
        for spelling in ("=", " "):  # the manuals changed from one to the other in 2023
            self.line.port.send(b"\r" + codec.request("@", f"@{spelling}{self._id}"))
            self.line.listen(quiet=0.1, limit=0.3)
