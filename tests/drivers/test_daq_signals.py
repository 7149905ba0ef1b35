"""RTDs, volts, current loops and analog outputs, through the real nidaqmx client on the emulated server."""

import asyncio
import contextlib
import re
from functools import partial

import grpc
import nidaqmx
import pytest
from nidaqmx.constants import ExcitationSource, ResistanceConfiguration, RTDType
from nidaqmx.errors import DaqError

from rigd.drivers.contract import check_contract
from rigd.drivers.daq_inputs import Sensor, SensorOptions
from rigd.drivers.scales import SignalOptions, signal_of
from rigd.protocols.errors import DeviceError, InputError
from rigd.protocols.samples import Quality
from rigd.protocols.units import UnitContext
from support.pumped_wires import VALUES, pumped, pumped_text
from support.wires import built, eventually, until

CHANNELS = ("t_out", "t_in", "p_in", "watts")


async def fresh(w, channel):
    """Of scans that were all taken after this call."""
    await w["daq"].read()
    (task,) = (task for task in w.bench.daqs["daq"].tasks.values() if task.inputs)
    task._known = None  # or the emulator would draw a line to them from the last that was read
    await until(lambda: task.available() > task.rate * w.rig.sample_period, "a period's scans")
    return (await w["daq"].read())[channel]


@contextlib.contextmanager
def their_task(w):
    with (
        grpc.insecure_channel(w.bench.daqs["daq"].address, [("grpc.enable_http_proxy", 0)]) as channel,
        nidaqmx.Task(grpc_options=nidaqmx.GrpcSessionOptions(channel, "")) as task,
    ):
        yield task


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {
            "channels.t_in.input": {"type": "PT1000", "wires": 3, "excitation": "1 mA"},
            "channels.p_in.input": {"shunt_ohms": 250, "terminals": "differential"},
            "channels.watts.input": {"signal": "-100 to 100 mV", "span": [3, -3]},
            "channels.t_out": {"input": {"at": "Dev1/ai3", "signal": "0.5-4.5 V", "span": [32, 212], "unit": "degF"}},
        },
    ],
)
async def test_one_task_reads_every_kind_of_input(changes):
    async with pumped(changes, speed=5) as w:
        assert await w["daq"].read() == {name: (pytest.approx(VALUES[name]), Quality.OK) for name in CHANNELS}


async def test_the_contract_holds_for_a_voltage_and_a_current_output():
    async def check(changes):
        async with pumped(changes, speed=5) as w:
            first = next(output.name for output in w.rig.all_outputs if output.device == "daq")
            outage = partial(w.fault, "silence", device="daq")
            await check_contract(w.rig, "daq", w["daq"], actuator=partial(w.plant.outputs.get, first), outage=outage)
            return {name for name, _ in w.plant.commands}

    moved = await asyncio.gather(check({}), check({"daq.outputs.preheater": {"signal": "4-20 mA"}}))
    assert list(map(len, moved)) == [1, 1]


async def test_the_fault_bands_of_a_loop_and_broken_sensors_are_bad_readings():
    async with pumped(speed=10) as w:
        for ma, quality in [(3.5, "OPEN"), (3.7, "OUT_OF_RANGE"), (3.9, "OK"), (20.4, "OK"), (21.2, "OUT_OF_RANGE")]:
            w.plant.values["p_in"] = (ma - 4) * 1e5
            assert (await fresh(w, "p_in")).quality.name == quality
        w.plant.values["p_in"] = 4e5
        for kind, channel, quality in [
            ("open_couple", "p_in", Quality.OPEN),
            ("open_couple", "t_in", Quality.OPEN),
            *(("over_range", channel, Quality.OUT_OF_RANGE) for channel in ("p_in", "t_in", "watts")),
        ]:
            with w.fault(kind, channel=channel):
                assert (await fresh(w, channel)).quality == quality
            assert await fresh(w, channel) == (pytest.approx(VALUES[channel]), Quality.OK)


def test_a_wire_that_breaks_within_a_sample_spoils_a_mean_that_looks_good():
    loop = Sensor(SensorOptions(), signal_of(SignalOptions(signal="4-20 mA"), "current", UnitContext()))
    assert loop.reading(0.008, 0.0, 0.012, None) == (pytest.approx(0.008), Quality.OPEN)
    assert loop.reading(0.014, 0.012, 0.0215, None).quality == Quality.OUT_OF_RANGE


async def test_a_module_that_clips_at_20_ma_does_not_pass_the_high_fault_as_full_scale():
    async with pumped(speed=10) as w:
        w.quirks("daq", ranges={"voltage": [10.0], "current": [0.02]})
        assert (await w["daq"].read())["p_in"] == (pytest.approx(4e5), Quality.OK)
        w.start("over_range", channel="p_in")
        assert await fresh(w, "p_in") == (pytest.approx(16e5), Quality.OUT_OF_RANGE)


async def test_hardware_that_cannot_do_what_the_rig_file_says():
    async with pumped() as w:
        for quirks, changes, message in [
            ({}, {"channels.t_in.input": {"type": "K"}}, "the module is of another kind"),
            ({}, {"channels.t_in.input": {"excitation": "2.5 mA"}}, "check .*'excitation'"),
            ({}, {"channels.watts.input": {"signal": "0-60 V"}}, "cDAQ1Mod4/ai0 reads only -10 to 10 V"),
            ({}, {"daq.outputs.bypass": {"at": "cDAQ1Mod6/ao9"}}, "no such device or input"),
            ({"excitations": []}, {}, "lists no current for an RTD"),
        ]:
            w.quirks("daq", **quirks)
            daq = built(pumped_text(changes, w.bench.rig_text))[1]["daq"]
            with pytest.raises(DeviceError, match=message):
                await daq.connect()
            await daq.close()
        assert w.bench.daqs["daq"].tasks == {}


async def test_after_a_power_cycle_a_read_restores_a_valve_but_never_heat():
    async with pumped(speed=5) as w:
        await w["daq"].set_output("preheater", 800.0)
        await w["daq"].set_output("bypass", 0.25)
        await w["daq"].read()
        w.start("power_cycle", device="daq")
        for _ in range(2):
            with pytest.raises(DeviceError, match="'preheater' may not be as it was set"):
                await w["daq"].read()
            assert w.plant.outputs == {"bypass": pytest.approx(0.25), "preheater": None}
        await w["daq"].set_output("preheater", 800.0)
        await eventually(w["daq"].read)
        assert w.plant.outputs["preheater"] == pytest.approx(800)


async def test_an_output_outlasts_rigd_and_goes_off_while_a_read_is_stuck():
    async with pumped() as w:
        await w["daq"].set_output("preheater", 2000.0)
        await w["daq"].close()
        daq = w.rebuilt(daq={"timeout": "30 s"})[1]["daq"]
        await daq.read()
        with pytest.raises(DeviceError, match="cannot be set beyond 0-10 V for 0 to 2 kW"):
            await daq.set_output("preheater", 2100.0)
        assert w.plant.commands == [("preheater", pytest.approx(2000))]
        (scan,) = (task for task in w.bench.daqs["daq"].tasks.values() if task.inputs)
        scan.available = lambda: 0
        stuck = asyncio.ensure_future(daq.read())
        await asyncio.sleep(0)
        await daq.set_output("preheater", None)
        assert (w.plant.outputs["preheater"], stuck.done()) == (None, False)
        del scan.available
        await stuck


async def test_the_real_client_reads_and_sets_the_emulator():
    async with pumped(speed=20) as w:
        own = {"current_excit_source": ExcitationSource.INTERNAL, "current_excit_val": 0.001}
        four = {"resistance_config": ResistanceConfiguration.FOUR_WIRE}
        with their_task(w) as task:
            for settings in (four | {"rtd_type": RTDType.PT_3851}, four, {"rtd_type": RTDType.PT_3851}):
                task.ai_channels.add_ai_rtd_chan("cDAQ1Mod2/ai0", **own, **settings)
            task.ai_channels.add_ai_current_chan("cDAQ1Mod3/ai0", min_val=0, max_val=0.02)
            for most in (10, 1):
                task.ai_channels.add_ai_voltage_chan("cDAQ1Mod4/ai0", min_val=0, max_val=most)
            assert task.read() == pytest.approx([100, 102.7, 102.6, 0.008, 2, 1], rel=1e-3)
        with their_task(w) as task:
            task.ao_channels.add_ao_voltage_chan("cDAQ1Mod5/ao0")
            task.ao_channels.add_ao_current_chan("cDAQ1Mod6/ao0")
            task.write([2.5, 0.012])
            with pytest.raises(DaqError, match="-200561"):
                task.write([2.5, 0.03])
        assert w.plant.outputs == pytest.approx({"preheater": 500, "bypass": 0.5})


def test_a_heater_that_is_on_with_no_signal_is_warned_of():
    assert built(pumped_text())[1]["daq"].warnings == ()
    (warning,) = built(pumped_text({"daq.outputs.preheater": {"span": [2, 0]}}))[1]["daq"].warnings
    assert warning.endswith("lost power, 'preheater' is on")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"channels.p_in": {"input": "Dev1/ai0"}}, "input: say what signal carries this pressure"),
        ({"channels.p_in.input": {"unit": "bar"}}, "input.unit: say whether"),
        ({"channels.p_in.input": {"signal": None}}, "input.signal: give the signal's two ends"),
        ({"channels.p_in.input": {"type": "K"}}, "input.type: this means nothing for an input that reads 4-20 mA"),
        ({"channels.t_in.input": {"at": "cDAQ1Mod2/ao0"}}, "input: give one input by its name"),
        ({"channels.t_in.input": {"at": "cdaq1mod1/ai0"}}, "input: 't_out' reads the same input"),
        ({"daq.outputs.bypass": {"at": "cdaq1mod5/ao0"}}, "is on the same output"),
        ({"daq.outputs.bypass": {"at": "Dev1/ai0"}}, "bypass.at: give one output by its name"),
        ({"daq.outputs.bypass": {"shunt_ohms": 250}}, "bypass.shunt_ohms: an output has no shunt"),
        ({"daq.outputs.preheater": {"span": [0, 1]}}, "preheater.span: the output's 'max' is beyond 0-10 V"),
        ({"daq.outputs": {"bypass": None}}, "say how 'bypass' is set"),
        ({"outputs.bypass": {"kind": "switch", "max": None}}, "put it on a relay"),
        ({"outputs.bypass": {"kind": "temperature", "max": "99 K"}, "daq.outputs.bypass": {"unit": "K"}}, "off: this"),
    ],
)
def test_a_mistake_names_the_file_the_line_and_the_key(changes, message):
    with pytest.raises(InputError, match=r"^rig.toml, line \d+: .*" + re.escape(message)):
        built(pumped_text(changes))
