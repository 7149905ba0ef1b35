"""Makes the hardware follow the demand, in the order and under the conditions that keep it safe."""

import asyncio
import math
from collections.abc import Collection, Mapping

from rigd.daemon.bus.display import show
from rigd.daemon.control.conditions import Lapse
from rigd.daemon.control.demand import Demand, safe_demand
from rigd.daemon.control.drive import UNKNOWN, Drive
from rigd.protocols.clock import uptime
from rigd.protocols.devices import Device, setter
from rigd.protocols.outputs import Setting
from rigd.protocols.rig import Rig
from rigd.protocols.samples import Sample

SAFE_ATTEMPTS = 3
_STOOD = 0.7
"""Of a lease: a standstill of rigd's own that is enough, with the time between renewals, to let it run out."""


class Actuators:
    """Every output. `by_hand` is where the sequencer notes what a person has confirmed of those with no device."""

    def __init__(self, rig: Rig, devices: Mapping[str, Device], *, instant: bool) -> None:
        self._outputs, self._index = {output.name: output for output in rig.all_outputs}, rig.index
        self._kinds = {channel.name: channel.kind for channel in rig.channels}
        self.safe = safe_demand(self._outputs.values())
        self.by_hand: Mapping[str, Setting] = {}
        self._demand: Demand | None = None
        self._sample: Sample | None = None
        self._drives = {
            name: Drive(o, setter(device, rig.devices[o.device].role, name), getattr(device, "lease", None), instant)
            for name, o in self._outputs.items()
            if (device := devices.get(o.device))
        }
        awaited = {name for output in self._outputs.values() for name in output.safe_after}
        self.watched = [name for name, o in self._outputs.items() if name in awaited or o.purpose == "heat"]
        """The outputs of which it matters that they are seen to be safe."""
        self._held: dict[str, list[str]] = {}
        self._applied_at, self._stood_still = math.inf, 0.0
        self._shown: Demand = {}
        self._read_back: Demand = {}
        self._has_leases = any(drive.lease is not None for drive in self._drives.values())
        self._is_met = False
        """Whether every device has read the demand back and there is no lease, so that nothing is left to send."""

    @property
    def errors(self) -> dict[str, str]:
        """The devices whose last two commands failed, and why."""
        if self._is_met:
            return {}
        return {d.output.device: d.error for d in self._drives.values() if d.error and d.failures > 1}

    def read_back(self) -> Demand:
        """Each output's value as it was last read back or confirmed. The mapping is the same one until that changes."""
        if not self._is_met:
            self._shown = {name: drive.shown for name, drive in self._drives.items()}
        now = {**self._shown, **self.by_hand} if self.by_hand else self._shown
        if now != self._read_back:
            self._read_back = now
        return self._read_back

    def may_be_on(self, name: str) -> bool:
        drive = self._drives.get(name)
        return drive.may_be_on if drive else self.by_hand.get(name, UNKNOWN) != self.safe[name]

    def not_read_back(self) -> dict[str, str]:
        """The devices that may have an output on, and have failed to take its safe value; and why."""
        if self._is_met:
            return {}
        failed = (d for d in self._drives.values() if d.error and d.may_be_on and d.running == d.output.safe)
        return {drive.output.device: drive.error or "" for drive in failed}

    def doubt_all(self) -> None:
        """After rigd has stood still, an instrument may have acted by itself. Every value is sent again."""
        self._is_met = False
        for drive in self._drives.values():
            drive.confirmed = UNKNOWN

    def see(self, sample: Sample | None) -> None:
        """The readings by which an output is seen to be safe."""
        self._sample = sample

    def is_on(self, name: str) -> bool:
        drive, safe = self._drives.get(name), self.safe[name]
        return drive.is_on if drive else self.by_hand.get(name, safe) != safe

    def why_not_safe(self, name: str) -> str | None:
        """None once its device has read the safe value back, and its channel shows that too if it can."""
        output, drive = self._outputs[name], self._drives.get(name)
        if drive and drive.confirmed != output.safe:
            return drive.error or "its device has not read it back"
        if (rest := output.rest) is None or output.channel is None or name not in self.watched:
            return None if drive or self.by_hand.get(name, UNKNOWN) == output.safe else "no one has confirmed it"
        i = self._index[output.channel]
        value = math.nan if self._sample is None or self._sample.quality[i] else float(self._sample.raw[i])
        if abs(value - rest) <= output.rest_band:
            return None
        return f"{output.channel} " + (
            "has no reading" if math.isnan(value) else f"is {show(value, self._kinds[output.channel])}"
        )

    def is_safe(self, name: str) -> bool:
        return self.why_not_safe(name) is None

    def not_going_off(self) -> dict[str, str]:
        """The watched outputs that rigd has told to be safe and that are not, and why."""
        found = {}
        for name in self.watched:
            is_told = name in self._drives and self._drives[name].running == self.safe[name]
            if is_told and name not in self._held and (why := self.why_not_safe(name)):
                found[name] = why
        return found

    def running_on(self) -> str | None:
        """Says which outputs are kept from their safe values, and why."""
        if not self._held:
            return None
        held = {name: waited for name, waited in self._held.items() if self._drives[name].running != self.safe[name]}
        awaited = dict.fromkeys(other for waited in held.values() for other in waited if other not in held)
        causes = "; ".join(f"'{name}' is not seen to be off: {self.why_not_safe(name)}" for name in awaited)
        return (
            f"{' and '.join(map(repr, held))} {'runs' if len(held) == 1 else 'run'} on, since {causes}"
            if held
            else None
        )

    @property
    def is_waiting(self) -> bool:
        """Whether the safe state still waits for something that rigd may yet see."""
        visible = (name for name in self.watched if name in self._drives or self._outputs[name].rest is not None)
        return any(name not in self._held and not self.is_safe(name) for name in visible)

    def lapsed_lease(self) -> Lapse | None:
        """Of an output that was meant to be on, and that its hardware has turned off."""
        if not self._has_leases:
            return None
        for drive in self._drives.values():
            if drive.lease is None or drive.running == drive.output.safe or drive.output.name in self._held:
                drive.leased_at = None
                continue
            if drive.is_on and drive.confirmed_at > (drive.leased_at or 0.0):
                drive.leased_at, drive.excuse, self._stood_still = drive.confirmed_at, None, 0.0
            if drive.leased_at is not None and uptime() - drive.leased_at > drive.lease:
                is_unanswered = drive.error or (drive.task and not drive.task.done())
                excuse = drive.output.device if is_unanswered else drive.excuse
                has_stood = max(self._stood_still, uptime() - self._applied_at) >= _STOOD * drive.lease
                return Lapse(drive.output.title, None if has_stood else excuse)
        return None

    async def apply(
        self, demand: Demand, *, passed: bool, unmet: Collection[str] = (), silent: str | None = None
    ) -> None:
        """Starts the writes that are needed, without waiting. An output with an `unmet` need goes safe all the same.

        Only a check that has `passed` turns on a switch or a heater, or renews a lease. `silent` is an instrument that
        this sample lacks.
        """
        if unmet:
            demand = {**demand, **{name: self.safe[name] for name in unmet}}
        is_new = demand != self._demand
        if self._is_met and not is_new:
            return
        self._stood_still, self._applied_at = max(self._stood_still, uptime() - self._applied_at), uptime()
        self._demand, self._is_met, self._held, guarded = demand, False, {}, []
        is_safe = demand == self.safe
        for name, drive in self._drives.items():
            target = demand[name]
            if target == drive.output.safe and (waited := self._awaited_by(drive, demand)):
                self._held[name] = waited
                if drive.running != target:
                    await drive.drive(drive.running, again=drive.is_due)
            elif target == drive.output.safe:
                await drive.drive(target, again=is_safe and is_new, urgent=is_safe or drive.is_guarded)
            elif drive.is_guarded:
                guarded.append((drive, target))
            else:
                await drive.drive(target)
        if guarded and passed and not self.lapsed_lease():
            for drive, target in reversed(guarded):
                if drive.leased_at is None:  # it may work and yet never be read back
                    drive.leased_at, drive.excuse, self._stood_still = uptime(), None, 0.0
                await drive.drive(target, again=drive.is_due)
        for drive, _ in guarded if silent else ():
            drive.excuse = silent
        if not (is_new or self._has_leases or self._held):
            self._shown = {name: drive.shown for name, drive in self._drives.items()}
            self._is_met = all(d.confirmed == d.running == demand[n] and not d.error for n, d in self._drives.items())

    def _awaited_by(self, drive: Drive, demand: Demand) -> list[str]:
        """One that is not running has nothing to wait for if its safe value starts it, or it is known to be stopped."""
        output = drive.output
        if output.is_contactor or (drive.running == output.safe and (output.safe or drive.confirmed == output.safe)):
            return []
        return [name for name in output.safe_after if demand[name] == self.safe[name] and not self.is_safe(name)]

    async def send_safe(self, *, afresh: bool) -> dict[str, str]:
        """Sends what may go safe now, and waits for it. Returns the devices that never confirmed, and why."""
        self._demand = None if afresh else self._demand
        for _ in range(SAFE_ATTEMPTS):
            await self.apply(self.safe, passed=False)
            if tasks := [drive.task for drive in self._drives.values() if drive.task]:
                await asyncio.wait(tasks)
            if not any(drive.error for drive in self._drives.values()):
                break
        return {drive.output.device: drive.error for drive in self._drives.values() if drive.error}

    @property
    def held(self) -> Collection[str]:
        """The outputs that waited for another at the last command."""
        return self._held.keys()
