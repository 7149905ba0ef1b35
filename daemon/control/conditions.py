"""What the interlocks look at, and those of their conditions that remember earlier samples."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from rigd.daemon.bus.display import show
from rigd.daemon.control.demand import Demand, safe_demand
from rigd.protocols.interlocks import Interlock
from rigd.protocols.outputs import Need
from rigd.protocols.rig import Channel, Rig
from rigd.protocols.samples import Sample


class Lapse(NamedTuple):
    """A lease that ran out."""

    title: str
    """Of its output."""
    excuse: str | None
    """The instrument for whose silence it was not renewed; None if rigd itself stood still."""


@dataclass(slots=True)
class Scene:
    """All that the interlocks look at."""

    sample: Sample
    demand: Demand
    free_bytes: float = math.inf
    actuator_errors: Mapping[str, str] = field(default_factory=dict)
    device_errors: Mapping[str, str] = field(default_factory=dict)
    lapse: Lapse | None = None
    not_off: Mapping[str, str] = field(default_factory=dict)
    """The outputs that were told to be safe and are not seen to be, and why."""
    is_on: Callable[[str], bool] = bool
    """Of an output, as read back."""
    goal: Demand | None = None
    """Where the demand is heading, if it is part of the way there."""
    is_tube_away: bool = False
    """Whether it is out of its surroundings for a second soak, with its reference thermometer."""


class Bounds:
    """A limit on a reading, or on how much it changes within `per`. A bad reading leaves the verdict as it was."""

    def __init__(self, rig: Rig, interlock: Interlock, channel: Channel, i: int) -> None:
        self._interlock, self._channel, self._i = interlock, channel, i
        above, below = rig.threshold(interlock, "above"), rig.threshold(interlock, "below")
        self._is_rate, self._per = interlock.kind == "rate", interlock.per
        self._above = math.inf if above is None else above
        self._below = -math.inf if below is None else -abs(below) if self._is_rate else below
        self._history: deque[tuple[float, float]] = deque()
        self._cause: str | None = None

    def __call__(self, scene: Scene) -> str | None:
        sample, i = scene.sample, self._i
        if sample.has_bad and sample.quality[i]:
            return self._cause
        value = sample.raw.item(i)
        if self._is_rate:
            if sample.repeated is not None and sample.repeated[i]:
                return self._cause
            value = self._change(sample.time if sample.ages is None else sample.time - sample.age_of(i), value)
        self._cause = None if self._below <= value <= self._above else self._describe(value)
        return self._cause

    def _change(self, time: float, value: float) -> float:
        history, per = self._history, self._per
        history.append((time, value))
        while len(history) > 2 and time - history[1][0] >= per:
            history.popleft()
        then, was = history[0]
        return (value - was) * per / (time - then if time - then > per else per)

    def _describe(self, value: float) -> str:
        lock, name, kind = self._interlock, self._channel.name, self._channel.kind
        bound = f"above {lock.above}" if value > self._above else f"below {lock.below}"
        if self._is_rate:
            return f"{lock.name}: {name} changed by {show(value, kind, difference=True)} in {lock.per:g} s, {bound}"
        return f"{lock.name}: {name} is {show(value, kind)}, {bound}"


class HotWall:
    """Burn-out: a wall couple that is past a need's limit, or runs away."""

    def __init__(self, rig: Rig, need: Need) -> None:
        stage, live = next(stage for stage in rig.stages if stage.name == need.wall), rig.live
        wall = [(name, position) for name, position in rig.wall(stage) if name in live]
        self._need, self._names = need, [name for name, _ in wall]
        self._columns = [rig.index[name] for name in self._names]
        self._last = [i for i, (_, position) in enumerate(wall) if position >= sorted({x for _, x in wall})[-2:][0]]
        self._history: deque[tuple[float, list[float]]] = deque()

    def __call__(self, sample: Sample) -> str | None:
        """The couple. It is "" if too few read well: half, or none at the last two stations, where dry-out begins."""
        history, values, last = self._history, sample.good().tolist(), self._columns[-1]
        per, below, runaway = self._need.per, self._need.below, self._need.runaway
        now, wall = sample.time - sample.age_of(last), [values[i] for i in self._columns]
        if not (history and sample.is_repeated(last)):
            history.append((now, wall))
        while len(history) > 2 and now - history[1][0] >= per:
            history.popleft()
        span, was = max(now - history[0][0], per), history[0][1]
        if hot := [i for i, t in enumerate(wall) if t >= below or (t - was[i]) * per / span >= runaway]:
            return self._names[max(hot, key=wall.__getitem__)]
        if not math.isnan(sum(wall)):
            return None
        good = {i for i, t in enumerate(wall) if not math.isnan(t)}
        return None if 2 * len(good) > len(wall) and not good.isdisjoint(self._last) else ""


class Tracking:
    """A device with no effect: the reading is out of its band, and is not closing on the setpoint.

    It is idle while another output is only part of the way to its value, as a flow cannot follow without its pressure.
    """

    def __init__(self, rig: Rig, interlock: Interlock, channel: Channel, i: int) -> None:
        self._name, self._channel, self._i = interlock.name, channel, i
        self._band = rig.threshold(interlock, "band") or 0.0
        self._output, self._safe = rig.tracked_by(interlock), safe_demand(rig.all_outputs)
        self._drivers = [o.name for o in rig.all_outputs if o.name != self._output.name and o.purpose != "heat"]
        self._mark = math.inf
        self._target: float | None = None
        self._asked: tuple[Demand | None, Demand | None, float | None] = (None, None, None)
        self._cause: str | None = None

    def __call__(self, scene: Scene) -> str | None:
        if self._asked[0] is not scene.demand or self._asked[1] is not scene.goal:
            self._asked = scene.demand, scene.goal, self._to_follow(scene.demand, scene.goal)
        if (target := self._asked[2]) is None:
            self._mark, self._cause = math.inf, None
            return None
        if (sample := scene.sample).has_bad and sample.quality[self._i]:
            return self._cause
        value, self._cause = sample.raw.item(self._i), None
        error = abs(value - target)
        if target != self._target:
            self._target, self._mark = target, error
        if error <= self._band or error < self._mark - 0.25 * self._band:
            self._mark = error
            return None
        self._mark, kind = max(self._mark, error), self._channel.kind
        self._cause = f"{self._name}: {self._channel.name} is {show(value, kind)}, not {show(target, kind)}"
        return self._cause

    def _to_follow(self, demand: Demand, goal: Demand | None) -> float | None:
        is_early = goal is not None and any(demand[name] != goal[name] for name in self._drivers)
        is_idle = not self._output.device or demand == self._safe or is_early
        return None if is_idle else self._output.level(demand[self._output.name])
