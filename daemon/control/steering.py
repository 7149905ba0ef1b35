"""Takes the rig to a set of targets and keeps it there: outputs by their ramps, and aims by their servos."""

from collections.abc import Iterator, Mapping

from rigd.daemon.bus.display import show_duration
from rigd.daemon.control.demand import Demand
from rigd.daemon.control.steps import Status, Step, Steps
from rigd.daemon.control.trim import OutOfReach, Trim
from rigd.protocols.messages import State
from rigd.protocols.outputs import Setting

_REACHED = 1 / 3
"""Of its band. An aim is brought well inside that, so that it can stay there untouched."""


class Steering:
    def __init__(self, steps: Steps, trim: Trim) -> None:
        self._steps, self._trim = steps, trim
        self._flows: list[Setting] = []

    def approach(self, section: str, wanted: Demand, targets: Mapping[str, Setting], state: State) -> Step[None]:
        """Every output that is not steered to its value. The flow changes before heat rises, with steered heat off."""
        steps, trim = self._steps, self._trim
        trim.aim_at(section, targets)
        flows = [targets.get(name) for o in steps.outputs if o.purpose == "flow" for name in (o.target, *o.steers)]
        if flows != self._flows:
            steps.withdraw([servo.output.name for servo in trim.of("heat")])
        self._flows = flows
        if carrying := [servo for servo in trim.servos if servo.output.purpose != "heat"]:
            heat = (o.name for o in steps.outputs if o.purpose == "heat")
            lower = {name: min(wanted[name], steps.demand[name], key=lambda value: value or 0.0) for name in heat}
            yield from steps.approach({**wanted, **lower, **trim.as_they_are()}, state)
            trim.begin()
            deadline = steps.deadline("the flow", timeout := steps.steady.timeout)
            while first := [servo for servo in carrying if not trim.carries(servo)]:
                if steps.worked >= deadline:
                    raise OutOfReach(f"{trim.describe(first[0])} is not reached in {show_duration(timeout)}")
                trim.step(_REACHED, carrying)
                yield Status(state, trim.awaited(first[0]))
            steps.finish("the flow")
        yield from steps.approach({**wanted, **trim.as_they_are()}, state)

    def bring_into_band(self, state: State, deadline: float) -> Step[None]:
        """Until every setpoint and aim is met, or the deadline. Raises OutOfReach."""
        steps, trim = self._steps, self._trim
        trim.begin()
        while steps.worked < deadline:
            astray, aims = steps.out_of_band(), trim.astray(_REACHED)
            if by_hand := [output for output in astray if not output.device]:
                yield from steps.ask(by_hand[0])
                trim.begin()
            elif aims or astray:
                trim.step(_REACHED, trim.servos)
                yield Status(state, trim.awaited(aims[0]) if aims else steps.describe_band(astray[0]))
            else:
                return

    def watch_bands(self) -> Iterator[bool]:
        """At each sample, whether a setpoint or an aim has left its band."""
        for is_upset in self._steps.watch_bands():
            if servos := self._trim.servos:
                self._trim.step(1.0, servos)
            yield is_upset or bool(servos and self._trim.astray(1.0))

    @property
    def is_off_target(self) -> bool:
        return bool(self._steps.out_of_band() or self._trim.astray(1.0))
