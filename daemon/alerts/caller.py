"""Decides what a person is told of, and when they are told again. No I/O."""

import math
import re
from collections.abc import Callable, Sequence
from datetime import datetime

from rigd.daemon.alerts.courier import Alert, Level
from rigd.daemon.bus.hub import Hub
from rigd.daemon.store.records import Record, Row
from rigd.protocols.messages import EventMessage, MetaMessage, State, StateMessage

_TITLES = {
    "trip": "tripped",
    "alarm": "alarm",
    "unsafe": "CANNOT BE MADE SAFE",
    "rebound": "do not open the line",
    "store": "stopped, and cannot record",
}
"""By the kind of event."""
_LONGEST_WAIT = 8
"""In the rig file's `repeat`."""
_ANSWER = "Any command stops the reminders, such as `rigd ctl acknowledge`."


class Caller:
    """`now` is rig time."""

    def __init__(self, hub: Hub, now: Callable[[], float], send: Callable[[Alert], None]) -> None:
        self._hub, self._now, self._send, self._settings = hub, now, send, hub.rig.alerts
        self._prompt: str | None = None
        self._ask_at = self._remind_at = math.inf
        self._wait = 0.0
        self._unanswered: set[str] = set()
        """Alarms, without their figures. One that comes and goes is left to the reminders."""

    def take(self, batch: Sequence[Record | MetaMessage]) -> None:
        """A listener for the hub."""
        for record in [record for record in batch if type(record) is not Row]:
            if isinstance(record, EventMessage):
                self._event(record)
            elif isinstance(record, StateMessage):
                self._state(record)

    def answered(self) -> None:
        self._ask_at = self._remind_at = math.inf
        self._unanswered.clear()

    def _event(self, event: EventMessage) -> None:
        if event.kind in _TITLES or (event.kind == "unwatched" and event.run is None):
            if (gist := re.sub(r"(?<![\w.])[-+]?[\d.]+", "", event.message)) in self._unanswered:
                return self._remind_in(self._wait) if self._remind_at == math.inf else None
            self._unanswered.add(gist)
            self._send(self._alert(_TITLES.get(event.kind, "left unwatched"), event.message, "failure"))
            self._remind_in(self._settings.repeat)
        elif event.kind == "summary":
            self._unanswered.clear()
            how = event.message.partition(": ")[0]
            self._send(self._alert(how, event.message, "success" if event.level == "info" else "failure"))

    def _state(self, state: StateMessage) -> None:
        now, is_tripped = self._now(), state.state == State.TRIPPED
        if state.prompt != self._prompt:
            self._prompt = state.prompt
            self._ask_at = now + self._settings.person_after if state.prompt and not is_tripped else math.inf
        if now >= self._ask_at:
            self._ask_at = math.inf
            self._send(self._alert("needs a person", state.prompt or "", "warning"))
            self._remind_in(self._settings.repeat)
        elif now >= self._remind_at and (state.prompt or (state.alarm and state.state != State.HOLDING)):
            what = "still tripped" if is_tripped else "alarm stands" if state.alarm else "still needs a person"
            body = "\n".join(filter(None, (state.alarm, state.prompt, _ANSWER)))
            self._send(self._alert(what, body, "failure" if state.alarm else "warning"))
            self._remind_in(min(2 * self._wait, _LONGEST_WAIT * self._settings.repeat))
        elif now >= self._remind_at:
            self._remind_at = math.inf

    def _remind_in(self, wait: float) -> None:
        self._wait, self._remind_at = wait, self._now() + wait

    def _alert(self, what: str, message: str, level: Level) -> Alert:
        hub, when = self._hub, f"{datetime.now().astimezone():%Y-%m-%d %H:%M:%S %Z}"
        where = f", in '{hub.run.campaign.name}' (run {hub.run.id})" if hub.run and not hub.idle else ""
        return Alert(f"{'[SIMULATED] ' * hub.simulated}{hub.rig.name}: {what}", f"{message}\n{when}{where}", level)
