"""Whether the rig is seen to be at rest, so that it may be opened, or left with nobody watching."""

import math

import numpy as np

from rigd.daemon.bus.display import show, show_duration
from rigd.daemon.control.actuators import Actuators
from rigd.protocols.blow_down import FLOW, PRESSURE
from rigd.protocols.rig import Rig
from rigd.protocols.samples import Floats, Sample

BLOCKED_S = 600.0
_NO_FLOW = 0.05
"""Of the bleed flow."""
_UNMOVED = (math.nan, math.inf)
_WORKING = "its outputs have not been seen to go safe"


class Rest:
    """Every output that rigd drives or can see is safe."""

    def __init__(self, rig: Rig, actuators: Actuators) -> None:
        self.is_safe, self._why_not_safe = actuators.is_safe, actuators.why_not_safe
        self.read_back = actuators.read_back
        seen = (o for o in rig.all_outputs if o.device or (o.name in actuators.watched and o.rest is not None))
        self._outputs = [o.name for o in seen if not (rig.is_blow_down and o.target in (PRESSURE, FLOW))]
        self.why_not: str | None = _WORKING
        self.alarm: str | None = None
        """Why it is not coming to rest."""

    def see(self, sample: Sample, is_asked: bool) -> None:
        """`is_asked` is whether the safe state was demanded when the sample was taken."""
        if not is_asked:
            self.why_not = _WORKING
            return
        on = (f"'{name}' is not seen to be off: {why}" for name in self._outputs if (why := self._why_not_safe(name)))
        self.why_not = next(on, None)

    def farewell(self) -> str | None:
        """What a person must know if rigd exits now, beyond an output that has not gone safe."""
        return None


class Venting(Rest):
    """A blow-down rig's line must also stay low through a hold. Dry ice can fake that, but it then rebounds."""

    def __init__(self, rig: Rig, actuators: Actuators) -> None:
        super().__init__(rig, actuators)
        live, self._safety = rig.live, rig.safety
        self._names = [c.name for c in rig.channels if c.kind == "pressure" and c.name in live]
        self.pressures = [rig.index[name] for name in self._names]
        self._flow = rig.index[rig.flow_channel]
        self._no_flow = _NO_FLOW * rig.safety.bleed_flow + rig.accuracy.flow_floor
        self.is_low, self.left, self.lowest = False, math.inf, np.zeros(len(self._names))
        """Whether it is shut off and low; for how much longer it must be; and each sensor's least in that time."""
        self._low_since, self._was_high = math.nan, False
        self._last: Sample | None = None
        self._moved = _UNMOVED
        """When the line last showed that it bleeds, and its pressure then."""

    def see(self, sample: Sample, is_asked: bool) -> None:
        safety, now = self._safety, sample.time
        self._last = sample
        if not is_asked:
            self.why_not, self.is_low, self.alarm = _WORKING, False, None
            self.left, self._moved = safety.vent_hold, _UNMOVED
            self._was_high = self._was_high or any(sample.raw[i] >= safety.vented_below for i in self.pressures)
            return
        super().see(sample, is_asked)
        values = sample.good()
        pressures, was_low = values.take(self.pressures), self.is_low
        known = [pressure for pressure in pressures.tolist() if not math.isnan(pressure)]
        highest = max([0.0, *known])
        self.is_low = not self.why_not and len(known) == len(pressures) and highest < safety.vented_below
        if was_low and self.is_low and not np.count_nonzero(pressures > self.lowest + safety.vent_rebound):
            self.lowest = np.minimum(self.lowest, pressures)
        else:
            self._low_since, self.lowest = now, pressures
        self.left = self._low_since + safety.vent_hold - now
        self._was_high = highest >= safety.vented_below or (self._was_high and self.left > 0)
        self._follow_bleed(now, highest, values.item(self._flow))
        self.why_not = self.why_not or self._doubt(pressures)

    def _doubt(self, pressures: Floats) -> str | None:
        named = list(zip(pressures.tolist(), self._names, strict=True))
        if high := [pair for pair in named if pair[0] >= self._safety.vented_below]:
            highest, name = max(high, key=lambda pair: pair[0])
            return f"{name} is {show(highest, 'pressure')}"
        if blind := [name for pressure, name in named if math.isnan(pressure)]:
            return f"{blind[0]} has no reading"
        hold = self._safety.vent_hold
        return f"the pressure has not yet stayed low for {show_duration(hold)}" if self._was_high else None

    def farewell(self) -> str | None:
        doubt = self._doubt(self._last.good()[self.pressures]) if self._last else None
        return doubt and f"THE LINE IS NOT SEEN TO BE VENTED, and nothing watches it from now on: {doubt}"

    def _follow_bleed(self, now: float, pressure: float, flow: float) -> None:
        """Liquid holds the pressure up while it boils off, so a flow counts as well as a fall."""
        then, before = self._moved
        is_moving = pressure < before - self._safety.vent_rebound or not flow <= self._no_flow
        if is_moving or pressure < 2 * self._safety.vented_below:
            self._moved, self.alarm = (now, pressure), None
        elif now - then >= BLOCKED_S:
            self.alarm = f"the line does not bleed: it is at {show(pressure, 'pressure')}, with no flow. Is it blocked?"
