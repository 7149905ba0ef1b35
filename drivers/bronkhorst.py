"""Bronkhorst pressure controllers, flow controllers and meters, over binary ProPar."""

import logging
import math
from collections.abc import Callable
from typing import Annotated, TypeVar

from pydantic import Field

from rigd.drivers import propar_codec as codec
from rigd.drivers.controllers import ROLES, Command, Controller, ControllerOptions, main_kind
from rigd.drivers.port import Baud
from rigd.drivers.propar_codec import Message, Parameter, Value
from rigd.drivers.scales import plain
from rigd.drivers.spec import DeviceSpec
from rigd.protocols.devices import Device, Identity
from rigd.protocols.errors import DeviceError
from rigd.protocols.samples import Quality, Reading

T = TypeVar("T")
log = logging.getLogger(__name__)

_DIGITAL, _CLOSED, _RS232 = 0, 3, 18  # control modes
_SENSOR_ONLY = 128
_ERROR_ALARM = 0x01
_REFERENCE_CELSIUS = {"ln/": 0, "mln/": 0, "m3n/": 0, "slm": 0, "sccm": 0, "ls/": 20, "mls/": 20, "m3s/": 20}


class BronkhorstOptions(ControllerOptions):
    baud: Baud = 38400
    address: Annotated[int, Field(ge=1, le=128, strict=True)] = codec.LOCAL_NODE
    """The node."""


def bronkhorst(spec: DeviceSpec) -> Device:
    spec.require(ROLES, (main_kind(spec.role),))
    options = spec.options(BronkhorstOptions)
    given = options.reference_temperature
    for start, celsius in _REFERENCE_CELSIUS.items():
        if given and plain(options.unit).startswith(start) and abs(given - 273.15 - celsius) > 0.1:
            raise spec.error("reference_temperature", f"Bronkhorst's '{options.unit}' is at {celsius} degC")
    return Bronkhorst(spec, options).as_device(spec)


class Bronkhorst(Controller):
    def __init__(self, spec: DeviceSpec, options: BronkhorstOptions) -> None:
        super().__init__(spec, options)
        self.line = spec.line(options, "ProPar", f"node {options.address}")
        self._node = options.address
        self._zero = 0.0

    def identify(self) -> Identity:
        model, serial, firmware = (str(*self._read(name)) for name in (codec.MODEL, codec.SERIAL, codec.FIRMWARE))
        self.check_serial(serial)
        return Identity(f"Bronkhorst {model}", serial, firmware)

    def inspect(self, identity: Identity) -> Identity:
        sensor, capacity, zero = self._numbers(codec.SENSOR_TYPE, codec.CAPACITY, codec.CAPACITY_AT_ZERO)
        measures = "flow" if sensor % _SENSOR_ONLY else "pressure"
        if measures != self.kind or (self.controls and sensor >= _SENSOR_ONLY):
            what = f"{measures} {'meter' if sensor >= _SENSOR_ONLY else 'controller'}"
            raise DeviceError(f"it is a {what}; check that the ports are not swapped, and the device's 'role'")
        if not 0 < capacity - zero < math.inf:
            raise DeviceError(f"its range is {zero:g} to {capacity:g}; correct its capacity with Bronkhorst's software")
        unit, fluid = map(str, self._read(codec.UNIT, codec.FLUID))
        self.check_unit(unit)
        if self.kind == "flow":
            self.check_gas(fluid)
        self._zero, self.full_scale = zero, capacity
        return self.described(identity, self._numbers(codec.FMEASURE)[0], fluid)

    def poll(self) -> dict[str, Reading]:
        steering = (codec.SETPOINT, codec.CONTROL_MODE) if self.controls else ()
        raw, alarms, *state, measured = self._numbers(codec.MEASURE, codec.ALARMS, *steering, codec.FMEASURE)
        if (command := self.command) and not self._follows(command, *state):
            log.warning("Bronkhorst on %s had lost its command; sending it again", self.line.port.options.port)
            self.obey(command)
        if int(alarms) & _ERROR_ALARM:
            raise DeviceError("it reports an internal error; read its error log with Bronkhorst's software")
        counts = codec.signed_measure(int(raw))
        saturated = counts in (codec.SATURATED, codec.SATURATED + 1 - 65536)
        # The reading comes twice, as counts and as a float. Short of a checksum, they must agree.
        if not saturated and not abs(self._counts(measured) - counts) <= 0.01 * codec.FULL_SCALE:
            cause = "its two forms of the reading disagree"
            raise DeviceError(f"{cause}; check the line for noise, and restart rigd if its range or unit was changed")
        reading = Reading(self.scale.to_si(measured), Quality.OUT_OF_RANGE if saturated else Quality.OK)
        return {channel.name: reading for channel in self.channels}

    def obey(self, command: Command) -> None:
        # Closing comes first and releasing last, so that the valve never follows an old setpoint.
        if command.closed:
            self._write(codec.CONTROL_MODE, _CLOSED)
        self._write(codec.SETPOINT, self._setpoint(command))
        setpoint, mode = self._numbers(codec.SETPOINT, codec.CONTROL_MODE)
        if not command.closed and setpoint == self._setpoint(command) and mode not in (_DIGITAL, _RS232):
            self._write(codec.CONTROL_MODE, _DIGITAL)
            setpoint, mode = self._numbers(codec.SETPOINT, codec.CONTROL_MODE)
        if not self._follows(command, setpoint, mode):
            raise DeviceError(
                f"it shows setpoint {setpoint:g} in control mode {mode:g} after being given {self._setpoint(command)}; "
                "check that nothing else commands it"
            )

    def _counts(self, number: float) -> float:
        return (number - self._zero) / (self.full_scale - self._zero) * codec.FULL_SCALE

    def _setpoint(self, command: Command) -> int:
        if command.setpoint > self.full_scale:
            raise DeviceError(f"a setpoint of {command.setpoint:.5g} is beyond its full scale, {self.full_scale:g}")
        return max(0, round(self._counts(command.setpoint))) if command.setpoint else 0

    def _follows(self, command: Command, setpoint: float, mode: float) -> bool:
        return setpoint == self._setpoint(command) and mode in ((_CLOSED,) if command.closed else (_DIGITAL, _RS232))

    def _numbers(self, *parameters: Parameter) -> list[float]:
        return [float(value) for value in self._read(*parameters)]

    def _read(self, *parameters: Parameter) -> list[Value]:
        return self._exchange(
            codec.read_request(parameters), lambda reply: codec.read_values(reply.payload, parameters)
        )

    def _write(self, parameter: Parameter, value: int) -> None:
        self._exchange(codec.write_request(parameter, value), lambda reply: reply.is_acknowledgement or None)

    def _exchange(self, payload: bytes, understand: Callable[[Message], T | None]) -> T:
        sequence = next(self.line.port.sequence) % 256

        def find(heard: bytes) -> T | None:
            for reply in codec.messages(heard):
                if reply.sequence == sequence and self._node in (reply.node, codec.LOCAL_NODE):
                    if reply.refusal:
                        raise DeviceError(f"it answered with {reply.refusal}; check 'address' and the device's 'role'")
                    if (answer := understand(reply)) is not None:
                        return answer
            return None

        return self.line.exchange(codec.frame(sequence, self._node, payload), find)
