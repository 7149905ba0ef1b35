"""What the daemon publishes and accepts. Every payload is strict JSON, and a value that does not exist is left out."""

import json
from collections.abc import Mapping
from dataclasses import is_dataclass
from enum import StrEnum
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from rigd.protocols.limits import MAX_NOTE_CHARACTERS, MAX_OUTPUTS

SCHEMA_VERSION = 1

Flag = Literal[0, 1]  # Telegraf's JSON parser drops booleans
ResultStatus = Literal["ok", "timeout", "skipped", "failed", "dry_out"]
Level = Literal["info", "warning", "alarm"]
Verb = Literal[
    "status",
    "submit",
    "pause",
    "resume",
    "skip",
    "confirm",
    "abort",
    "clear",
    "enter",
    "park",
    "redo",
    "add",
    "acknowledge",
    "set",
    "take",
    "zero",
    "leak",
    "attend",
    "release",
    "note",
]


class State(StrEnum):
    """What the daemon is doing. Runs store each state's `code`, so new ones go at the end."""

    IDLE = "idle"
    STARTING = "starting"
    ZEROING = "zeroing"
    RAMPING = "ramping"
    SETTLING = "settling"
    AVERAGING = "averaging"
    BLEEDING = "bleeding"
    WAITING = "waiting"
    PAUSED = "paused"
    HOLDING = "holding"
    TRIPPED = "tripped"
    FINISHED = "finished"
    ABORTED = "aborted"
    STOPPED = "stopped"
    MANUAL = "manual"

    @property
    def code(self) -> int:
        return STATES.index(self)


STATES = tuple(State)
HELD = (State.SETTLING, State.AVERAGING, State.MANUAL)
"""Those in which the setpoints stand, so that a sample is worth a provisional reduction."""


def _fields(value: object) -> dict[str, Any]:
    if not is_dataclass(value):
        raise TypeError(f"{type(value).__name__} cannot be written as JSON")
    return vars(value)


def to_json(payload: Mapping[str, Any]) -> str:
    """Compact JSON, with a dataclass as its fields. Raises ValueError rather than write NaN."""
    return json.dumps(payload, allow_nan=False, separators=(",", ":"), default=_fields)


class Message(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    def payload(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True)


class StateMessage(Message):
    """What the daemon is doing now. Each output other than these adds its setpoint, under its key from `meta`."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, float] = Field(init=False)

    ts: int
    """Unix milliseconds."""
    state: State
    code: int
    """The state as a number."""
    simulated: Flag
    run: str | None = None
    campaign: str | None = None
    point: int | None = None
    points_done: int | None = None
    points_total: int | None = None
    section: str | None = None
    supply_open: Flag = 0
    """Of a blow-down rig: 0 only once the valve has been read back as shut. The setpoints are those read back, too."""
    p_set_pa: float | None = None
    flow_set_kg_s: float | None = None
    waiting_for: str | None = None
    prompt: str | None = None
    """What a person must do."""
    needs_confirm: Flag = 0
    """Whether the prompt is answered with the command `confirm`."""
    needs_entry: str | None = None
    """The channel whose reading a person is to type in, with the command `enter`."""
    alarm: str | None = None
    """The cause of a hold or a trip, and every other alarm that stands."""
    elapsed_s: float | None = None
    """Rig time, as are the two estimates."""
    step_left_s: float | None = None
    time_left_s: float | None = None
    manual_left_s: float | None = None
    """Only under manual control: the real time after which, with no further command, the rig goes to the safe state."""
    queued: int | None = None
    """Campaigns in the queue of `rigd serve`."""
    daemon: str | None = None
    """Tells this process from any other with the same rig's name."""


class ChannelInfo(Message):
    name: str
    key: str
    """Its name in readings."""
    kind: str
    unit: str
    stage: str | None = None
    position_m: float | None = None
    typed: Flag = 0
    """Whether a person types it in, so that it is in readings only during an average."""


class OutputInfo(Message):
    name: str
    target: str
    """What a campaign calls its value."""
    key: str
    """The name of its setpoint, which is left out while it is off."""
    kind: str
    unit: str
    by_hand: Flag
    channel: str | None = None
    """The name of the one that shows its effect."""
    is_aim: Flag = 0
    """Whether the output of this name steers it. Only points and results have its key."""


class PointInfo(Message):
    """Each other target adds its output's key."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, float] = Field(init=False)

    point: int
    section: str
    p_set_pa: float | None = None
    flow_set_kg_s: float | None = None
    targets: str = ""
    """All of them, in words."""
    replaces: int | None = None
    """The point of which this is a redo."""


class MetaMessage(Message):
    """The rig's channels and the campaign's points."""

    schema_version: int = SCHEMA_VERSION
    version: str
    """Of rigd."""
    rig: str
    fluid: str
    simulated: Flag
    sample_period_s: float
    commands: Flag
    """Whether commands are taken."""
    serves: Flag = 0
    """Whether this is `rigd serve`, which has a queue and manual control."""
    sections: list[str] = []
    channels: list[ChannelInfo]
    outputs: list[OutputInfo] = []
    run: str | None = None
    campaign: str | None = None
    notes: str | None = None
    points: list[PointInfo] = []


class ReadingMessage(Message):
    """One sample. Each good channel adds its key from `meta`, with its zero offset applied, as does each output.

    Keys that start with `provisional_` come from a recent single sample, steady or not: watch them, never publish them.
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, float] = Field(init=False)

    ts: int
    seq: int
    """Counts the run's samples from 1."""
    time_s: float
    """Rig time since the run began, without the time that the daemon was down."""
    run: str
    """Empty while `rigd serve` is idle. Such a reading is not stored."""
    simulated: Flag
    state: State
    point: int | None = None
    p_set_pa: float | None = None
    flow_set_kg_s: float | None = None
    bad: str | None = None
    """The channels that are left out, as `name:quality`, with commas between."""
    provisional_h_w_m2k: float | None = None
    provisional_dp_two_phase_pa: float | None = None
    provisional_nu: float | None = None


class ResultMessage(Message):
    """One stage at one point, with all keys of the reduction. It may repeat: `run`, `point`, `stage` identify it."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, float | str] = Field(init=False)

    point: int
    section: str
    stage: str
    process: str
    status: ResultStatus
    flags: str
    run: str
    simulated: Flag
    ts: int
    duration_s: float | None = None
    """A point that `rigd reduce` took from a table has no duration and no setpoints."""
    replaces: int | None = None
    """The point of which this is a redo."""
    reason: str | None = None
    """Why it was skipped by rigd, or how it dried out."""
    label: str | None = None
    """What its table calls a point."""
    p_set_pa: float | None = None
    flow_set_kg_s: float | None = None


class EventMessage(Message):
    """Something that happened."""

    ts: int
    run: str | None = None
    simulated: Flag
    time_s: float | None = None
    seq: int | None = None
    """Tells apart events that have the same `ts`. It counts from 1 in each run, and outside runs."""
    level: Level
    kind: str
    message: str
    point: int | None = None


class Command(Message):
    """A request. A bare word such as `pause` is taken too, for buttons."""

    model_config = ConfigDict(extra="forbid")

    command: Verb
    id: Annotated[str, Field(min_length=1, max_length=100, coerce_numbers_to_str=True)] | None = None
    """A command with an id that has been seen is answered again, but not carried out again."""
    run: str | None = None
    """Refused unless this run is the current one."""
    point: int | None = None
    """Refused unless this point is the current one. For `redo`, the point to measure again."""
    daemon: str | None = None
    """From `state` or an ack. Any other daemon passes the command over in silence."""
    ts: float | None = None
    """When it was sent, in Unix milliseconds. Refused if that is over a minute ago."""
    expires: float | None = None
    """Refused after this time, in Unix milliseconds."""
    campaign: str | None = None
    """For `submit`: the text of a campaign file, whose `rig` key is ignored. For `add`: one with the points."""
    points: list[dict[str, str | int]] | None = None
    """For `add`, in place of `campaign`: each as an entry of `[[points]]`."""
    targets: Annotated[dict[str, str | float], Field(max_length=2 * MAX_OUTPUTS)] | None = None
    """For `set`: outputs, what they steer, or the `section`. For `leak`: keys of the rig's `[leak_test]`."""
    text: Annotated[str, Field(max_length=MAX_NOTE_CHARACTERS)] | None = None
    """For `note`."""
    channel: Annotated[str, Field(max_length=200)] | None = None
    """For `enter`; left out, the one that is being asked for."""
    value: Annotated[str, Field(max_length=200, coerce_numbers_to_str=True)] | None = None
    """For `enter`: the reading with its unit, such as "39.5 bar"."""


class Ack(Message):
    """The answer to a command."""

    ts: int
    id: str | None = None
    command: str | None = None
    status: Literal["accepted", "refused"]
    reason: str
    state: State | None = None
    daemon: str | None = None
