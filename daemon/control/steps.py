"""What every step of a campaign is made of: reaching setpoints, asking a person, settling and collecting.

Steps are generators that are advanced once a sample. They do no I/O, and have no clock of their own.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from rigd.analysis.steady import Verdict, make_detector
from rigd.daemon.bus.display import show, show_duration
from rigd.daemon.bus.wording import instruction, show_setting
from rigd.daemon.control.bands import band
from rigd.daemon.control.demand import Demand, safe_demand
from rigd.daemon.control.rest import Rest
from rigd.daemon.control.safety import Check
from rigd.protocols.errors import RigdError
from rigd.protocols.messages import State
from rigd.protocols.outputs import Output, Setting
from rigd.protocols.rig import Rig
from rigd.protocols.samples import Floats, Renewal, Sample
from rigd.protocols.settings import SteadySettings

OUT_OF_BAND_S = 5.0
"""A setpoint must be out of its band for this long, and three samples, to undo the settling so far."""
_HAS_A_LEVEL = ("pressure", "temperature")
"""A ramp of these kinds starts from where the rig is, not from the last setpoint."""


@dataclass(slots=True)
class Status:
    """What a step reports at each sample. It is never changed."""

    state: State
    waiting_for: str | None = None
    time_left: float | None = None
    prompt: str | None = None
    needs_confirm: bool = False
    needs_entry: str | None = None


T = TypeVar("T")
Step = Generator[Status, None, T]


class Stuck(RigdError):
    """A step cannot go on safely; the rig trips."""


class Steps:
    """Give it each sample with `see`, then advance a step. It answers through `demand`."""

    def __init__(self, rig: Rig, steady: SteadySettings, rest: Rest) -> None:
        self.rest, self.is_safe, self.read_back = rest, rest.is_safe, rest.read_back
        self.worked = 0.0
        """Deadlines are on this clock. It stands still for a person, a pause, a hold and a trip."""
        self.goal: Demand | None = None
        """What the last approach was heading for."""
        self._begun: dict[str, float] = {}
        self.rig, self.steady, self.index, self.outputs = rig, steady, rig.index, rig.all_outputs
        self.demand = self.safe = safe_demand(self.outputs)
        self.confirmed = False
        self.by_hand: dict[str, Setting] = {}
        """What a person has confirmed, of outputs with no device."""
        self._units, self._layers = rig.units, _starting_order(self.outputs)
        self._banded: tuple[Demand | None, list[tuple[Output, int, float, float]]] = (None, [])
        self.sample: Sample
        self.now: float
        self.values: Floats
        self.check: Check

    def see(self, sample: Sample, check: Check) -> None:
        self.sample, self.now, self.check = sample, sample.time, check
        self.values = sample.good() if sample.has_bad else sample.raw

    def deadline(self, step: str, allowed: float) -> float:
        """It counts from when that step first began, however often it has been dropped and begun again since."""
        return self._begun.setdefault(step, self.worked) + allowed

    def bound(self, step: str, allowed: float) -> None:
        """Call it where a step begins. Raises Stuck if it has been dropped so often that it is past its time."""
        if self.worked > (deadline := self.deadline(step, allowed)):
            took = show_duration(self.worked - deadline + allowed)
            raise Stuck(f"{step} has been interrupted again and again, and is not done after {took}")

    def finish(self, step: str) -> None:
        """If it is begun again, it has its whole time."""
        self._begun.pop(step, None)

    def start_afresh(self) -> None:
        """Forgets every deadline."""
        self._begun.clear()

    @property
    def oldest(self) -> float:
        """The age of this sample's oldest good reading."""
        return max(map(self.sample.age_of, np.flatnonzero(~np.isnan(self.values)).tolist()), default=0.0)

    def reading(self, channel: str | None) -> float:
        return math.nan if channel is None else float(self.values[self.index[channel]])

    def withdraw(self, names: Sequence[str]) -> None:
        """Puts these outputs at their safe values, with all that they must outlast."""
        withdrawn = set(names)
        for output in reversed(self.outputs):
            if output.name in withdrawn:
                withdrawn.update(output.safe_after)
        self.demand = {name: self.safe[name] if name in withdrawn else value for name, value in self.demand.items()}

    def approach(self, wanted: Demand, state: State) -> Step[None]:
        """Takes every output to its value: heat down first, and heat up last, once what carries it off is set."""
        self.goal = wanted
        for output in self.outputs:
            value, now = wanted[output.name], self.demand[output.name]
            is_lowered = output.purpose == "heat" and (value or 0.0) < (now or 0.0)
            if is_lowered or (now == output.safe and output.name in self.check.unmet):
                self.demand = {**self.demand, output.name: value if is_lowered else now}
                yield from self.ask(output)
        for layer in self._layers:
            yield from self._wait_for_needs([o for o in layer if wanted[o.name] != o.safe], state)
            for output in layer:
                if output.is_switch and not output.device:
                    self.demand = {**self.demand, output.name: wanted[output.name]}
                    yield from self.ask(output)
            yield from self._ramp(layer, wanted, state)
            for output in layer:
                if not output.device:
                    self.demand = {**self.demand, output.name: wanted[output.name]}
                    yield from self.ask(output)

    def _wait_for_needs(self, outputs: Sequence[Output], state: State) -> Step[None]:
        deadline = self.worked + self.steady.timeout
        while waiting := [output.name for output in outputs if output.name in self.check.unmet]:
            need = f"{self.check.unmet[waiting[0]]}, which '{waiting[0]}' needs"
            if self.worked >= deadline:
                raise Stuck(f"after {show_duration(self.steady.timeout)} there is still no {need}")
            yield Status(state, need)

    def _ramp(self, layer: Sequence[Output], wanted: Demand, state: State) -> Step[None]:
        """The outputs that have devices, side by side, each at its own rate."""
        is_set = {o.name: wanted[o.name] for o in layer if o.device or not (o.is_switch or o.ramp < math.inf)}
        ramps = {o: goal for o in layer if o.device and o.ramp < math.inf and (goal := wanted[o.name]) is not None}
        while blind := [o for o in ramps if math.isnan(self.start_of(o))]:
            yield Status(state, f"a {blind[0].quantity} reading")
        levels, then = {output: self.start_of(output) for output in ramps}, self.now
        while True:
            ahead = {o: goal - levels[o] for o, goal in ramps.items() if o in levels}
            levels = {o: levels[o] for o, way in ahead.items() if way > 0 or (way < 0 and not o.falls_at_once)}
            self.demand = {**self.demand, **is_set, **{output.name: level for output, level in levels.items()}}
            if not levels:
                return
            last = max(levels, key=lambda output: abs(ahead[output]) / output.ramp)
            yield Status(state, f"the ramp to {self.show(last, ramps[last])}", abs(ahead[last]) / last.ramp)
            for output in levels:
                step = output.ramp * (self.now - then)
                levels[output] = (
                    ramps[output] if step >= abs(ahead[output]) else levels[output] + math.copysign(step, ahead[output])
                )
            then = self.now

    def start_of(self, output: Output) -> float:
        if output.is_read_back and output.kind in _HAS_A_LEVEL:
            return min(max(self.reading(output.channel), output.low), output.high)
        return max(self.demand[output.name] or 0.0, output.low)

    def ask(self, output: Output) -> Step[None]:
        """Has a person bring an output with no device to its demand.

        It waits for the reading to arrive if there is one, and else for a confirmation.
        """
        value = self.demand[output.name]
        if output.device:
            return
        prompt = instruction(output, value, self._units)
        if value and output.ramp < math.inf:
            prompt += f", by at most {show(output.ramp, output.kind, difference=True)} a second"
        if output.level(value) is not None:
            while any(other is output for other in self.out_of_band()):
                yield Status(State.WAITING, f"the {output.target} to be in band", prompt=f"{prompt}.")
        elif output.name not in self.by_hand or self.by_hand[output.name] != value:
            self.by_hand.pop(output.name, None)
            yield from self.confirmation(f"{prompt}, then confirm.")
        self.by_hand[output.name] = value

    def confirmation(self, prompt: str) -> Step[None]:
        self.confirmed = False
        while not self.confirmed:
            yield Status(State.WAITING, "a person", prompt=prompt, needs_confirm=True)

    def settle(
        self,
        state: State,
        names: Sequence[str],
        settings: SteadySettings,
        deadline: float,
        upset: Iterator[bool] | None,
    ) -> Step[bool]:
        """True once steady; False at the deadline, or when a setpoint leaves its band."""
        if not names:  # with nothing to watch, only time can tell
            settings, names = settings.model_copy(update={"method": "dwell"}), list(self.index)[:1]
        detector = make_detector(settings, [settings.tolerance] * len(names))
        columns = np.array([self.index[name] for name in names])
        renewal, verdict = Renewal(columns.tolist()), Verdict(False)
        last: Verdict | None = None
        while self.worked < deadline and not (upset and next(upset)):
            verdict = detector.update(self.now, self.values[columns]) if renewal.is_new(self.sample) else verdict
            if verdict.steady:
                return True
            if verdict is not last:
                last, status = verdict, Status(state, _describe_verdict(verdict, names), verdict.time_left)
            yield status
        return False

    def collect(self, state: State, span: float, upset: Iterator[bool] | None) -> Step[list[Sample] | None]:
        """The samples of the next `span` seconds; None if a setpoint leaves its band.

        It starts again if a person corrects what they typed.
        """
        end, samples, typed = self.now + span, list[Sample](), [self.index[name] for name in self.rig.typed]
        while self.now < end or len(samples) < 2:
            if upset and next(upset):
                return None
            if typed and samples and not np.array_equal(self.sample.raw[typed], samples[0].raw[typed], equal_nan=True):
                end, samples = self.now + span, []
            samples.append(self.sample)
            yield Status(state, "the average", max(0.0, end - self.now))
        return samples

    def watch_bands(self) -> Iterator[bool]:
        """At each sample, whether the setpoints have been out of band for too long."""
        good_at, misses = self.now, 0
        while True:
            good_at, misses = (good_at, misses + 1) if self.out_of_band() else (self.now, 0)
            yield misses >= 3 and self.now - good_at >= OUT_OF_BAND_S

    def out_of_band(self) -> list[Output]:
        """Of those that are read back."""
        if self._banded[0] is not self.demand:
            levels = ((output, output.level(self.demand[output.name])) for output in self.outputs)
            known = [(o, level) for o, level in levels if level is not None]
            self._banded = (
                self.demand,
                [(o, self.index[o.channel or ""], level, self.band(o, level)) for o, level in known],
            )
        value = self.values.item
        return [output for output, i, level, width in self._banded[1] if not abs(value(i) - level) <= width]

    def band(self, output: Output, level: float) -> float:
        return band(self.rig, self.steady, output, level)

    def show(self, output: Output, value: Setting) -> str:
        return show_setting(output, value, self._units)

    def describe_band(self, output: Output) -> str:
        return f"the {output.target} to reach {self.show(output, self.demand[output.name])}"


def _starting_order(outputs: Sequence[Output]) -> list[list[Output]]:
    """In layers: the reverse of the order in which they go safe."""
    height: dict[str, int] = {}
    for output in reversed(outputs):
        height[output.name] = max((1 + height[o.name] for o in outputs if output.name in o.safe_after), default=0)
    return [[output for output in outputs if height[output.name] == n] for n in sorted(set(height.values()))]


def _describe_verdict(verdict: Verdict, names: Sequence[str]) -> str:
    if verdict.channel is None:
        return "more readings"
    to_come = f", with up to {verdict.remaining:.2f} K to come" if verdict.remaining and verdict.remaining < 100 else ""
    return f"{names[verdict.channel]} to settle{to_come}"
