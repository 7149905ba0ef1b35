"""Links that die on one side, brokers that refuse, clients that speak another protocol, and daemons of one name."""

import asyncio
import json
import select
import socket
import subprocess
import threading
from contextlib import asynccontextmanager, suppress

import pytest

from rigd.daemon.bus.commands import Commands
from rigd.daemon.bus.hub import Hub
from rigd.daemon.mqtt import connection
from rigd.daemon.mqtt.address import BrokerAddress
from rigd.daemon.mqtt.embedded import EmbeddedBroker
from rigd.daemon.mqtt.publisher import Publisher
from rigd.daemon.mqtt.remote import ask
from rigd.protocols.messages import State
from support.brokers import Mosquitto, Subscriber
from support.commands import need_program, rigd
from support.setups import example_setup, write_setup
from support.wires import until


class Relay:
    """Passes bytes between clients and a broker. `edit` sees those from the broker; while `is_deaf`, all are lost."""

    def __init__(self, port, edit=lambda data: data):
        self._listener, self._to, self._edit = socket.create_server(("127.0.0.1", 0)), port, edit
        self.port, self.links, self.is_deaf = self._listener.getsockname()[1], [], False
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                self.links.append((self._listener.accept()[0], socket.create_connection(("127.0.0.1", self._to))))
                threading.Thread(target=self._pass, args=self.links[-1], daemon=True).start()

    def _pass(self, client, broker):
        with suppress(OSError, ValueError):
            while data := (source := select.select([client, broker], [], [])[0][0]).recv(65536):
                if not self.is_deaf:
                    broker.sendall(data) if source is client else client.sendall(self._edit(data))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for end in (self._listener, *(end for link in self.links for end in link)):
            end.close()


@pytest.fixture
def heard(tmp_path):
    with Mosquitto(tmp_path) as broker, Subscriber(broker.port) as heard:
        heard.broker = broker
        yield heard


@asynccontextmanager
async def publishing(port, simulated=True):
    hub = Hub(example_setup().rig, simulated)
    hub.obeyed, commands = [], Commands(hub)

    async def obey(command):
        hub.obeyed.append(command.command)
        return "done"

    commands.obey = obey
    publisher = Publisher(BrokerAddress("127.0.0.1", port), hub, commands)
    try:
        yield hub
    finally:
        await publisher.close()


def said(heard, words):
    return [event for event in heard.on("events") if words in event["message"]]


async def test_the_will_of_a_half_dead_link_does_not_outlast_the_new_one(heard):
    with Relay(heard.broker.port) as relay:
        async with publishing(relay.port) as hub:
            await until(lambda: heard.on("state"), "the daemon")
            relay.links[0][0].shutdown(socket.SHUT_RDWR)
            await until(lambda: said(heard, "connected to the broker"), "a new link")
            relay.links[0][1].close()
            heard.client.publish("rigd/micropipe/status", "offline", qos=1, retain=True)  # as another's will would
            await until(lambda: heard.texts("status").count("online") >= 3, "the answer")
            hub.announce("info", "test", "the last")
            await until(lambda: said(heard, "the last"), "the end")
            assert heard.texts("status")[-1] == "online"


async def test_an_event_and_an_ack_outlive_a_link_that_died_unnoticed(heard, monkeypatch):
    monkeypatch.setattr(connection, "TIMEOUT_S", 1.0)
    with Relay(heard.broker.port) as relay:
        async with publishing(relay.port) as hub:
            await until(lambda: heard.on("state"), "the daemon")
            hub.listen(lambda _: setattr(relay, "is_deaf", len(relay.links) == 1 and not said(heard, "acknowledge")))
            heard.client.publish("rigd/micropipe/cmd", '{"id": "a", "command": "acknowledge"}', qos=1)
            await until(lambda: len(relay.links) > 1, "a new link")
            relay.is_deaf = False
            await until(lambda: said(heard, "acknowledge") and heard.on("ack"), "both", timeout=60)


async def test_a_refused_subscription_is_one_warning_and_publishing_goes_on(heard):
    def refuse(data):
        return data[:4] + b"\x80" + data[5:] if data.startswith(b"\x90\x03") else data

    with Relay(heard.broker.port, refuse) as relay:
        async with publishing(relay.port) as hub:
            hub.announce("info", "test", "still here")
            await until(lambda: said(heard, "still here") and said(heard, "commands over MQTT are unavailable"), "both")
            assert len(relay.links) == 1


async def test_a_second_daemon_of_one_name_is_refused(heard, tmp_path):
    async with publishing(heard.broker.port, simulated=False):
        await until(lambda: heard.on("state"), "the daemon")
        flags = ("--out", tmp_path / "out", "--sim", "--web", "off", "--broker", heard.broker.url)
        status, _, err = await asyncio.to_thread(rigd, "run", write_setup(tmp_path), *flags)
        assert status == 2 and "another rigd is publishing as rig 'micropipe'" in err
        assert {state["simulated"] for state in heard.on("state")} == {0} and heard.texts("status") == ["online"]


async def test_of_two_that_met_all_the_same_one_command_reaches_one(heard):
    async with publishing(heard.broker.port) as one, publishing(heard.broker.port) as other:
        await until(lambda: len({state["daemon"] for state in heard.on("state")}) == 2, "both")
        one.publish([one.state_message(State.IDLE)])
        await until(lambda: said(heard, "another rigd is publishing under this rig's name"), "the warning")
        where = ("--rig", "micropipe", "--broker", heard.broker.url)
        assert (await asyncio.to_thread(rigd, "ctl", "abort", *where)).status == 0
        assert (await asyncio.to_thread(rigd, "ctl", "pause", *where, "--daemon", other.daemon)).status == 0
        assert sorted(one.obeyed + other.obeyed) == ["abort", "pause"] and "pause" in other.obeyed


async def test_a_message_that_is_nested_too_deep_is_passed_over(heard):
    heard.client.publish("rigd/micropipe/state", "[" * 5000, qos=1, retain=True).wait_for_publish()
    address = BrokerAddress("127.0.0.1", heard.broker.port)
    asking = asyncio.create_task(ask(address, "micropipe", {"command": "status"}, 60))
    await asyncio.sleep(0.3)
    async with publishing(heard.broker.port):
        assert json.dumps((await asking)[0]["reason"]) == '"starting"'


@pytest.mark.parametrize(
    "packet",
    [
        "10 11 00 04 4D 51 54 54 05 02 00 3C 03 21 00 14 00 01 61",
        "10 0F 00 06 4D 51 49 73 64 70 03 02 00 3C 00 01 61",
        "10 D4 01 00 04 4D 51 54 54 06 02 00 3C 00 C8" + " 61" * 200,
    ],
    ids=["5", "3.1", "6"],
)
def test_the_embedded_broker_refuses_another_protocol_at_once(packet):
    broker = EmbeddedBroker(0)
    try:
        with socket.create_connection(("127.0.0.1", broker.address.port), timeout=30) as link:
            link.sendall(bytes.fromhex(packet))
            assert link.makefile("rb").read() == bytes.fromhex("20 02 00 01")
        command = [
            need_program("mosquitto_sub"),
            "-V",
            "5",
            "-h",
            "127.0.0.1",
            "-p",
            str(broker.address.port),
            "-t",
            "#",
        ]
        assert "rotocol" in subprocess.run(command, capture_output=True, text=True, timeout=30).stderr
    finally:
        broker.close()


def test_a_loop_that_is_never_idle_still_hears_its_sockets():
    async def turns_until_heard():
        heard, (near, far) = [], socket.socketpair()
        with near, far:
            asyncio.get_running_loop().add_reader(near, heard.append, 1)
            far.send(b"x")
            for turn in range(1000):
                await asyncio.sleep(0)
                if heard:
                    asyncio.get_running_loop().remove_reader(near)
                    return turn

    assert connection.run_on_own_loop(turns_until_heard) in range(100)
