"""The heated loop with a logger, a supply and a bath, on their emulators."""

import asyncio
import contextlib
import tomllib
from pathlib import Path

import tomli_w

from rigd.protocols.clock import ScaledClock
from rigd.protocols.errors import DeviceError
from rigd.protocols.files import parse_rig
from rigd.protocols.toml_source import TomlSource
from rigd.sim.wire import Bench
from support.wires import Wired, changed

LOOP = Path(__file__).parent / "heated_loop"
LAN = "tcp://127.0.0.1:{}"
DEVICES = {
    "logger": {"driver": "keysight", "port": LAN.format(1), "type": "T"},
    "psu": {"driver": "scpi-supply", "port": LAN.format(2), "max_voltage": "60 V", "max_current": "30 A"},
    "chiller": {"driver": "huber", "port": LAN.format(3)},
}
CHANNELS = [
    {"name": "flow", "input": {"at": 121, "signal": "4-20 mA", "span": [0, 120], "unit": "g/s"}},
    {"name": "watts", "device": "psu"},
    {"name": "p_in", "input": {"at": 106, "signal": "0-10 V", "span": [0, 10], "unit": "bara"}},
    {"name": "t_in", "device": "chiller"},
    {"name": "t_out", "input": {"at": 201, "type": "Pt100"}},
    {"name": "wall1", "input": 103},
    {"name": "wall2", "input": {"at": 102, "type": "J"}},
    {"name": "wall3", "input": 101},
]
VALUES = {"flow": 0.06, "p_in": 3e5, "t_in": 268.15, "t_out": 310.0, "wall1": 320.0, "wall2": 330.0, "wall3": 340.0}
LEASES = {
    "keysight": {"family": "keysight", "lease": "2 s"},
    "tdk-lambda": {"family": "tdk-lambda", "lease": "2 s"},
    "ea": {"family": "ea", "lease": "2 s", "max_power": "1.5 kW"},
    "delta": {"family": "delta", "lease": "2 s", "max_power": "1.5 kW"},
}


def loop_text(channels=(), heater=None, more_outputs=(), **changes):
    """A person sets the pump."""
    data = tomllib.loads((LOOP / "rig.toml").read_text("utf-8")) | {"sample_period": "0.2 s"}
    data["outputs"][0] = {key: value for key, value in (data["outputs"][0] | (heater or {})).items() if value}
    data["outputs"] += more_outputs
    del data["devices"]["drive"], data["outputs"][1]["device"]
    return changed(changed(tomli_w.dumps(data), CHANNELS, **DEVICES), channels, **changes)


class Stand:
    """A plant whose channels stand at values of their own, but for the heater's, which follows it at once."""

    def __init__(self):
        self.faults, self.outputs, self.commands, self.values = [], {}, [], dict(VALUES)

    def add_fault(self, fault):
        self.faults = [*self.faults, fault]

    def advance_to(self, time):
        pass

    def sense(self, channels):
        return [self.values.get(name, self.outputs.get("heater") or 0.0) for name in channels]

    def set_output(self, name, value):
        self.outputs[name] = value
        self.commands.append((name, value))


@contextlib.asynccontextmanager
async def bench(speed=20, timeout="0.15 s", terminals=False, **changes):
    """The sample period is 0.2 s of real time."""
    quick = {name: {"timeout": timeout} for name in DEVICES}
    source = TomlSource("rig.toml", changed(loop_text(**changes), top={"sample_period": f"{speed / 5} s"}, **quick))
    plant, clock = Stand(), ScaledClock(speed)
    async with contextlib.AsyncExitStack() as stack:
        emulators = Bench(parse_rig(source), source, plant, clock, terminals=terminals).__enter__()
        stack.push_async_callback(asyncio.to_thread, emulators.__exit__)
        yield Wired(emulators, plant, clock, stack)


async def read_until(device, condition, timeout=30):
    """The first readings, or the first DeviceError's text, of which `condition` holds."""
    found = None
    try:
        async with asyncio.timeout(timeout):
            while True:
                try:
                    found = await device.read()
                except DeviceError as error:
                    found = str(error)
                if condition(found):
                    return found
                await asyncio.sleep(0.02)
    except TimeoutError:
        raise AssertionError(f"it still gives {found}") from None


async def next_scan(device):
    """One that began after this call."""
    first = await read_until(device, lambda found: isinstance(found, dict))
    return await read_until(device, lambda found: isinstance(found, dict) and found.number > first.number + 1)


async def failure(device, words):
    return await read_until(device, lambda found: isinstance(found, str) and words in found)
