"""Bronkhorst's ProPar protocol in its binary framing (manual 9.17.027), with no I/O.

A frame is `10 02 sequence node length payload 10 03`, with every 0x10 inside it doubled. There is no checksum.
"""

import struct
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Literal, NamedTuple

LOCAL_NODE = 128
"""Answered by the instrument at the end of the cable, whatever its own address."""
FULL_SCALE = 32000
SATURATED = 41942

Value = int | float | str

_DLE, _START, _END = 0x10, 0x02, 0x03
_MORE = 0x80
_TYPE_BITS = {"B": 0x00, "H": 0x20, "f": 0x40, "text": 0x60}
_STATUS = {
    1: "process claimed",
    2: "bad command",
    3: "no such process",
    4: "no such parameter",
    5: "wrong type",
    6: "bad value",
    13: "read only",
}
_LINK_ERRORS = {3: "protocol error", 4: "protocol error", 5: "no instrument at this node", 9: "the node timed out"}


class Parameter(NamedTuple):
    process: int
    number: int
    form: Literal["B", "H", "f", "text"]

    @property
    def code(self) -> int:
        return _TYPE_BITS[self.form] | self.number


MEASURE = Parameter(1, 0, "H")
SETPOINT = Parameter(1, 1, "H")
CONTROL_MODE = Parameter(1, 4, "B")
CAPACITY = Parameter(1, 13, "f")
SENSOR_TYPE = Parameter(1, 14, "B")
FLUID = Parameter(1, 17, "text")
ALARMS = Parameter(1, 20, "B")
UNIT = Parameter(1, 31, "text")
FMEASURE = Parameter(33, 0, "f")
CAPACITY_AT_ZERO = Parameter(33, 22, "f")
MODEL = Parameter(113, 2, "text")
SERIAL = Parameter(113, 3, "text")
FIRMWARE = Parameter(113, 5, "text")


class Message(NamedTuple):
    sequence: int
    node: int
    payload: bytes
    link_error: int | None = None

    @property
    def refusal(self) -> str | None:
        """Why the request was not carried out, if it was not."""
        if self.link_error is not None:
            return f"link error {self.link_error} ({_LINK_ERRORS.get(self.link_error, 'general')})"
        if len(self.payload) == 3 and self.payload[0] == 0 and (code := self.payload[1]):
            return f"status {code} ({_STATUS.get(code, 'see the manual')})"
        return None

    @property
    def is_acknowledgement(self) -> bool:
        return len(self.payload) == 3 and self.payload[:2] == b"\0\0"


def frame(sequence: int, node: int, payload: bytes) -> bytes:
    body = bytes([sequence, node, len(payload)]) + payload
    return b"\x10\x02" + body.replace(b"\x10", b"\x10\x10") + b"\x10\x03"


def messages(heard: bytes) -> Iterator[Message]:
    """Each whole frame of the right length."""
    start = -1
    while (start := heard.find(b"\x10\x02", start + 1)) >= 0:
        body = _body(heard, start + 2)
        if len(body) == 4 and body[2] == 0:
            yield Message(body[0], body[1], b"", body[3])
        elif len(body) > 3 and body[2] == len(body) - 3:
            yield Message(body[0], body[1], body[3:])


def _body(heard: bytes, at: int) -> bytes:
    body = bytearray()
    while at + 1 < len(heard) and len(body) <= 258:
        if heard[at] == _DLE:
            at += 1
            if heard[at] != _DLE:
                return bytes(body) if heard[at] == _END else b""
        body.append(heard[at])
        at += 1
    return b""


def _chained(parameters: Sequence[Parameter]) -> Iterator[tuple[bytes, Parameter]]:
    """Each parameter, after the bytes that name it in a reply."""
    groups = [list(group) for _, group in groupby(parameters, lambda parameter: parameter.process)]
    for g, group in enumerate(groups, 1):
        for p, parameter in enumerate(group, 1):
            process = [parameter.process | (_MORE if g < len(groups) else 0)] if p == 1 else []
            yield bytes([*process, parameter.code | (_MORE if p < len(group) else 0)]), parameter


def read_request(parameters: Sequence[Parameter]) -> bytes:
    return b"\x04" + b"".join(
        name + bytes([parameter.process, parameter.code]) + (b"\0" if parameter.form == "text" else b"")
        for name, parameter in _chained(parameters)
    )


def write_request(parameter: Parameter, value: float) -> bytes:
    return bytes([1, parameter.process, parameter.code]) + struct.pack(">" + parameter.form, value)


def read_values(payload: bytes, parameters: Sequence[Parameter]) -> list[Value] | None:
    """The values in a reply, or None unless it holds just these parameters."""
    if not payload.startswith(b"\x02"):
        return None
    values, rest = [], payload[1:]
    for name, parameter in _chained(parameters):
        if not rest.startswith(name) or not (taken := _take(rest[len(name) :], parameter.form)):
            return None
        value, rest = taken
        values.append(value)
    return None if rest else values


def _take(data: bytes, form: str) -> tuple[Value, bytes] | None:
    if form != "text":
        size = struct.calcsize(form)
        return (struct.unpack(">" + form, data[:size])[0], data[size:]) if len(data) >= size else None
    if data[:1] == b"\0" and b"\0" in data[1:]:
        text, _, rest = data[1:].partition(b"\0")
    elif data and 0 < data[0] < len(data):
        text, rest = data[1 : 1 + data[0]], data[1 + data[0] :]
    else:
        return None
    return text.decode("latin-1").strip(" \0"), rest


def signed_measure(raw: int) -> int:
    """Measure is no int16: it is positive up to 131 % of full scale, and only then wraps."""
    return raw if raw <= SATURATED else raw - 65536
