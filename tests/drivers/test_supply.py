"""A supply gives what it is told, and goes off for good when its lease is not renewed."""

import asyncio
import time

import pytest

from rigd.daemon.cli.check_warnings import safety_warnings
from rigd.protocols.errors import DeviceError, InputError
from rigd.protocols.samples import Quality
from support.instruments import LEASES, bench, failure, loop_text, next_scan, read_until
from support.wires import built, eventually, side_by_side, until

METERS = [{"name": "volts", "kind": "voltage", "device": "psu"}, {"name": "amps", "kind": "current", "device": "psu"}]
WATTMETER = {"at": 109, "signal": "0-1 V", "span": [0, 1], "unit": "kW"}
A_TICK = 0.1  # s: the fair clock lets the emulator be late by half of this at most


def heat(w):
    return w.plant.outputs.get("heater") or 0.0


async def test_a_power_is_reached_without_overshoot_and_follows_the_load():
    async def check(options, ohms):
        async with bench(psu=options, channels=METERS) as w:
            emulated = w.quirks("psu", ohms=ohms)
            await w["psu"].set_output("heater", 500.0)
            assert heat(w) == pytest.approx(500, rel=1e-3) == max(value or 0 for _, value in w.plant.commands)
            read = {name: reading.value for name, reading in (await next_scan(w["psu"])).items()}
            wanted = {"watts": 500, "volts": (500 * ohms) ** 0.5, "amps": (500 / ohms) ** 0.5}
            assert read == pytest.approx(wanted, rel=1e-3)
            emulated.ohms /= 1.5 if "regulate" not in options else 1 / 1.5
            emulated._deliver()
            await until(lambda: heat(w) == pytest.approx(500, rel=1e-3), "the power to be trimmed")
            assert 510 < max(value or 0 for _, value in w.plant.commands) <= 625

    await side_by_side(check, [({}, 1.0), ({}, 6.0), ({"regulate": "current"}, 0.8)])


async def test_volts_amperes_a_mainframe_and_a_wrong_load():
    async def check(kind, unit, value, expected):
        heater = {"kind": kind, "max": f"25 {unit}", "ramp": None, "channel": None, "purpose": "heat"}
        logged = [{"name": "watts", "device": "logger", "input": WATTMETER}]
        async with bench(heater=heater, channels=logged, psu={"family": "keysight", "channel": 1}) as w:
            requests = w.overhear("psu")
            await w["psu"].set_output("heater", value)
            assert (heat(w), w.quirks("psu").levels) == (value, expected)
            assert b"OUTP ON,(@1)\n" in requests

    async def misstated():
        async with bench(psu={"load_ohms": 2}) as w:
            w.quirks("psu", ohms=2.5)
            await w["psu"].connect()
            await w["psu"].set_output("heater", 500.0)
            await until(lambda: w["psu"].warnings, "a warning")
            assert "not what 'load_ohms' says" in w["psu"].warnings[0] and heat(w) == pytest.approx(400, rel=1e-3)

    cases = [("voltage", "V", 12.0, {"VOLT": 12, "CURR": 30}), ("current", "A", 8.0, {"VOLT": 60, "CURR": 8})]
    await asyncio.gather(side_by_side(check, cases), misstated())


async def test_at_full_power_it_is_off_within_the_lease_and_stays_off():
    async def check(family, cause):
        async with bench(psu=LEASES[family], timeout="0.1 s") as w:
            psu, emulated, went_off = w["psu"], w.quirks("psu"), []
            await asyncio.gather(psu.connect(), w["chiller"].set_output("bath", 280.0))
            for _ in range(2):
                await psu.set_output("heater", 1000.0)
            assert heat(w) == pytest.approx(1000, rel=1e-3)
            renewed, requests, set_output = time.monotonic(), w.overhear("psu"), w.plant.set_output
            w.plant.set_output = lambda *told: went_off.append(time.monotonic()) or set_output(*told)
            with w.fault("unplug" if cause == "cable" else "split", device="psu"):
                while heat(w):
                    if cause == "cable":
                        with pytest.raises(DeviceError):
                            await asyncio.sleep(0.06)
                            await psu.set_output("heater", 1000.0)
                    else:
                        await read_until(psu, lambda _: True)
                        await asyncio.sleep(0.02)
                assert (requests, emulated.trips) == ([], 1)
            assert went_off[0] - renewed <= psu.lease + A_TICK
            assert (w.plant.outputs["bath"], w.quirks("chiller").is_running) == (280.0, True)

            async def refusal():
                with pytest.raises(DeviceError) as refused:
                    await psu.set_output("heater", 1000.0)
                return str(refused.value)

            while "its lease ran out. It stays off" not in await refusal():
                await asyncio.sleep(0.02)
            assert "It stays off" in await refusal()
            await failure(psu, "It stays off")
            assert len(went_off) == 1
            await psu.set_output("heater", None)
            await psu.set_output("heater", 100.0)
            assert heat(w) == pytest.approx(100, rel=1e-3) and emulated.is_armed

    await side_by_side(check, [(family, cause) for family in LEASES for cause in ("only polled", "cable")])


async def test_a_renewal_brings_the_readback_and_off_disarms():
    async with bench(psu={"family": "keysight", "lease": "30 s"}) as w:
        psu = w["psu"]
        await psu.connect()
        await psu.set_output("heater", 300.0)
        first = await psu.read()
        await psu.set_output("heater", 400.0)
        second = await psu.read()
        assert (first["watts"].value, second["watts"].value) == pytest.approx((300, 400), rel=1e-3)
        stale = await read_until(psu, lambda scan: scan["watts"].quality == Quality.STALE)
        assert first.number < second.number == stale.number
        await psu.set_output("heater", None)
        assert (await next_scan(psu))["watts"] == (0.0, Quality.OK) and not w.quirks("psu").is_armed


async def test_a_new_rigd_does_not_feed_what_a_dead_one_left_on():
    async with bench(psu=LEASES["keysight"]) as w:
        await w["psu"].set_output("heater", 1000.0)
        await w["psu"].close()
        psu = w.rebuilt()[1]["psu"]
        assert "output is ON" in (await psu.connect()).units
        await until(lambda: not heat(w), "the watchdog")
        await psu.set_output("heater", None)
        assert w.quirks("psu").trips == 1 and not heat(w)


async def test_a_start_through_which_rigd_stood_still_is_dropped(monkeypatch):
    async with bench(psu=LEASES["delta"]) as w:
        emulated = w.quirks("psu")
        monkeypatch.setattr("rigd.drivers.setpoints.uptime", lambda: time.monotonic() + 60 * emulated.is_armed)
        with pytest.raises(DeviceError, match="waited for longer than the lease"):
            await w["psu"].set_output("heater", 1000.0)
        assert not w.plant.commands


async def test_it_never_runs_without_what_it_was_promised():
    async def check(options, quirks, words, connects=False):
        async with bench(psu=options, timeout="0.05 s" if connects else "0.15 s") as w:
            w.quirks("psu", **quirks)
            with pytest.raises(DeviceError, match=words):
                await (w["psu"].connect() if connects else w["psu"].set_output("heater", 900.0))
            assert not w.plant.commands

    async def unarmed():
        async with bench(psu=LEASES["ea"]) as w:
            w.quirks("psu").commands["POW:STAG:AFT:REM"] = lambda _: None
            with pytest.raises(DeviceError, match="its watchdog cannot be armed for 2 s"):
                await w["psu"].set_output("heater", 900.0)
            assert not w.plant.commands

    cases = [
        (LEASES["keysight"], {"unknown": {"OUTP:PROT:WDOG"}}, "leave 'lease' out and put it behind a leased", True),
        ({}, {"ratings": {"VOLT": 20, "CURR": 30}}, r"VOLT is 0, not 42.4\d+ \(it says -222"),
    ]
    await asyncio.gather(side_by_side(check, cases), unarmed())


async def test_an_output_that_changes_by_itself():
    async with bench() as w:
        psu, emulated = w["psu"], w.quirks("psu")
        await psu.connect()
        await psu.set_output("heater", 500.0)
        w.start("power_cycle", device="psu")
        await failure(psu, "its output is off; check its power")
        with pytest.raises(DeviceError, match="It stays off"):
            await psu.set_output("heater", 500.0)
        await eventually(lambda: psu.set_output("heater", None))
        emulated.is_on = True
        await until(lambda: psu.warnings, "a warning")
        assert "came on by itself" in psu.warnings[0] and not emulated.is_on


def test_check_warns_of_a_supply_with_neither_watchdog_nor_leased_relay():
    def warnings(purpose=None, **changes):
        if purpose:
            switch = {"name": "contactor", "kind": "switch", "device": "relay", "purpose": purpose}
            changes |= {"more_outputs": [switch], "heater": {"needs": [{"output": "contactor"}]}}
        return [text for text in safety_warnings(*built(loop_text(**changes))) if "lease" in text]

    relay = {"driver": "modbus-relay", "role": "valve", "port": "COM8", "address": 1, "relay": 0}
    leased = relay | {"lease_kind": "flash", "lease": "2 s"}
    assert warnings(psu=LEASES["keysight"]) == warnings("other", relay=leased) == warnings("heat", relay=leased) == []
    for found in (warnings(), warnings("other", relay=relay | {"lease_kind": "none"}), warnings("flow", relay=leased)):
        assert "the heater has no lease, so it stays on if rigd or the PC dies" in found[0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"psu": {"lease": "2 s"}}, "lease: a lease needs a watchdog"),
        ({"psu": {"family": "keysight", "lease": "2.5 s"}}, "lease: its watchdog takes steps of 1 s"),
        ({"psu": LEASES["delta"] | {"lease": "11 s"}}, "to 10 s"),
        ({"psu": {"family": "delta"}}, "max_power: this key is missing"),
        ({"psu": {"load_ohms": 10}}, "max: within the limits of 'psu' it gets 360 W"),
        ({"psu": LEASES["keysight"], "heater": {"safe": "5 W"}}, "safe: the supply's watchdog turns it off"),
        ({"heater": {"kind": "fraction", "max": "100 %", "ramp": None}}, "kind: .* sets a power or a voltage"),
        ({"channels": [{"name": "watts", "input": 1}]}, "needs no input"),
        ({"psu": {"port": "tcp://127.0.0.1"}}, "port: give a host and a port"),
    ],
)
def test_a_bad_supply_is_named(changes, words):
    with pytest.raises(InputError, match=rf"rig\.toml, line \d+: .*{words}"):
        built(loop_text(**changes))
