"""Does to a simulated rig what a person does to a real one."""

import asyncio
import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Protocol

from rigd.protocols.errors import DeviceError
from rigd.protocols.outputs import Setting
from rigd.protocols.rig import Rig
from rigd.protocols.units import SI_UNITS

if TYPE_CHECKING:
    from rigd.sim.plant import Plant


class Operator(Protocol):
    confirms: bool

    async def follow(self, mounted: str | None, demand: Mapping[str, Setting], now: float) -> bool:
        """Mounts the section that was confirmed, and works the outputs with no device. True once those are set."""

    def soak_at(self, temperature: float | None) -> None:
        """Takes the tube to a second soak, or with None back to its surroundings."""

    def read_dial(self, channel: str) -> str | None:
        """What to type in; None if a real person does that."""


class _Hands:
    """Raises each output no faster than its ramp, as a careful person would."""

    def __init__(self, rig: Rig) -> None:
        self.outputs = [output for output in rig.all_outputs if not output.device]
        self._at: dict[str, Setting] = {}
        self._then: float | None = None

    def moves(self, demand: Mapping[str, Setting], now: float) -> tuple[dict[str, Setting], bool]:
        """What is to change now, and whether all is then as demanded."""
        elapsed, self._then, moves = max(now - (now if self._then is None else self._then), 1e-9), now, {}
        for output in self.outputs:
            value = demand[output.name]
            if value is not None:
                start = self._at.get(output.name) or (value if output.kind == "temperature" else output.low)
                value = min(value, start + output.ramp * elapsed)
            if output.name not in self._at or value != self._at[output.name]:
                moves[output.name] = self._at[output.name] = value
        return moves, all(value == demand[name] for name, value in self._at.items())


class PlantOperator:
    """For a simulator in this process."""

    def __init__(self, rig: Rig, plant: "Plant", confirms: bool) -> None:
        self.plant, self.confirms = plant, confirms
        self._rig, self._section, self._hands = rig, rig.sections[0].name, _Hands(rig)
        self._soak_at: float | None = None

    async def follow(self, mounted: str | None, demand: Mapping[str, Setting], now: float) -> bool:
        if mounted and mounted != self._section:
            self._section = mounted
            self.plant.mount(mounted)
        if not self._hands.outputs:
            return True
        moves, is_done = self._hands.moves(demand, now)
        for name, value in moves.items():
            self.plant.set_output(name, value)
        return is_done

    def soak_at(self, temperature: float | None) -> None:
        if temperature != self._soak_at and (move := getattr(self.plant, "soak_at", None)):
            self._soak_at = temperature
            move(temperature)

    def read_dial(self, channel: str) -> str | None:
        if not self.confirms:
            return None
        dial, [value] = self._rig.channel(channel), self.plant.sense([channel])
        if step := self._rig.resolution(dial):
            value = round(value / step) * step
        value = max(value, 0.0) if dial.kind == "flow" else 100 * value if dial.kind == "fraction" else value
        return f"{value:.7g} {SI_UNITS[dial.quantity]}"


class RemoteOperator:
    """For `rigd sim` in another process. A person still confirms and types, as on a real rig."""

    confirms = False

    def __init__(self, rig: Rig, address: str) -> None:
        self._address, self._hands = address, _Hands(rig)
        self._mounted: str | None = ""

    async def follow(self, mounted: str | None, demand: Mapping[str, Setting], now: float) -> bool:
        moves, is_done = self._hands.moves(demand, now)
        if moves or mounted != self._mounted:
            try:
                state = await self._ask({"by_hand": moves})
                if mounted and state["section"] != mounted:
                    await self._ask({"mount": mounted})
            except (OSError, ValueError, KeyError) as error:
                raise DeviceError(f"the emulator at {self._address} does not answer; is `rigd sim` running?") from error
            self._mounted = mounted
        return is_done

    def soak_at(self, temperature: float | None) -> None:
        """The emulator's tube stays where it is, so that soak is given up."""

    def read_dial(self, channel: str) -> str | None:
        return None

    async def _ask(self, request: Mapping[str, object]) -> dict[str, object]:
        host, _, port = self._address.rpartition(":")
        async with asyncio.timeout(2.0):
            reader, writer = await asyncio.open_connection(host, int(port))
            try:
                writer.write(json.dumps(request).encode() + b"\n")
                return dict(json.loads(await reader.readline()))
            finally:
                writer.close()
