"""Simulated instruments, which reach the plant directly. They never sleep, and know no time but the rig's."""

from collections.abc import Mapping

from rigd.protocols.clock import Clock
from rigd.protocols.devices import Device, Identity
from rigd.protocols.errors import DeviceError
from rigd.protocols.outputs import ON, Setting
from rigd.protocols.rig import Rig
from rigd.protocols.samples import AllGood, Quality, Reading
from rigd.sim.plant import Plant, set_output

_FAILURES = {
    "silence": "no reply",
    "garbage": "the reply cannot be read",
    "late": "no reply in time",
    "unplug": "the link is gone",
    "daq_overrun": "samples were overwritten before they were read",
    "power_cycle": "no reply",
}
"""A driver sees through the other faults of a device, which are split and foreign replies."""
_BAD_READINGS = {"open_couple": Quality.OPEN, "over_range": Quality.OUT_OF_RANGE}
_NONE = AllGood((), [])


class SimulatedDevice:
    """Reads the channels that the rig file gives it."""

    def __init__(self, name: str, rig: Rig, plant: Plant, clock: Clock) -> None:
        self._name, self._plant, self._clock = name, plant, clock
        self._role = rig.devices[name].role
        channels = rig.channels_of(name)
        self._channels = tuple(channel.name for channel in channels)
        full_scale = {"temperature": 1645.0, "pressure": 2 * rig.safety.max_pressure, "flow": 2 * rig.safety.max_flow}
        self._rails = {channel.name: min(full_scale.get(channel.kind, 10.0), 1e9) for channel in channels}
        own = [fault for fault in plant.faults if fault.device == name]
        self._power_cuts = [fault.at for fault in own if fault.kind == "power_cycle"]
        self._failures = [f for f in own if f.kind in _FAILURES and (f.duration or f.kind != "power_cycle")]
        self._bad_sensors = [f for f in plant.faults if f.kind in _BAD_READINGS and f.channel in self._channels]
        self._outputs = {output.name: output for output in rig.all_outputs if output.device == name}
        self._restore: dict[str, float] = {}
        self._forgot = False

    async def connect(self) -> Identity:
        self._exchange()
        return Identity(f"simulated {self._role.replace('_', ' ')}", self._name, units="SI", simulated=True)

    async def read(self) -> Mapping[str, Reading]:
        if not (self._failures or self._bad_sensors or self._power_cuts or self._forgot):  # nearly always, and quicker
            self._plant.advance_to(self._clock.now())
            return AllGood(self._channels, self._plant.sense(self._channels)) if self._channels else _NONE
        had_forgotten = self._forgot
        now = self._exchange()
        if had_forgotten:
            self._recover()
        if not self._channels:
            return _NONE
        readings: Mapping[str, Reading] = AllGood(self._channels, self._plant.sense(self._channels))
        for fault in self._bad_sensors:
            if (name := fault.channel) and fault.active(now):
                readings = {**readings, name: Reading(self._rails[name], _BAD_READINGS[fault.kind])}
        return readings

    async def close(self) -> None:
        """There is no link to release."""

    def _exchange(self) -> float:
        """Brings the plant up to the present, which it returns. Raises DeviceError while the instrument is failing."""
        now = self._clock.now()
        self._plant.advance_to(now)
        if self._power_cuts and min(self._power_cuts) <= now:
            self._power_cuts = [time for time in self._power_cuts if time > now]
            self._forgot = True
            self._lose_power()
        for fault in self._failures:
            if fault.active(now):
                raise DeviceError(f"{self._name}: {_FAILURES[fault.kind]}")
        return now

    def _recover(self) -> None:
        """What a read does on finding that the instrument has forgotten its command."""
        self._forgot = False

    def _lose_power(self) -> None:
        """A sensor has nothing to lose."""


class SimulatedActuator(SimulatedDevice):
    """Sets the outputs that name it. Without power each is off, and a relay stays off until it is told again."""

    async def set_output(self, name: str, value: Setting) -> None:
        self._restore.pop(name, None)  # even if it fails, a new command cancels the one that would be restored
        self._exchange()
        set_output(self._plant, self._outputs[name], value)
        self._restore |= {} if value is None else {name: value}
        self._forgot = self._forgot and len(self._outputs) > 1

    def _recover(self) -> None:
        for name, value in self._restore.items():
            if self._outputs[name].is_switch:
                raise DeviceError(f"{self._name}: the relay has dropped out")
            set_output(self._plant, self._outputs[name], value)
        self._forgot = False

    def _lose_power(self) -> None:
        for output in self._outputs.values():
            set_output(self._plant, output, None)

    async def _set(self, value: Setting) -> None:
        await self.set_output(next(iter(self._outputs)), value)


class SimulatedRegulator(SimulatedActuator):
    async def set_pressure(self, pressure: float) -> None:
        await self._set(pressure)

    async def shut(self) -> None:
        await self._set(None)


class SimulatedFlowController(SimulatedActuator):
    async def set_flow(self, flow: float) -> None:
        await self._set(flow)


class SimulatedValve(SimulatedActuator):
    @property
    def lease(self) -> float | None:
        """None: a lease runs on real time, which simulated devices do not know."""
        return None

    async def open(self) -> None:
        await self._set(ON)

    async def shut(self) -> None:
        await self._set(None)


_ACTUATORS: dict[str, type[SimulatedDevice]] = {
    "regulator": SimulatedRegulator,
    "flow_controller": SimulatedFlowController,
    "valve": SimulatedValve,
    "actuator": SimulatedActuator,
}


def simulated_devices(rig: Rig, plant: Plant, clock: Clock) -> dict[str, Device]:
    """Every device of the rig, by name. Each implements the protocol of its role."""
    return {
        name: _ACTUATORS.get(device.role, SimulatedDevice)(name, rig, plant, clock)
        for name, device in rig.devices.items()
    }
