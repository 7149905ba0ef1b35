"""The simulated devices, and the faults that they act out."""

import pytest

from rigd.protocols.clock import SteppedClock
from rigd.protocols.devices import Device, FlowController, Regulator, Valve
from rigd.protocols.errors import DeviceError
from rigd.protocols.samples import Quality
from rigd.sim import SimulatedPlant, simulated_devices
from support.plants import BAR, LITRE_A_MINUTE, fault, still_rig


async def started(*faults):
    plant, clock = SimulatedPlant(still_rig(), faults=faults), SteppedClock()
    devices = simulated_devices(still_rig(), plant, clock)
    await devices["supply"].open()
    await devices["regulator"].set_pressure(30 * BAR)
    await devices["outlet"].set_flow(LITRE_A_MINUTE)
    return plant, clock, devices


async def test_devices_drive_and_read_the_plant():
    plant, clock, devices = await started()
    await clock.sleep_until(100)
    readings = {}
    for name, device in devices.items():
        assert isinstance(device, {"regulator": Regulator, "outlet": FlowController, "supply": Valve}.get(name, Device))
        assert (await device.connect()).simulated
        readings |= await device.read()
    assert readings.keys() == still_rig().index.keys()
    assert {reading.quality for reading in readings.values()} == {Quality.OK}
    assert (readings["p_in"].value, readings["flow"].value) == pytest.approx((30 * BAR, LITRE_A_MINUTE))
    await devices["supply"].shut()
    await devices["regulator"].shut()
    assert (plant.supply_open, plant.pressure_setpoint) == (False, None)


@pytest.mark.parametrize("kind", ["silence", "garbage", "late", "unplug", "daq_overrun", "power_cycle"])
async def test_a_failing_device_refuses_every_call_until_it_is_back(kind):
    plant, clock, devices = await started(fault(kind, 10, 5, device="outlet"))
    outlet = devices["outlet"]
    await clock.sleep_until(10)
    for call in (outlet.connect(), outlet.read(), outlet.set_flow(1e-4)):
        with pytest.raises(DeviceError, match="outlet"):
            await call
    assert plant.flow_setpoint != 1e-4
    assert await devices["scxi"].read()
    await clock.sleep_until(15)
    await outlet.set_flow(1e-4)
    assert plant.flow_setpoint == 1e-4


@pytest.mark.parametrize("kind", ["split", "foreign"])
async def test_a_driver_sees_through_split_and_foreign_replies(kind):
    plant, _, _ = await started(fault(kind, device="outlet"))
    assert plant.flow_setpoint == LITRE_A_MINUTE


async def test_the_read_after_a_power_cycle_restores_the_setpoint():
    plant, clock, devices = await started(fault("power_cycle", 10, device="regulator"))
    await clock.sleep_until(10)
    await devices["regulator"].read()
    assert plant.pressure_setpoint is None
    await devices["regulator"].read()
    assert plant.pressure_setpoint == 30 * BAR


async def test_a_setpoint_is_not_restored_after_an_attempt_to_shut():
    plant, clock, devices = await started(fault("power_cycle", 10, 5, device="regulator"))
    await clock.sleep_until(10)
    with pytest.raises(DeviceError):
        await devices["regulator"].shut()
    await clock.sleep_until(20)
    await devices["regulator"].read()
    assert plant.pressure_setpoint is None


async def test_a_read_never_reopens_the_supply():
    plant, clock, devices = await started(fault("power_cycle", 10, device="supply"))
    await clock.sleep_until(10)
    await devices["supply"].read()
    with pytest.raises(DeviceError, match="dropped out"):
        await devices["supply"].read()
    assert not plant.supply_open
    await devices["supply"].open()
    assert await devices["supply"].read() == {}
    assert plant.supply_open


@pytest.mark.parametrize(("kind", "quality"), [("open_couple", Quality.OPEN), ("over_range", Quality.OUT_OF_RANGE)])
async def test_a_bad_sensor_rails(kind, quality):
    _, clock, devices = await started(fault(kind, 0, 5, channel="tc02"))
    readings = await devices["scxi"].read()
    assert readings["tc02"].value > 1000
    assert (readings["tc01"].quality, readings["tc02"].quality) == (Quality.OK, quality)
    await clock.sleep_until(5)
    assert (await devices["scxi"].read())["tc02"].quality == Quality.OK
