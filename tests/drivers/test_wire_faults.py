"""No fault on a wire puts a value in the wrong channel, or passes an old one as fresh."""

import asyncio
import threading
import time
from pathlib import Path

import pytest

from rigd.protocols.errors import DeviceError
from rigd.protocols.samples import Quality
from support.wires import BRISK, eventually, needs_terminals, side_by_side, until, wired

READERS = ("regulator", "outlet", "meter", "transducers", "scxi")
SEEN_THROUGH = ("split", "foreign")
MIXED = {  # two Alicats on one port, a Bronkhorst, and Modbus registers that take two requests of one size
    "regulator": {"port": "COM4", "address": "B"},
    "meter": {"driver": "bronkhorst", "role": "flow_meter", "port": "COM9"}
    | {"unit": "ls/min", "reference_temperature": "20 degC"},
    "channels": [
        {"name": "p_regulator", "kind": "pressure", "device": "regulator"},
        {"name": "flow_2", "kind": "flow", "device": "meter"},
        {"name": "p_out", "input": 10},
        {"name": "p_exit", "input": 20},
    ],
}


async def read_if_it_can(w, name):
    """Whether it could. Every value must be that of its own channel, taken during the call."""
    start = w.clock.now()
    try:
        readings = await w[name].read()
    except DeviceError:
        return False
    assert set(readings) == {channel.name for channel in w.rig.channels_of(name)}
    averaged = w.rig.sample_period if name == "scxi" else 0.0
    for channel, reading in readings.items():
        assert reading.quality == Quality.OK
        assert start - averaged - 0.02 <= w.plant.time_of(channel, reading.value) <= w.clock.now() + 0.02, channel
    return True


async def read_through(w, name, kind, seconds, pause):
    """The outcome of each read during the fault. Afterwards it must recover, and stay right."""
    await eventually(w[name].connect)
    outcomes, end = [], time.monotonic() + seconds
    with w.fault(kind, device=name, duration="1 h"):
        await asyncio.sleep(0.15)
        while time.monotonic() < end or not outcomes:
            outcomes.append(await read_if_it_can(w, name))
            await asyncio.sleep(pause)
    good, end = 0, time.monotonic() + 20
    while good < 3:
        assert time.monotonic() < end, f"{name} never recovered from {kind}"
        good += await read_if_it_can(w, name)
        await asyncio.sleep(0.01)
    return outcomes


async def test_each_fault_on_each_driver():
    async def run(kind, pause=0.01, lateness=0.6, terminals=None, names=READERS):
        async with wired(moving=True, terminals=terminals, **MIXED) as w:
            for cable in w.bench.cables.values():
                cable.lateness = lateness
            outcomes = await asyncio.gather(*(read_through(w, name, kind, 1.5, pause) for name in names))
        for name, seen in zip(names, outcomes, strict=True):
            if name != "scxi" and kind in SEEN_THROUGH:
                assert any(seen), (name, kind)
            elif kind not in ("late", "garbage"):
                assert not all(seen), (name, kind)

    serial = READERS[:-1]
    await asyncio.gather(
        *(run(kind) for kind in ("silence", "garbage", "late", "unplug", "power_cycle", *SEEN_THROUGH)),
        run("unplug", terminals=False, names=serial),
        run("daq_overrun", names=["scxi"]),
        *(run("late", pause, late, names=serial) for pause, late in ((0.0, 0.3), (0.3, 0.9), (0.0, 1.3))),
    )


async def test_one_lost_or_garbled_reply_costs_no_reading():
    async with wired(moving=True, **MIXED) as w:

        async def check(name):
            await w[name].connect()
            instrument = w.bench.instruments[name]
            answer = instrument.answer
            for spoil in (lambda reply: b"", lambda reply: reply[:4] + b"\xff" + reply[4:]):
                spoils = [spoil]
                instrument.answer = lambda data, s=spoils: s.pop()(r) if (r := answer(data)) and s else r
                assert await read_if_it_can(w, name)
                assert not spoils

        await asyncio.gather(*map(check, ("outlet", "meter", "transducers")))


async def test_a_read_restores_what_a_power_cycle_lost_but_never_opens_the_supply():
    async def check(instruments):
        async with wired(instruments) as w:
            await asyncio.gather(w["regulator"].set_pressure(40e5), w["outlet"].set_flow(5e-5), w["supply"].open())
            for name in ("regulator", "outlet", "supply"):
                w.start("power_cycle", device=name)
            await until(lambda: (w.plant.pressure, w.plant.flow, w.plant.supply) == (None, 0, False), "the power cut")
            await asyncio.gather(*(device.read() for device in w.devices.values()))
            assert (w.plant.pressure, w.plant.flow, w.plant.supply) == pytest.approx((40e5, 5e-5, False), rel=1e-3)

    await side_by_side(check, ["alicat", "bronkhorst"])


async def test_a_shut_arrives_although_no_reply_can_be_read():
    async def check(instruments, kind):
        async with wired(instruments, timeout=BRISK, supply={"lease": "60 s"}) as w:
            for cable in w.bench.cables.values():
                cable.lateness = 0.3
            await asyncio.gather(w["regulator"].set_pressure(40e5), w["supply"].open())
            with w.fault(kind, device="regulator"), w.fault(kind, device="supply"):
                await asyncio.gather(w["regulator"].read(), w["supply"].open(), return_exceptions=True)
                await asyncio.gather(w["regulator"].shut(), w["supply"].shut(), return_exceptions=True)
                await until(lambda: (w.plant.pressure, w.plant.supply) == (None, False), "the shut", timeout=1)

    await asyncio.gather(*(check(make, kind) for make in ("alicat", "bronkhorst") for kind in ("garbage", "late")))


async def test_a_shut_goes_before_queued_polls_and_outlives_its_caller():
    async with wired(**MIXED) as w:
        await asyncio.gather(w["regulator"].set_pressure(40e5), w["outlet"].connect())
        heard = w.overhear("regulator")
        queued = threading.Event()
        busy = asyncio.create_task(w["outlet"]._port.worker.run(queued.wait, 60))
        polls = [asyncio.create_task(w["outlet"].read()) for _ in range(10)]
        shut = asyncio.create_task(w["regulator"].shut())
        await asyncio.sleep(0)
        shut.cancel()
        queued.set()
        await asyncio.gather(busy, *polls)
        assert w.plant.pressure is None
        assert heard[heard.index(b"BHC\r") :].count(b"A\r") == 10


@needs_terminals
async def test_another_instrument_after_a_replug_is_not_commanded():
    async def check(instruments):
        async with wired(instruments) as w:
            await w["regulator"].connect()
            port = Path(w.port("regulator"))
            with w.fault("unplug", device="regulator"):
                await until(lambda: not port.is_symlink(), "the port to go")
                with pytest.raises(DeviceError):
                    await w["regulator"].read()
            w.bench.instruments["regulator"].serial, original = "999", w.bench.instruments["regulator"].serial
            await until(port.exists, "the port to come back")
            with pytest.raises(DeviceError, match=r"serial 999\) answers where .* put the cables back"):
                await w["regulator"].set_pressure(40e5)
            assert w.plant.commands == []
            w.bench.instruments["regulator"].serial = original
            await w["regulator"].set_pressure(40e5)
            assert w.plant.pressure == pytest.approx(40e5)

    await side_by_side(check, ["alicat", "bronkhorst"])


async def test_a_bad_sensor_spoils_its_own_channel_only():
    async def check(instruments):
        async with wired(instruments, channels=MIXED["channels"][:1]) as w:
            expected = dict.fromkeys(("flow", "p_regulator", "p_out", "tc03"), Quality.OUT_OF_RANGE) | {
                "tc07": Quality.OPEN
            }
            for channel, quality in expected.items():
                w.start("open_couple" if quality == Quality.OPEN else "over_range", channel=channel)
            readings = await asyncio.gather(*(device.read() for device in w.devices.values()))
            assert {name: r.quality for each in readings for name, r in each.items() if r.quality} == expected

    await side_by_side(check, ["alicat", "bronkhorst"])


async def test_an_instrument_that_is_slow_now_and_then():
    """Its last reply to a repeated request is late too, just when the line seems to be in step again."""

    async def check(name, delays):
        async with wired(moving=True, **MIXED) as w:
            await w[name].connect()
            instrument, cable, script = w.bench.instruments[name], w.bench.cables[name], list(delays)
            answer = instrument.answer

            def slowly(request):
                cable.lateness = script.pop(0) if script else 0.0
                return answer(request)

            instrument.answer = slowly
            with w.fault("late", device=name):
                for _ in range(4):
                    await read_if_it_can(w, name)
            assert not script

    await asyncio.gather(*(check(n, (0.3, 0, late)) for n in ("outlet", "transducers") for late in (0.15, 0.25, 0.4)))


async def test_a_late_reply_is_waited_out_on_a_clock_that_moves_in_steps(fair_clock, monkeypatch):
    """As `time.monotonic` does on Windows, where a whole exchange may seem to take no time."""
    async with wired() as w:
        line = w["transducers"]._instrument.line
        await w["transducers"].connect()
        monkeypatch.setattr(time, "monotonic", lambda: fair_clock() // 0.25 * 0.25)
        spells, listen = [], line.listen
        line.listen = lambda quiet, limit: spells.append(quiet) or listen(quiet, limit)
        instrument, lost = w.bench.instruments["transducers"], [b""]
        answer = instrument.answer
        instrument.answer = lambda request: lost.pop() if lost else answer(request)
        for _ in range(3):
            await w["transducers"].read()
        assert len(spells) == 3
        assert min(spells) > 0
