"""What goes on in every state, with or without a campaign: sample, check, actuate, and raise each new alarm."""

import math
from collections.abc import Callable, Collection, Mapping

from rigd.daemon.bus.display import show_duration
from rigd.daemon.bus.hub import Hub
from rigd.daemon.bus.wording import keyed
from rigd.daemon.control.acquisition import READ_DEADLINE_S, Acquisition
from rigd.daemon.control.actuators import Actuators
from rigd.daemon.control.conditions import Scene
from rigd.daemon.control.demand import Demand
from rigd.daemon.control.rest import Rest, Venting
from rigd.daemon.control.safety import Check, Supervisor
from rigd.daemon.host.hardware import Hardware, device_warnings
from rigd.daemon.store.records import reported
from rigd.protocols.blow_down import SUPPLY
from rigd.protocols.clock import uptime
from rigd.protocols.messages import Level
from rigd.protocols.samples import Quality, Sample

FRESH_S = READ_DEADLINE_S + 0.4
"""Real time. A check on an older sample, as after the process was stopped, renews no lease."""
STOOD_STILL_S = 10.0
"""Real time, beyond the sample period."""
QUIET_S = 60.0
"""What has been gone for this long is told again when it comes back."""

Tell = Callable[[Level, str, str], None]
"""Raises an event of this level and kind."""


class Watch:
    """For each sample, await `look`, then `act`, then call `report`."""

    def __init__(self, hardware: Hardware, hub: Hub, actuators: Actuators, tell: Tell) -> None:
        self._rig = rig = hub.rig
        self._instant, self._hub, self._tell, self.actuators = hardware.instant, hub, tell, actuators
        self._acquisition = Acquisition(rig, hardware.devices, hardware.clock, instant=hardware.instant)
        self._supervisor = Supervisor(rig)
        self._warners = {name: device for name, device in hardware.devices.items() if hasattr(device, "warnings")}
        self.rest = (Venting if rig.is_blow_down else Rest)(rig, actuators)
        self.alarms: list[str] = []
        """All that stand."""
        self.has_stood_still = False
        """Whether this sample came long after the last."""
        self._outputs, self._supply = reported(rig), rig.output(SUPPLY).name if rig.is_blow_down else None
        self._keyed: tuple[Demand | None, dict[str, float]] = (None, {})
        self._asked_at, self._none_held_at = math.inf, math.inf
        self._silent: Mapping[str, str] = {}
        self._seen_at: dict[object, float] = {}

    async def look(
        self,
        now: float,
        demand: Demand,
        goal: Demand | None = None,
        typed: Mapping[str, float] | None = None,
        free_bytes: float = math.inf,
        *,
        is_tube_away: bool = False,
    ) -> tuple[Sample, Check]:
        """What calls for the safe state gets it here: that is not left to the sequencer, nor to the time it takes."""
        actuators, before, self._asked_at = self.actuators, self._asked_at, 0.0 if self._instant else uptime()
        sample = await self._acquisition.sample(now, typed)
        self._silent = self._acquisition.errors
        actuators.see(sample)
        errors, lapse, not_off = actuators.errors, actuators.lapsed_lease(), actuators.not_going_off()
        check = self._supervisor.check(
            Scene(sample, demand, free_bytes, errors, self._silent, lapse, not_off, actuators.is_on, goal, is_tube_away)
        )
        self.rest.see(sample, demand == actuators.safe)
        gap = 0.0 if self._instant else uptime() - before - self._rig.sample_period
        self.has_stood_still = gap > STOOD_STILL_S
        if self.has_stood_still:
            actuators.doubt_all()
            self._tell("warning", "fault", f"rigd stood still for {show_duration(gap)}, as when the PC sleeps")
        if check.trip or check.dropout:
            await actuators.apply(actuators.safe, passed=False)
        return sample, check

    async def act(self, demand: Demand, check: Check) -> None:
        if not (check.trip or check.dropout):
            passed = check.passed and (self._instant or uptime() - self._asked_at < FRESH_S)
            await self.actuators.apply(demand, passed=passed, unmet=check.unmet, silent=next(iter(self._silent), None))

    def report(self, sample: Sample, check: Check, told: Collection[str] = (), *, is_recovering: bool = False) -> None:
        """One event for each new fault and alarm, but for the causes that were `told` already."""
        now, self.alarms = sample.time, []
        self._hub.beats += 1
        self.show_supply()
        is_faulty = self._silent or self.actuators.errors or sample.has_bad
        for name, fault in self._faults(sample).items() if is_faulty else ():
            if self._is_new(name, now):
                self._tell("warning", "fault", f"{name} {fault}")
        for warning in device_warnings(self._warners) if self._warners else ():
            if warning not in self._seen_at:
                self._seen_at[warning] = now
                self._tell("warning", "device", warning)
        for key, cause in {cause.key: cause for cause in reversed(check.causes)}.items() if check.causes else ():
            self.alarms.insert(0, cause.text)
            if self._is_new(key, now) and not any(c.key == key and c.text in told for c in check.causes):
                kind = "hold" if cause.action == "hold" else "dropout" if is_recovering else "alarm"
                self._tell("alarm", kind, cause.text)
        for what, text in self._unsafe(now).items():
            self.alarms.append(f"CHECK THE RIG: {text}")
            if self._is_new((what, is_recovering), now):
                self._tell("alarm", "dropout" if is_recovering else "unsafe", self.alarms[-1])

    def show_supply(self) -> None:
        self._hub.supply_open = bool(self._supply and self.actuators.may_be_on(self._supply))

    def setpoints(self) -> dict[str, float]:
        """As read back, by key."""
        if self._keyed[0] is not (values := self.actuators.read_back()):
            self._keyed = values, keyed(self._outputs, {o.target: values.get(o.name) for o in self._outputs})
        return self._keyed[1]

    def close(self) -> None:
        self._acquisition.close()

    def _is_new(self, key: object, now: float) -> bool:
        is_new = now - self._seen_at.get(key, -math.inf) > max(QUIET_S, 3 * self._rig.sample_period)
        self._seen_at[key] = now
        return is_new

    def _faults(self, sample: Sample) -> dict[str, str]:
        failed = self.actuators.errors | dict(self._silent)
        faults = {f"device '{name}'": f"failed: {error}" for name, error in failed.items()}
        for i in sample.quality.nonzero()[0].tolist():
            if (channel := self._rig.channels[i]).device not in self._silent and channel.device:
                faults[f"channel '{channel.name}'"] = f"is {Quality(sample.quality[i]).name.lower().replace('_', ' ')}"
        return faults

    def _unsafe(self, now: float) -> dict[str, str]:
        """What keeps the rig from the safe state that was asked for."""
        found = {}
        for name, why in self.actuators.not_read_back().items():
            found[f"'{name}'"] = f"the safe state was not read back from '{name}': {why}"
        running_on = self.actuators.running_on()
        self._none_held_at = min(self._none_held_at, now) if running_on else now
        if running_on and now - self._none_held_at >= self._rig.safety.off_within:
            found["running on"] = running_on
        if self.rest.alarm:
            found["rest"] = self.rest.alarm
        return found
