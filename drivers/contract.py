"""The checks that every driver must pass, for a lab to run on its own.

They move the actuator: run them against an emulator, or with the cylinder shut.
"""

import asyncio
import contextlib
import math
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial

from rigd.drivers.registry import INTERFACES
from rigd.protocols.devices import Device, Identity, setter
from rigd.protocols.errors import DeviceError
from rigd.protocols.outputs import ON
from rigd.protocols.rig import Rig
from rigd.protocols.samples import Quality, Reading, Scan

__all__ = ["check_contract"]

_PLAUSIBLE = {"temperature": (70.0, 1700.0), "pressure": (1e4, 1e8), "flow": (-0.1, 0.1), "fraction": (-0.1, 1.1)}
_PLAUSIBLE |= {"pressure_difference": (-1e7, 1e7), "power": (-1e3, 1e7)}
_PATIENCE = 10.0  # s
_LONGEST_BLOCK = 0.15  # s

Call = Callable[[], Awaitable[object]]


async def check_contract(
    rig: Rig,
    name: str,
    device: Device,
    *,
    actuator: Callable[[], float | None] | None = None,
    outage: Callable[[], contextlib.AbstractContextManager[object]] | None = None,
) -> None:
    """Raises AssertionError at the first promise that the rig's device `name` breaks. Leaves it shut and closed.

    `actuator`, needed for one, says what the hardware is really doing: a regulator's setpoint in Pa or None if it is
    shut, a flow controller's in kg/s, whether a valve is open, or the value of an actuator's first output.
    `outage` makes a context within which the instrument does not answer; without it, failures go unchecked.
    """
    interface = INTERFACES.get(rig.devices[name].role, Device)
    if actuator is None and interface is not Device:
        raise TypeError(f"'{name}' is an actuator, so give `actuator`")
    trial = _Trial(rig, name, device, actuator or (lambda: None))
    trial.expect(isinstance(device, interface), f"must have every method of {interface.__name__}")
    try:
        await trial.connects_and_reads()
        if trial.commands:
            await trial.obeys()
            await trial.ends_shut()
            await trial.lets_its_lease_run_out()
        if outage:
            await trial.fails_and_recovers(outage)
        await trial.closes()
    except AssertionError:
        with contextlib.suppress(Exception):
            await trial.rest()
        with contextlib.suppress(Exception):
            await device.close()
        raise


@dataclass
class _Trial:
    rig: Rig
    name: str
    device: Device
    actuator: Callable[[], float | None]

    def expect(self, holds: object, promise: str) -> None:
        if not holds:
            raise AssertionError(f"device '{self.name}' {promise}")

    @property
    def commands(self) -> list[tuple[Call, float]]:
        """Each command with what it should leave the actuator doing; the last shuts it."""
        role = self.rig.devices[self.name].role
        if role not in INTERFACES:
            return []
        output = next(output for output in self.rig.all_outputs if output.device == self.name)
        shares = (0.2, 0.3) if output.kind == "pressure" else (0.5, 0.3)
        values = [ON if output.is_switch else output.low + share * (output.high - output.low) for share in shares]
        write = setter(self.device, role, output.name)
        return [(partial(write, value), value or 0.0) for value in (*values, None)]

    async def rest(self) -> None:
        for shut, _ in self.commands[-1:]:
            await shut()

    async def connects_and_reads(self) -> None:
        before = self.actuator()
        self.expect(isinstance(await self.device.connect(), Identity), "must return an Identity from connect()")
        readings = await self.device.read()
        kinds = {channel.name: channel.kind for channel in self.rig.channels_of(self.name)}
        self.expect(set(readings) == set(kinds), f"must read just its channels {list(kinds)}, not {list(readings)}")
        for channel, reading in readings.items():
            self.expect(isinstance(reading, Reading) and reading.quality == Quality.OK, f"must read '{channel}' as OK")
            low, high = _PLAUSIBLE.get(kinds[channel], (-1e3, 1e3))
            self.expect(low <= reading.value <= high, f"must read in SI, but '{channel}' is {reading.value:g}")
        self.expect(self.actuator() == before, "must actuate nothing in connect() and read()")
        await self._never_blocks(self.device.read)

    async def obeys(self) -> None:
        for command, wanted in [*self.commands, self.commands[0]]:
            await asyncio.gather(self.device.read(), command())
            self._expect_actuator(wanted, "must have carried out a command when it returns")

    async def ends_shut(self) -> None:
        start, shut = self.commands[1][0], self.commands[-1][0]
        for cancelled in (False, True):
            earlier = [asyncio.ensure_future(call()) for call in (self.device.read, start)]
            await asyncio.sleep(0)
            if cancelled:
                earlier[1].cancel()
            await shut()
            await asyncio.gather(*earlier, return_exceptions=True)
            await asyncio.sleep(0.1)
            await self.device.read()
            self._expect_actuator(0.0, "must not let an earlier command take effect after it was shut")

    async def lets_its_lease_run_out(self) -> None:
        if (lease := getattr(self.device, "lease", None)) is None:
            return
        await self.commands[0][0]()
        end = time.monotonic() + lease + 2.0
        while self.actuator() and time.monotonic() < end:
            await self._fails(self.device.read)
            await asyncio.sleep(0.05)
        self._expect_actuator(0.0, "must shut when its lease runs out, however often it is read")
        await self.rest()

    async def fails_and_recovers(self, outage: Callable[[], contextlib.AbstractContextManager[object]]) -> None:
        call = self.commands[0][0] if self.commands else self._read_anew
        with outage():
            self.expect(await self._fails(call), "must raise DeviceError when the instrument does not answer")
            await self._never_blocks(partial(self._fails, call))
        end = time.monotonic() + _PATIENCE
        while await self._fails(self.rest) or await self._fails(call):
            self.expect(time.monotonic() < end, "must work again once the instrument is back")
            await asyncio.sleep(0.05)

    async def _read_anew(self) -> None:
        """For a device that gives scans, waits for one that began after this call."""
        asked, speed = time.monotonic(), self.rig.emulator.speed if self.rig.emulator else 1.0
        since = 0.0  # from before each read, and a little short, since a clock may move in steps
        while isinstance(scan := await self.device.read(), Scan) and scan.age / speed > since - 0.001:
            await asyncio.sleep(0.02)
            since = time.monotonic() - asked

    async def closes(self) -> None:
        await self.rest()
        before = self.actuator()
        for _ in range(2):
            self.expect(not await self._fails(self.device.close), "must never raise from close()")
        self.expect(self.actuator() == before, "must actuate nothing in close()")

    def _expect_actuator(self, wanted: float, promise: str) -> None:
        found = self.actuator() or 0.0
        self.expect(math.isclose(found, wanted, rel_tol=0.005), f"{promise}: it is at {found:g}, not {wanted:g}")

    async def _fails(self, call: Call) -> bool:
        try:
            async with asyncio.timeout(_PATIENCE):
                await call()
        except DeviceError:
            return True
        except Exception as error:
            promise = f"must end a call within {_PATIENCE:g} s, and raise only DeviceError, not {error!r}"
            raise AssertionError(f"device '{self.name}' {promise}") from error
        return False

    async def _never_blocks(self, call: Call) -> None:
        """A busy computer may stall one try, but not all."""
        for _ in range(4):
            task, longest = asyncio.ensure_future(call()), 0.0
            while not task.done():
                before = time.monotonic()
                await asyncio.sleep(0.005)
                longest = max(longest, time.monotonic() - before)
            await task
            if longest < _LONGEST_BLOCK:
                return
        self.expect(False, "must not block the event loop")
