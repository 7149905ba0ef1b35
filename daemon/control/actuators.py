"""Makes the hardware follow the demand, and holds the one routine that makes the rig safe."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from typing import cast

from rigd.daemon.control.demand import Demand, safe_demand
from rigd.protocols.devices import Device, FlowController, Regulator, Valve
from rigd.protocols.rig import Rig

WRITE_DEADLINE_S = 2.5
"""Real time, for one command and its read-back."""
RENEW_EVERY_S = 0.4
SAFE_ATTEMPTS = 3

Target = float | None
_UNKNOWN = float("nan")  # equals no target, so the next one is always sent


class _Output:
    """One actuator. It remembers only what has been read back."""

    def __init__(self, name: str, write: Callable[[Target], Awaitable[None]], instant: bool) -> None:
        self.name, self._write, self._instant = name, write, instant
        self.confirmed: Target = _UNKNOWN
        self.confirmed_at = 0.0
        self.error: str | None = None
        self.failures = 0
        self.task: asyncio.Task[None] | None = None
        self._sending: Target = _UNKNOWN

    async def drive(self, target: Target, *, again: bool = False, urgent: bool = False) -> None:
        """Starts a write unless one is under way. An urgent one takes the place of any other."""
        if self.task and not self.task.done():
            if not urgent or self._sending == target:
                return
            self.task.cancel()
        elif self.confirmed == target and not again:
            return
        self.confirmed, self._sending = _UNKNOWN, target
        if self._instant:
            await self._send(target)
        else:
            self.task = asyncio.create_task(self._send(target))

    async def _send(self, target: Target) -> None:
        started = time.monotonic()
        try:
            async with asyncio.timeout(None if self._instant else WRITE_DEADLINE_S):
                await self._write(target)
        except Exception as error:  # even a driver's bug must not keep the other actuators from the safe state
            self.error = str(error) or ("no answer" if isinstance(error, TimeoutError) else repr(error))
            self.failures += 1
        else:
            self.confirmed, self.confirmed_at, self.error, self.failures = target, started, None, 0


class Actuators:
    """The supply valve, the regulator and, unless the rig has a hand valve, the flow controller."""

    def __init__(self, rig: Rig, devices: Mapping[str, Device], *, instant: bool) -> None:
        names = {device.role: name for name, device in rig.devices.items()}
        valve, regulator = cast(Valve, devices[names["valve"]]), cast(Regulator, devices[names["regulator"]])
        self.safe, self._lease = safe_demand(rig), valve.lease
        self._demand: Demand | None = None
        self._leased_at: float | None = None
        self._outputs = [
            _Output(names["valve"], lambda is_open: valve.open() if is_open else valve.shut(), instant),
            _Output(
                names["regulator"], lambda p: regulator.shut() if p is None else regulator.set_pressure(p), instant
            ),
        ]
        if name := names.get("flow_controller"):
            outlet = cast(FlowController, devices[name])
            self._outputs.append(_Output(name, lambda flow: outlet.set_flow(flow or 0.0), instant))

    @property
    def errors(self) -> dict[str, str]:
        """The actuators whose last two commands failed, and why."""
        return {output.name: output.error for output in self._outputs if output.error and output.failures > 1}

    @property
    def supply_is_shut(self) -> bool:
        """As read back."""
        return self._outputs[0].confirmed == 0

    def lease_lapsed(self) -> bool:
        """Whether the hardware has shut a valve that was meant to be open."""
        if self._lease is None or not (self._demand and self._demand.supply):
            self._leased_at = None
        elif (valve := self._outputs[0]).confirmed == 1:
            self._leased_at = valve.confirmed_at
        return self._leased_at is not None and time.monotonic() - self._leased_at > (self._lease or 0.0)

    async def apply(self, demand: Demand, *, passed: bool) -> None:
        """Starts the writes that are needed, without waiting. Only a `passed` check opens the valve or renews it."""
        safe, changed = demand == self.safe, demand != self._demand
        self._demand = demand
        valve, *others = self._outputs
        if not demand.supply:
            await valve.drive(0, again=safe and changed, urgent=True)
        for output, target in zip(others, (demand.pressure, demand.flow), strict=False):
            await output.drive(target, again=safe and changed, urgent=safe)
        if demand.supply and passed and not self.lease_lapsed():
            due = self._lease is not None and time.monotonic() - valve.confirmed_at >= min(
                RENEW_EVERY_S, self._lease / 4
            )
            self._leased_at = self._leased_at or time.monotonic()  # an open may work and yet never be read back
            await valve.drive(1, again=due)

    async def make_safe(self) -> dict[str, str]:
        """Sends the safe state afresh and waits for it. Returns the actuators that never confirmed, and why."""
        self._demand = None
        for _ in range(SAFE_ATTEMPTS):
            await self.apply(self.safe, passed=False)
            if tasks := [output.task for output in self._outputs if output.task]:
                await asyncio.wait(tasks)
            if not any(output.error for output in self._outputs):
                break
        return {output.name: output.error for output in self._outputs if output.error}
