"""Clients that we did not write read and set our emulators, and our driver reads a server that we did not write."""

import asyncio
import json
import struct
import sys

import pytest
from labmcp.transports.serial import SerialTransport
from labmcp_alicat.driver import AlicatDevice
from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from rigd.protocols.errors import DeviceError
from support.commands import free_port
from support.wires import WATCHDOG, built, needs_terminals, rig_text, wired

SLPM, NORMAL_LITRE = 1.8080 / 60_000, 1.9768 / 60_000  # kg/s of CO2

# Its threads never end, and it remembers ports by name, so it gets a process of its own.
VENDOR_CLIENT = """
import json, sys, propar
regulator, outlet = (propar.instrument(port, baudrate=115200) for port in sys.argv[1:])
outlet.master.propar.mode = propar.PP_MODE_ASCII
for instrument in (regulator, outlet):
    instrument.master.response_timeout = 10
said = [regulator.readParameter(number) for number in (8, 205, 21, 129)]
said += [outlet.readParameter(number) for number in (205, 25)]
said += [regulator.writeParameter(*pair) for pair in ((12, 0), (9, 0x1010), (206, 36.0), (8, 1))]
said += [outlet.writeParameter(*pair) for pair in ((12, 0), (9, 3200))]
said += [[item["data"] for item in regulator.read_parameters(regulator.db.get_parameters([8, 9, 205]))]]
print(json.dumps(said))
"""


@needs_terminals
async def test_labmcp_alicat():
    def client(port):
        line = SerialTransport(port, baudrate=115200, read_termination="\r", write_termination="\r", timeout=5.0)
        device = AlicatDevice(line, timeout=5.0)
        device.initialise()
        return device

    async with wired(outlet={"serial": "4711"}) as w:
        regulator, outlet = await asyncio.gather(
            *(asyncio.to_thread(client, w.port(n)) for n in ("regulator", "outlet"))
        )
        assert (outlet.identify()["serial"], outlet.layout.source, regulator.layout.source) == ("4711", "??D*", "??D*")
        assert regulator.poll().number("abs_pressure") == 40.0
        assert outlet.poll().number("mass_flow") == pytest.approx(w.plant.values["flow"] / SLPM, abs=1e-3)
        assert (regulator.set_setpoint(36.5).requested, outlet.set_setpoint(2).unit) == (36.5, "SLPM")
        assert (w.plant.pressure, w.plant.flow) == pytest.approx((36.5e5, 2 * SLPM), rel=1e-4)
        assert (regulator.hold_closed().status_codes, w.plant.pressure) == (["HLD"], None)
        assert (regulator.cancel_hold().status_codes, w.plant.pressure) == ([], 36.5e5)
        assert (outlet.set_gas(8), outlet.full_scale(5), outlet.setpoint_source()) == ((8, "N2"), (20, "SLPM"), "U")
        regulator.close()
        outlet.close()


@needs_terminals
async def test_bronkhorst_propar():
    async with wired("bronkhorst") as w:
        command = (sys.executable, "-c", VENDOR_CLIENT, w.port("regulator"), w.port("outlet"))
        process = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
        said = json.loads((await process.communicate())[0])
        assert said[:4] == [12800, 40.0, 100.0, "bar    "]
        assert said[4:6] == [pytest.approx(w.plant.values["flow"] / NORMAL_LITRE, rel=1e-4), "CO2       "]
        assert said[6:] == [True, True, True, False, True, True, [12800, 11520, 40.0]]
        assert w.plant.commands == [
            ("pressure", pytest.approx(12.85e5)),
            ("pressure", pytest.approx(36e5)),
            ("flow", pytest.approx(2 * NORMAL_LITRE, rel=1e-4)),
        ]


@needs_terminals
async def test_pymodbus_client():
    async with wired() as w, wired(supply=WATCHDOG) as watched:
        with ModbusSerialClient(w.port("transducers"), baudrate=9600) as client:
            registers = client.read_holding_registers(0, count=6).registers
            assert client.convert_from_registers(registers, client.DATATYPE.FLOAT32) == [10, 20, 30]
            assert client.read_holding_registers(99, count=2).exception_code == 2
        with ModbusSerialClient(w.port("supply"), baudrate=9600) as client:
            assert not client.write_coil(0, True).isError()
            assert (client.read_coils(0, count=8).bits, w.plant.supply) == ([True] + [False] * 7, True)
            client.write_coil(0, False)
            assert not w.plant.supply
        with ModbusSerialClient(watched.port("supply"), baudrate=9600) as client:
            client.write_register(0x33, 1)
            assert (client.read_holding_registers(0x33).registers, watched.plant.supply) == ([1], True)


async def test_our_driver_reads_a_pymodbus_server():
    words = list(struct.unpack(">6H", struct.pack(">3f", 40.5, 39.25, 1.0)))
    device = SimDevice(1, simdata=[SimData(0, values=words, datatype=DataType.REGISTERS)])
    server = ModbusTcpServer(device, framer=FramerType.RTU, address=("127.0.0.1", port := free_port()))
    await server.serve_forever(background=True)
    options = {"port": f"socket://127.0.0.1:{port}", "timeout": "2 s"}
    right = built(rig_text(transducers=options))[1]["transducers"]
    wrong = built(rig_text(transducers=options, channels=[{"name": "p_exit", "input": 400}]))[1]["transducers"]
    try:
        assert await right.read() == {"p_in": (40.5e5, 0), "p_out": (39.25e5, 0), "p_exit": (1e5, 0)}
        with pytest.raises(DeviceError, match=r"register 400 with exception 2 \(no such register\)"):
            await wrong.read()
    finally:
        await asyncio.gather(right.close(), wrong.close())
        await server.shutdown()
