"""The thermocouple driver and the real nidaqmx client, on the emulated server."""

import asyncio

import grpc
import nidaqmx
import numpy as np
import pytest
from nidaqmx.constants import CJCSource, ThermocoupleType
from nidaqmx.stream_readers import AnalogMultiChannelReader

from rigd.protocols.errors import DeviceError
from rigd.protocols.samples import Quality
from support.wires import wired

COUPLES = [*(f"tc{n:02}" for n in range(1, 31)), "t_inlet", "t_surroundings"]
C_SERIES = [{"name": name, "input": f"cDAQ1Mod{2 - i % 2}/ai{15 - i // 2}"} for i, name in enumerate(COUPLES)]


def the_task(w):
    (task,) = w.bench.daqs["scxi"].tasks.values()
    return task


async def test_c_series_in_any_order_of_inputs():
    async with wired(channels=C_SERIES, speed=10) as w:
        identity = await w["scxi"].connect()
        assert (identity.model, identity.simulated) == ("cDAQ1Mod1 (NI 9213), cDAQ1Mod2 (NI 9213)", True)
        task = the_task(w)
        assert [it.physical for it in task.inputs[:3]] == ["cDAQ1Mod1/ai0", "cDAQ1Mod1/ai1", "cDAQ1Mod1/ai2"]
        assert (task.continuous, task.rate, task.timing_mode) == (True, 10, 14712)  # high speed
        assert await w["scxi"].read() == {name: (pytest.approx(w.plant.values[name]), 0) for name in COUPLES}
        task.chassis.convert = lambda inputs: np.zeros(len(inputs))  # so that only the module's own report tells
        w.start("open_couple", channel="tc02")
        assert {name: r.quality for name, r in (await w["scxi"].read()).items() if r.quality} == {"tc02": Quality.OPEN}
        await w["scxi"].close()
        assert w.bench.daqs["scxi"].tasks == {}
        with pytest.raises(DeviceError, match="repeats old ones; lower 'scans_per_second'"):
            await w.rebuilt(scxi={"high_resolution": True})[1]["scxi"].connect()


@pytest.mark.parametrize(("behind", "restarts"), [(30, False), (120, True)])
async def test_a_backlog_is_dropped_and_an_overrun_restarts_the_task(behind, restarts, caplog):
    async with wired(moving=True) as w:
        await w["scxi"].read()
        now = w.clock.now
        w.clock.now = lambda: now() + behind
        start = w.clock.now()
        reading = (await w["scxi"].read())["tc01"]
        assert start - 1 <= w.plant.time_of("tc01", reading.value) <= w.clock.now()
        assert ("-200279" in caplog.text) == restarts


async def test_a_short_read_is_never_used():
    async with wired() as w:
        await w["scxi"].read()
        await asyncio.sleep(0.25)
        assert the_task(w).available() >= 2
        with w.fault("silence", device="scxi"), pytest.raises(DeviceError, match=r"stopped coming.*-200284"):
            await w["scxi"].read()


@pytest.mark.parametrize(
    ("settings", "reads"),
    [
        ({"thermocouple_type": ThermocoupleType.K, "cjc_source": CJCSource.BUILT_IN}, [-30, 100]),
        ({"thermocouple_type": ThermocoupleType.J, "cjc_source": CJCSource.BUILT_IN}, [-16.5, 84.6]),
        ({"thermocouple_type": ThermocoupleType.K}, [-35.3, 95.2]),
    ],
)
async def test_the_emulator_distorts_a_task_that_is_set_wrongly(settings, reads):
    async with wired(speed=100) as w:
        w.plant.values |= {"tc01": 243.15, "tc02": 373.15}
        with (
            grpc.insecure_channel(w.bench.daqs["scxi"].address, [("grpc.enable_http_proxy", 0)]) as channel,
            nidaqmx.Task(grpc_options=nidaqmx.GrpcSessionOptions(channel, "")) as task,
        ):
            task.ai_channels.add_ai_thrmcpl_chan("SC1Mod1/ai0:1", min_val=-100, max_val=150, **settings)
            task.timing.cfg_samp_clk_timing(10)
            scans = np.empty((2, 3))
            AnalogMultiChannelReader(task.in_stream).read_many_sample(scans, 3)
        assert scans[:, -1] == pytest.approx(reads, abs=0.3)
