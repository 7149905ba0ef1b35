"""Mistakes in a rig file's devices are refused before any port is opened."""

import re
import threading

import pytest

from rigd.daemon.examples import EXAMPLES
from rigd.drivers import build_devices
from rigd.protocols.errors import InputError
from support.setups import example_setup
from support.wires import WATCHDOG, built, rig_text


@pytest.mark.parametrize("instruments", ["alicat", "bronkhorst"])
@pytest.mark.parametrize("name", EXAMPLES)
def test_every_example_builds_without_starting_anything(name, instruments):
    setup, threads = example_setup(name, instruments=instruments), set(threading.enumerate())
    devices = build_devices(setup.rig, setup.rig_source)
    assert (list(devices), devices["supply"].lease) == (list(setup.rig.devices), 2.5)
    assert set(threading.enumerate()) <= threads


def channel(name, **keys):
    return {"channels": [{"name": name} | keys]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"outlet": {"driver": "alikat"}}, "outlet.driver: there is no driver 'alikat'; did you mean 'alicat'?"),
        ({"outlet": {"driver": "no_such_lab:Meter"}}, "install it, or put its folder on PYTHONPATH"),
        (
            {"outlet": {"driver": "builtins:repr"}},
            "cannot be a flow_controller: it lacks close, connect, read, set_flow",
        ),
        ({"supply": {"driver": "alicat"}}, "supply.role: the alicat driver cannot be a valve"),
        ({"outlet": {"buad": 9600}}, "outlet.buad: unknown key; did you mean 'baud'?"),
        ({"outlet": {"port": None}}, "outlet.port: this key is missing"),
        ({"outlet": {"address": "AB"}}, "outlet.address: "),
        ({"outlet": {"reference_temperature": None}}, "outlet.reference_temperature: 'SLPM' is a volume flow"),
        ({"outlet": {"unit": "gal/min"}}, "outlet.unit: 'gal/min' is not a unit of flow that rigd knows"),
        ({"outlet": {"driver": "bronkhorst", "address": 3, "unit": "sccm"}}, "Bronkhorst's 'sccm' is at 0 degC"),
        ({"regulator": {"unit": "bar"}}, "regulator.unit: say whether the instrument reads absolute or gauge"),
        ({"regulator": {"unit": "kPa"}}, "regulator.unit: say whether"),
        ({"regulator": {"unit": "mbar"}}, "regulator.unit: say whether"),
        ({"outlet": {"port": "com3"}}, "outlet.address: device 'regulator' is already unit A on com3"),
        ({"outlet": {"port": "COM3", "address": "B", "baud": 9600}}, "outlet.baud: device 'regulator' is on COM3 too"),
        ({"transducers": {"port": "COM3"}}, "and speaks Alicat ASCII; Modbus RTU needs another port"),
        ({"supply": WATCHDOG | {"port": "COM5", "address": 2}}, "a watchdog relay needs a port of its own"),
        ({"supply": {"lease": "1.9 s"}}, "supply.lease: a lease of 1.9 s would run out between samples"),
        ({"supply": {"lease": None}}, "supply.lease: this key is missing"),
        ({"supply": {"lease_kind": "none"}}, "cannot keep a lease"),
        ({"transducers": {"order": None}}, "transducers.order: this key is missing; give it here, or in the 'input'"),
        ({"transducers": {"range": [5, 1]}}, "transducers.range: give the lowest"),
        ({"transducers": {"unit": "psi"}}, "transducers.unit: for channel 'p_in': say whether"),
        (channel("p_out", input=1), "input: this overlaps 'p_in', which takes registers 0 to 1"),
        (channel("p_out", input="2"), "input: give the register's address"),
        (channel("p_out", input=70000), "input.at: "),
        (channel("p_out", input={"at": 2, "scael": 1}), "input.scael: unknown key; did you mean 'scale'?"),
        (channel("p_out", device="scxi"), "'p_out' is a pressure channel, but device 'scxi' reads temperature"),
        (channel("flow", input=1), "leave 'input' out"),
        (channel("tc02", input="SC1Mod1/ai0:3"), "channels[2].input: give one input by its name in NI MAX"),
        (channel("tc02", input="/sc1mod1/ai00"), "channels[2].input: 'tc01' reads the same input"),
        ({"scxi": {"scans_per_second": 1}}, "two scans in each sample_period"),
    ],
)
def test_a_mistake_names_the_file_the_line_and_the_key(changes, message):
    with pytest.raises(InputError, match=r"^rig.toml, line \d+: .*" + re.escape(message)):
        built(rig_text(**changes))
