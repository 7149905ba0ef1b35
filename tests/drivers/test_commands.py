"""`rigd sim` and `--sim-wire`, as a user runs them."""

import asyncio
import json
import os
import signal
import socket
import subprocess
import sys
import time
import tomllib

import pytest

from rigd.drivers import build_devices
from rigd.protocols.files import load_setup
from support.commands import RIGD, rigd
from support.setups import write_setup
from support.wires import wired

# With no noise to hide behind, and patient enough for a busy computer.
QUIET_RIG = {
    "ideal_sensors = false": 'ideal_sensors = true\nfreezer_swing = "0 K"',
    "[safety]": '[safety]\nmax_pressure_step = "1 bar"\nsensor_delay = "10 min"\nfrozen_after = "0 s"',
    'above = "15 bar"': 'above = "50 bar"',
    'lease = "2.5 s"': 'lease = "30 s"',
    "baud = 9600\naddress = 1\nfunction": "baud = 115200\naddress = 1\nfunction",
}
SHORT_CAMPAIGN = {
    'method = "predictive"': 'method = "dwell"\ndwell = "12 min"',
    'cycle = "5 min"': "",
    'average = "5 min"': 'average = "3 min"',
    "enabled = true": "enabled = false",
}


@pytest.mark.parametrize("instruments", ["alicat", "bronkhorst"])
def test_sim_wire_agrees_with_sim(instruments, tmp_path):
    campaign = write_setup(tmp_path, rig=QUIET_RIG, campaign=SHORT_CAMPAIGN, instruments=instruments)

    def results(mode, speed):
        quiet = ("--broker", "none", "--web", "off")
        run = rigd("run", campaign, "--out", tmp_path / speed, mode, "--speed", speed, "--points", 2, *quiet)
        assert run.status == 0, run.err
        return json.loads(rigd("export", tmp_path / speed, "--format", "json").out)

    direct, on_wires = results("--sim", "max"), results("--sim-wire", "400")
    assert [result["status"] for result in direct + on_wires] == ["ok"] * 4
    for key in ("p_in_pa", "mass_flow_kg_s", "zone_length_m", "dp_two_phase_pa", "h_w_m2k", "nu"):
        assert [result[key] for result in on_wires] == pytest.approx([result[key] for result in direct], rel=0.01), key


def ask(address, *requests):
    host, _, port = address.rpartition(":")
    with socket.create_connection((host, int(port)), timeout=20) as link, link.makefile("rwb") as lines:
        for request in requests:
            lines.write((request if isinstance(request, bytes) else json.dumps(request).encode()) + b"\n")
        lines.flush()
        return [json.loads(lines.readline()) for _ in requests]


async def test_sim_serves_another_process(tmp_path):
    campaign = write_setup(tmp_path, rig={"[mqtt]": '[mqtt]\nca_file = "ca.pem"'})
    faults = tmp_path / "faults.toml"
    faults.write_text('[[faults]]\nkind = "open_couple"\nchannel = "tc04"\n', encoding="utf-8")
    command = [*RIGD, "sim", campaign, "--speed", "50", "--faults", faults]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, encoding="utf-8") as process:
        try:
            paths = [process.stdout.readline().strip() for _ in range(2)]
            assert paths == [str(tmp_path / "emulated" / name) for name in ("rig.toml", "campaign.toml")]
            setup = load_setup(paths[1])
            assert (setup.rig.emulator.speed, setup.rig.mqtt.ca_file) == (50, str(tmp_path / "ca.pem"))
            assert "another rigd is using this folder" in (await asyncio.to_thread(rigd, "sim", campaign)).err

            devices = build_devices(setup.rig, setup.rig_source)
            assert [name for name, reading in (await devices["scxi"].read()).items() if reading.quality] == ["tc04"]
            await devices["regulator"].set_pressure(5e5)
            ask(setup.rig.emulator.control, {"fault": {"kind": "regulator_open"}})
            opened = time.monotonic()
            await devices["supply"].open()
            assert process.stdout.readline().startswith("supply valve open at ")
            assert process.stdout.readline().startswith("supply valve shut at ")
            assert time.monotonic() - opened >= 2.5  # and not a fiftieth of that
            (state,) = ask(setup.rig.emulator.control, {})
            assert (state["supply_open"], state["pressure_setpoint"]) == (False, 5e5)
            assert state["pressure"] > 10e5
            await asyncio.gather(*(device.close() for device in devices.values()))
        finally:
            process.send_signal(signal.SIGTERM)
        assert "rigd run" in process.communicate(timeout=30)[1]
        assert process.returncode == 0 or os.name == "nt"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "."], "rig.toml: already exists, and would be replaced"),
        (["--out", "rig.toml"], "rig.toml"),
        (["--speed", "max"], "emulated wires take real time"),
        (["--faults", "none.toml"], "none.toml: no such file"),
    ],
)
def test_sim_refuses_bad_input(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_setup(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.glob("*.toml")}
    outcome = rigd("sim", "campaign.toml", *arguments)
    assert (outcome.status, message in outcome.err) == (2, True)
    assert {path: path.read_bytes() for path in tmp_path.glob("*.toml")} == before


def test_without_grpc_the_message_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "rigd.sim.wire.ni_server", raising=False)
    monkeypatch.setitem(sys.modules, "grpc", None)
    outcome = rigd("sim", write_setup(tmp_path))
    assert (outcome.status, 'pip install "rigd[sim]"' in outcome.err) == (2, True)


async def test_the_control_port():
    async with wired(outlet={"role": "flow_meter"}) as w:
        address = tomllib.loads(w.bench.rig_text)["emulator"]["control"]
        *_, state = ask(address, {"mount": "D1.0"}, {"hand_valve": 5.3e-5}, {"fault": {"kind": "leak"}})
        assert state.pop("time") >= w.plant.faults[0].at > 0
        expected = {"supply_open": False, "section": "d1.0", "pressure": 10e5, "flow": 2e-5}
        assert state == expected | {"pressure_setpoint": None, "flow_setpoint": 5.3e-5}
        bad = [b"\xff", b"[]", {"mont": 1}, {"mount": "d9"}, {"hand_valve": -1}, {"hand_valve": "1"}, {"fault": 3}]
        bad += [{"fault": {"kind": "late"}}, {"fault": {"kind": "late", "device": "nobody"}}]
        assert [list(reply) for reply in ask(address, *bad)] == [["error"]] * len(bad)
        assert (w.plant.commands, len(w.plant.faults)) == ([("mount", "d1.0"), ("flow", 5.3e-5)], 1)
