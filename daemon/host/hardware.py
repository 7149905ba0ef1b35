"""The one place that chooses between real and simulated devices."""

import asyncio
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from rigd.daemon.host.operator import Operator, PlantOperator, RemoteOperator
from rigd.daemon.host.second_process import simulating
from rigd.daemon.host.signals import staying_awake
from rigd.drivers import build_devices
from rigd.protocols.clock import Clock, RealClock, ScaledClock, SteppedClock
from rigd.protocols.devices import Device, Identity
from rigd.protocols.errors import DeviceError, InputError
from rigd.protocols.fields import Misplaced
from rigd.protocols.files import parse_rig
from rigd.protocols.rig import Rig
from rigd.protocols.simulation import Fault, FaultScript
from rigd.protocols.toml_source import TomlSource

MAX_SPEED = float("inf")


@dataclass(frozen=True)
class HardwareChoice:
    """What the command line asked for."""

    mode: Literal["real", "sim", "sim-wire"] = "real"
    speed: float | None = None
    seed: int | None = None
    faults: Sequence[Fault] = ()
    manual_confirm: bool = False

    @property
    def is_flat_out(self) -> bool:
        return self.speed == MAX_SPEED

    def is_simulated(self, rig: Rig) -> bool:
        return self.mode != "real" or rig.emulator is not None

    def check(self, rig: Rig, source: TomlSource) -> dict[str, Device]:
        """The rig's real drivers, not yet connected. Raises InputError for a choice or a device that cannot work."""
        devices = build_devices(rig, source)
        if rig.simulation.faults:
            _check_faults(rig, rig.simulation.faults, source, ("simulation",))
        if self.mode != "real":
            from rigd.sim import check_simulable

            with source.placing_errors():
                check_simulable(rig)
        if self.mode == "sim-wire" and self.is_flat_out:
            raise InputError("--speed max needs --sim: emulated wires take real time. Give a number, such as 50")
        if self.mode == "real" and (self.seed is not None or self.faults):
            raise InputError("--seed and --faults need --sim or --sim-wire")
        if self.mode == "real" and self.speed not in (None, rig.emulator.speed if rig.emulator else 1.0):
            reason = (
                f"this rig's emulator runs at {rig.emulator.speed:g}" if rig.emulator else "a real rig has one speed"
            )
            raise InputError(f"--speed needs --sim or --sim-wire: {reason}")
        return devices


@dataclass(frozen=True)
class Hardware:
    devices: Mapping[str, Device]
    clock: Clock
    identities: Mapping[str, Identity]
    simulated: bool
    choice: HardwareChoice = HardwareChoice()
    operator: Operator | None = None
    warnings: Sequence[str] = ()
    """Of the PC. Each device keeps its own."""

    @property
    def instant(self) -> bool:
        """The devices never wait, and rig time stands still while they answer."""
        return self.choice.mode == "sim"


@asynccontextmanager
async def open_hardware(rig: Rig, source: TomlSource, choice: HardwareChoice) -> AsyncIterator[Hardware]:
    """Connects every device, actuating none."""
    async with AsyncExitStack() as stack:
        clock: Clock
        operator: Operator | None = None
        warnings: list[str] = []
        if choice.mode == "real":
            clock = ScaledClock(rig.emulator.speed) if rig.emulator else RealClock()
            warnings += filter(None, [stack.enter_context(staying_awake())])
            devices = build_devices(rig, source)
            operator = RemoteOperator(rig, rig.emulator.control) if rig.emulator else None
        else:
            from rigd.sim import simulated_devices, simulated_plant

            elsewhere = simulating.begin if simulating.is_there else None
            plant = simulated_plant(rig, seed=choice.seed or 0, faults=choice.faults, elsewhere=elsewhere)
            operator, speed = PlantOperator(rig, plant, not choice.manual_confirm), choice.speed or 1.0
            if choice.mode == "sim":
                clock = SteppedClock(None if choice.is_flat_out else speed)
                devices = simulated_devices(rig, plant, clock)
            else:
                from rigd.sim.wire import Bench

                clock = ScaledClock(speed)
                wired = TomlSource(source.name, stack.enter_context(Bench(rig, source, plant, clock)).rig_text)
                devices = build_devices(parse_rig(wired), wired)
        for device in devices.values():
            stack.push_async_callback(device.close)
        identities = await _connect(devices)
        simulated = choice.is_simulated(rig) or any(identity.simulated for identity in identities.values())
        yield Hardware(devices, clock, identities, simulated, choice, operator, warnings)


async def _connect(devices: Mapping[str, Device]) -> dict[str, Identity]:
    outcomes = await asyncio.gather(*(device.connect() for device in devices.values()), return_exceptions=True)
    identities, failures = {}, []
    for name, outcome in zip(devices, outcomes, strict=True):
        if isinstance(outcome, DeviceError):
            failures.append(f"\n  {name}: {outcome}")
        elif isinstance(outcome, BaseException):
            raise outcome
        else:
            identities[name] = outcome
    if failures:
        raise DeviceError(
            "not every instrument is ready, and nothing was actuated (--sim needs none):" + "".join(failures)
        )
    return identities


def device_warnings(devices: Mapping[str, Device]) -> list[str]:
    return [f"{name}: {warning}" for name, device in devices.items() for warning in getattr(device, "warnings", ())]


def load_faults(path: Path, rig: Rig) -> tuple[Fault, ...]:
    """The faults that a file scripts."""
    source = TomlSource.read(path)
    faults = source.validate(FaultScript, source.data()).faults
    _check_faults(rig, faults, source, ())
    return faults


def _check_faults(rig: Rig, faults: Sequence[Fault], source: TomlSource, at: tuple[str, ...]) -> None:
    from rigd.sim import check_faults

    try:
        check_faults(rig, faults)
    except Misplaced as error:
        raise source.error((*at, *error.place), str(error)) from None
