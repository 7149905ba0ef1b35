"""One contract for every driver: ours, the simulator's and a lab's."""

import asyncio
import contextlib
import re
import sys
import time
from functools import partial
from pathlib import Path

import pytest

from rigd.drivers.contract import check_contract
from rigd.protocols.clock import SteppedClock
from rigd.protocols.devices import Identity
from rigd.protocols.errors import DeviceError
from rigd.protocols.samples import Reading, Scan
from rigd.protocols.simulation import Fault
from rigd.sim import SimulatedPlant, simulated_devices
from support.instruments import LEASES, bench
from support.wires import BRISK, NO_LEASE, WATCHDOG, built, rig_text, wired

QUICK = {"top": {"sample_period": "0.5 s"}}
METER = {"role": "flow_meter"}
BENCHES = [
    ("alicat", {"supply": {"lease": "1 s"}}, ["regulator", "outlet", "transducers", "supply", "scxi"]),
    ("bronkhorst", {"supply": WATCHDOG | {"lease": "1 s"}}, ["regulator", "outlet", "supply"]),
    ("alicat", {"outlet": METER, "supply": NO_LEASE}, ["outlet", "supply"]),
    ("bronkhorst", {"outlet": METER, "terminals": False}, ["outlet"]),
]
QUIRKS = [
    (
        "alicat",
        {"supply": {"lease": "1 s", "relay": 2}, "outlet": {"unit": "g/min"}},
        {
            "regulator": {"other_datum": True, "setpoint_ends_hold": True},
            "outlet": {"unanswered": {"S"}},
            "transducers": {"most_registers": 2},
            "supply": {"gives_whole_bank": True},
            "scxi": {"counts_scans": False, "stale_scans": 1},
        },
    ),
    (
        "alicat",
        {"supply": NO_LEASE | {"relay": 2}},
        {
            "regulator": {"firmware": "5v12", "shows_hold": False},
            "supply": {"coils": range(4), "answers_writes": False},
        },
    ),
    (
        "bronkhorst",
        {},
        {"regulator": {"mode": 18, "takes_chains": False}, "outlet": {"acknowledges": False}},
    ),
]


async def test_real_drivers():
    async def check(instruments, changes, quirks):
        async with wired(instruments, timeout=BRISK, **QUICK, **changes) as w:
            states = {"regulator": "pressure", "flow_controller": "flow", "valve": "supply"}
            async with asyncio.TaskGroup() as group:
                for name, switches in quirks.items():
                    w.quirks(name, **switches)
                    state = states.get(w.rig.devices[name].role)
                    actuator = state and partial(getattr, w.plant, state)
                    outage = partial(w.fault, "silence", device=name)
                    group.create_task(check_contract(w.rig, name, w[name], actuator=actuator, outage=outage))
            return w.plant.commands

    plain = [(instruments, changes, {name: {} for name in names}) for instruments, changes, names in BENCHES]
    commands = await asyncio.gather(*(check(*bench) for bench in plain + QUIRKS))
    assert [("supply", True) in made for made in commands] == [True, True, True, False, True, True, False]


async def test_bench_instruments():
    async def check(name, options):
        async with bench(**{name: options}) as w:
            output = {"psu": "heater", "chiller": "bath"}.get(name)
            actuator = output and partial(w.plant.outputs.get, output)
            await check_contract(
                w.rig, name, w[name], actuator=actuator, outage=partial(w.fault, "silence", device=name)
            )
            return bool(w.plant.commands)

    cases = [("psu", options) for options in ({}, {"load_ohms": 2, "regulate": "current"}, *LEASES.values())]
    cases += [("chiller", {"driver": driver}) for driver in ("huber", "lauda", "julabo")]
    assert await asyncio.gather(check("logger", {}), *(check(*case) for case in cases)) == [False] + [True] * 9


@pytest.mark.parametrize(
    ("name", "state"),
    [
        ("regulator", "pressure_setpoint"),
        ("outlet", "flow_setpoint"),
        ("supply", "supply_open"),
        ("transducers", "supply_open"),
        ("scxi", "supply_open"),
    ],
)
async def test_simulated_devices(name, state):
    rig, _ = built(rig_text())
    plant = SimulatedPlant(rig, faults=[Fault(kind="silence", device=name, at="1 s", duration="1 s")])
    clock = SteppedClock()

    @contextlib.contextmanager
    def outage():
        clock.now = lambda: 1.5
        yield
        clock.now = lambda: 3.0

    device = simulated_devices(rig, plant, clock)[name]
    await check_contract(rig, name, device, actuator=partial(getattr, plant, state), outage=outage)


class GoodValve:
    lease = None
    is_open = dead = False

    async def connect(self):
        return Identity("valve")

    async def read(self):
        return {}

    async def close(self):
        pass

    async def open(self):
        if self.dead:
            raise DeviceError("no reply")
        self.is_open = True

    async def shut(self):
        self.is_open = False

    @contextlib.contextmanager
    def outage(self):
        self.dead = True
        yield
        self.dead = False


class OpensOnConnect(GoodValve):
    async def connect(self):
        self.is_open = True
        return Identity("valve")


class ReadsAnotherChannel(GoodValve):
    async def read(self):
        return {"p_in": Reading(1e5)}


class Blocks(GoodValve):
    async def read(self):
        time.sleep(0.16)
        return {}


class OpensAfterShut(GoodValve):
    async def open(self):
        await asyncio.sleep(0.01)
        await super().open()


class RaisesItsOwnError(GoodValve):
    async def open(self):
        self.is_open = 1 / (not self.dead)


class HidesFailure(GoodValve):
    async def open(self):
        self.is_open = True


class KeepsItsLease(GoodValve):
    lease = 0.01


async def test_a_scan_from_just_before_an_outage_is_no_breach_on_a_clock_that_moves_in_steps():
    rig, _ = built(rig_text())

    class Scanner(GoodValve):
        reads_in_outage = 0

        async def read(self):
            self.reads_in_outage += self.dead
            if self.dead and self.reads_in_outage > 1:
                raise DeviceError("no reply")
            return Scan({channel.name: Reading(1e5) for channel in rig.channels_of("transducers")}, 1, age=0.0)

    await check_contract(rig, "transducers", scanner := Scanner(), outage=scanner.outage)
    assert scanner.reads_in_outage > 1


@pytest.mark.parametrize(
    "cases",
    [
        {Blocks: "must not block the event loop"},
        {
            OpensOnConnect: "must actuate nothing in connect",
            ReadsAnotherChannel: "must read just its channels",
            OpensAfterShut: "must not let an earlier command take effect",
            RaisesItsOwnError: "only DeviceError, not ZeroDivisionError",
            HidesFailure: "must raise DeviceError",
            KeepsItsLease: "must shut when its lease runs out",
        },
    ],
)
async def test_the_contract_catches_bad_drivers(cases):
    rig, _ = built(rig_text())

    async def caught(valve, promise):
        with pytest.raises(AssertionError, match=promise):
            await check_contract(rig, "supply", valve, actuator=lambda: valve.is_open, outage=valve.outage)
        assert not valve.is_open

    await asyncio.gather(*(caught(kind(), promise) for kind, promise in cases.items()))


@pytest.mark.parametrize("driver", ["mylab:gauge", "My-Gauge"])
async def test_the_driver_in_the_docs_loads_and_keeps_the_contract(driver, tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "drivers.md").read_text(encoding="utf-8")
    (tmp_path / "mylab.py").write_text(re.search(r"```python\n(# mylab.py.*?)```", page, re.DOTALL)[1], "utf-8")
    (package := tmp_path / "mylab-1.dist-info").mkdir()
    (package / "METADATA").write_text("Name: mylab\nVersion: 1\n", "utf-8")
    (package / "entry_points.txt").write_text("[rigd.drivers]\nmy-gauge = mylab:gauge\n", "utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "mylab", raising=False)

    async def gauge(reader, writer):
        while request := await reader.readline():
            writer.write({b"ID?\n": b"ID G-7 1234\n", b"P?\n": b"P 101.3\n"}[request])
        writer.close()

    async with await asyncio.start_server(gauge, "127.0.0.1", 0) as server:
        port = f"socket://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        channel = {"name": "p_room", "kind": "pressure", "device": "gauge"}
        rig, devices = built(rig_text(gauge={"driver": driver, "port": port}, channels=[channel]))
        assert await devices["gauge"].read() == {"p_room": Reading(101_300.0)}
        await check_contract(rig, "gauge", devices["gauge"])
