"""The interlocks. They see every sample, know nothing of the sequencer, and do no I/O."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from rigd.daemon.bus.display import show
from rigd.daemon.control.conditions import Bounds, HotWall, Scene, Tracking
from rigd.daemon.control.demand import safe_demand
from rigd.protocols.interlocks import Interlock
from rigd.protocols.outputs import Need, Output
from rigd.protocols.rig import Channel, Rig
from rigd.protocols.samples import Quality

DEAD_SCANNER_DELAY_S = 120.0


class Cause(NamedTuple):
    """A condition that has lasted for its delay."""

    key: object
    """The same for as long as it lasts, and for all that one silent instrument brings about."""
    text: str
    action: Literal["trip", "hold", "recover"]
    """To `recover` is to be safe until an instrument is back."""
    is_unseen: bool = False
    """Whether it is only that something cannot be read."""


@dataclass(frozen=True, slots=True)
class Check:
    """The outcome for one sample."""

    causes: Sequence[Cause]
    pending: str | None
    """A cause for the safe state that is present, whether or not its delay has passed."""
    passed: bool
    """No such cause is due, and every pressure reads well: a lease may be renewed."""
    unmet: Mapping[str, str] = field(default_factory=dict)
    """The outputs that must stay safe, each with a need that does not hold."""
    pending_hold: str | None = None
    overheated: Mapping[str, str] = field(default_factory=dict)
    """Those of `unmet` whose wall is too hot, each with its hottest couple."""
    trip: str | None = None
    hold: str | None = None
    dropout: str | None = None
    """The first cause of each kind."""


_CLEAR = Check((), None, True)


Condition = Callable[[Scene], str | None]


@dataclass(eq=False)
class _Rule:
    condition: Condition
    delay: float = 0.0
    action: Literal["trip", "hold"] = "trip"
    silent: Condition = lambda _: None
    """The instrument whose silence is all that is behind the condition, if there is one."""
    is_of_quality: bool = False
    is_of_a_fault: bool = False
    """Whether it takes a bad reading, a failed device, a lapse or an output that is not off."""
    since: float | None = field(default=None, init=False)


class Supervisor:
    """The rig file's interlocks, and those that every rig has."""

    def __init__(self, rig: Rig) -> None:
        index, live, outputs, safety = rig.index, rig.live, rig.all_outputs, rig.safety
        self._recovers, self._jitter = rig.recovery.enabled, rig.sample_period / 2
        self._pressures = [index[c.name] for c in rig.channels if c.kind == "pressure" and c.name in live]
        needs = [(output.name, need) for output in outputs for need in output.needs]
        self._needs = [(name, need, index.get(need.channel or "")) for name, need in needs if not need.wall]
        self._walls = [(name, need.words, HotWall(rig, need)) for name, need in needs if need.wall]
        faults = [
            *(
                _Rule(_bad_reading(rig.channel(name), index[name]), delay, "trip", _silent_source(rig, name), True)
                for name, delay in _safety_channels(rig).items()
            ),
            *(
                _Rule(_failed_device(name, self._recovers), safety.sensor_delay, silent=_always(name))
                for name in rig.devices
            ),
            _Rule(_lapsed_lease, silent=lambda scene: scene.lapse and scene.lapse.excuse),
            *(_Rule(_not_off(o.name), safety.off_within, silent=_silent_output(rig, o)) for o in outputs),
        ]
        self._rules = [
            *(_Rule(_over_pressure(rig, rig.channels[i], i)) for i in self._pressures),
            *(replace(rule, is_of_a_fault=True) for rule in faults),
            _Rule(_low_disk(safety.min_free_disk)),
            _Rule(_dead_scanner(rig), DEAD_SCANNER_DELAY_S, is_of_a_fault=True),
            *(_rule_of(rig, interlock) for interlock in rig.interlocks),
        ]
        self._without_faults = [rule for rule in self._rules if not rule.is_of_a_fault]
        self._had_fault = False

    def check(self, scene: Scene) -> Check:
        causes: list[Cause] = []
        pending: dict[str, str] = {}
        now, has_bad = scene.sample.time, scene.sample.has_bad
        has_fault = bool(has_bad or scene.actuator_errors or scene.device_errors or scene.lapse or scene.not_off)
        rules, self._had_fault = self._rules if has_fault or self._had_fault else self._without_faults, has_fault
        for rule in rules:
            if (text := rule.condition(scene)) is None:
                rule.since = None
                continue
            if rule.since is None:
                rule.since = now
            pending.setdefault(rule.action, text)
            if now - rule.since >= rule.delay - min(rule.delay / 10, self._jitter):  # which must not cost a sample
                silent = rule.silent(scene) if rule.action == "trip" else None
                action: Literal["trip", "hold", "recover"] = "recover" if silent and self._recovers else rule.action
                causes.append(Cause(silent or rule, text, action, bool(silent) or rule.is_of_quality))
        is_blind = has_bad and any(scene.sample.quality[i] for i in self._pressures)
        unmet, overheated = self._unmet(scene) if self._needs or self._walls else ({}, {})
        if not (pending or is_blind or unmet):
            return _CLEAR
        first = {cause.action: cause.text for cause in reversed(causes)}
        firsts = first.get("trip"), first.get("hold"), first.get("recover")
        passed = not is_blind and first.keys() <= {"hold"}
        return Check(causes, pending.get("trip"), passed, unmet, pending.get("hold"), overheated, *firsts)

    def _unmet(self, scene: Scene) -> tuple[dict[str, str], dict[str, str]]:
        unmet = {name: need.words for name, need, i in reversed(self._needs) if not _holds(need, i, scene)}
        overheated: dict[str, str] = {}
        for name, words, wall in self._walls:
            if (couple := wall(scene.sample)) is not None and name not in unmet:
                unmet[name] = words if couple else "its wall couples to read well"
                overheated |= {name: couple} if couple else {}
        return unmet, overheated


def _always(device: str) -> Condition:
    return lambda _: device


def _silent_source(rig: Rig, name: str) -> Condition:
    i, devices = rig.index[name], sorted({rig.channel(source).device for source in rig.sources([name])} - {""})

    def silent(scene: Scene) -> str | None:
        if scene.sample.quality[i] not in (Quality.MISSING, Quality.STALE):
            return None
        return next((device for device in devices if device in scene.device_errors), devices[0] if devices else None)

    return silent


def _silent_output(rig: Rig, output: Output) -> Condition:
    unseen = _silent_source(rig, output.channel) if output.channel else _always("")
    return lambda scene: output.device if output.device in scene.actuator_errors else unseen(scene)


def _holds(need: Need, i: int | None, scene: Scene) -> bool:
    """A bad reading meets no need."""
    if i is None:
        return scene.is_on(need.output or "")
    return not scene.sample.quality[i] and need.above < scene.sample.raw.item(i) < need.below


def _safety_channels(rig: Rig) -> dict[str, float]:
    """How long each may read badly: a slow interlock's channel gets that interlock's delay."""
    least, delays = rig.safety.sensor_delay, dict[str, float]()
    for interlock in rig.interlocks:
        if interlock.kind in ("limit", "rate") and interlock.channel:
            delays[interlock.channel] = min(delays.get(interlock.channel, math.inf), max(least, interlock.delay))
    always = [channel.name for channel in rig.channels if channel.kind == "pressure"] + [rig.flow_channel]
    live = rig.live
    return delays | {name: least for name in always if name in live}


def _over_pressure(rig: Rig, channel: Channel, i: int) -> Condition:
    most = rig.safety.max_pressure

    def condition(scene: Scene) -> str | None:
        value = scene.sample.raw.item(i)
        if value > most and scene.sample.quality[i] in (Quality.OK, Quality.OUT_OF_RANGE):
            return f"over-pressure: {channel.name} is {show(value, 'pressure')}, above {show(most, 'pressure')}"
        return None

    return condition


def _bad_reading(channel: Channel, i: int, prefix: str = "bad reading on a safety channel") -> Condition:
    def condition(scene: Scene) -> str | None:
        if not (quality := scene.sample.quality[i]):
            return None
        said = scene.device_errors.get(channel.device)
        state = Quality(quality).name.lower().replace("_", " ")
        return f"{prefix}: {channel.name} is {state}" + (f" ({said})" if said else "")

    return condition


def _failed_device(name: str, if_only_read: bool) -> Condition:
    """Without recovery, one that cannot be read matters only through its channels."""

    def condition(scene: Scene) -> str | None:
        if name in scene.actuator_errors:
            return f"'{name}' does not take commands: {scene.actuator_errors[name]}"
        return (
            f"'{name}' is silent: {scene.device_errors[name]}" if if_only_read and name in scene.device_errors else None
        )

    return condition


def _lapsed_lease(scene: Scene) -> str | None:
    if scene.lapse is None:
        return None
    why = f"since '{scene.lapse.excuse}' did not answer" if scene.lapse.excuse else "since rigd itself stood still"
    return f"the {scene.lapse.title}'s lease ran out before it could be renewed, {why}"


def _not_off(name: str) -> Condition:
    return lambda scene: f"'{name}' does not go off: {scene.not_off[name]}" if name in scene.not_off else None


def _low_disk(least: float) -> Condition:
    return lambda scene: f"low disk space: {scene.free_bytes / 1e6:.0f} MB free" if scene.free_bytes < least else None


def _dead_scanner(rig: Rig) -> Condition:
    live, safe = rig.live, safe_demand(rig.all_outputs)
    wall = np.array([channel.position is not None and channel.name in live for channel in rig.channels])
    total = int(wall.sum())

    def condition(scene: Scene) -> str | None:
        if (dead := np.count_nonzero(scene.sample.quality[wall])) > total / 2 and scene.demand != safe:
            return f"{dead} of the {total} wall couples read badly"
        return None

    return condition


def _rule_of(rig: Rig, interlock: Interlock) -> _Rule:
    channel, delay, action = rig.watched_by(interlock), interlock.delay, interlock.action
    i = rig.index[channel.name]
    match interlock.kind:
        case "limit" | "rate":
            bounds = Bounds(rig, interlock, channel, i)
            if action == "hold" and any(channel.name == stage.t_surroundings for stage in rig.stages):
                return _Rule(lambda scene: None if scene.is_tube_away else bounds(scene), delay, action)
            return _Rule(bounds, delay, action)
        case "sensor":
            return _Rule(
                _bad_reading(channel, i, interlock.name), delay, action, _silent_source(rig, channel.name), True
            )
        case "frozen":  # acquisition has already waited for its delay
            cause = f"{interlock.name}: {channel.name} is frozen"
            return _Rule(lambda scene: cause if scene.sample.quality[i] == Quality.FROZEN else None, 0.0, action)
        case _:
            return _Rule(Tracking(rig, interlock, channel, i), delay, action)
