"""What each channel measures, and the errors of its sensor, drawn from the rig's `[accuracy]`."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from rigd.protocols.rig import Channel, Rig
from rigd.protocols.samples import Floats
from rigd.sim.physics.flaws import PER_HALF_WIDTH, drawn, generator
from rigd.sim.physics.line import Line, LineState

_STEM_K = 5.0
"""A couple's error beyond zeroing grows as tanh(its distance from the surroundings' temperature over this)."""
_DITHER, _FLOW_DITHER = 1e-6, 1e-9
"""In K or Pa, and of the flow. An ideal reading that was exactly constant would look like a stuck sensor."""
_OTHER_NOISE = {"fraction": 5e-6, "voltage": 1e-5}
_NOISE_BLOCK = 64


class Sensors:
    """Every channel, with one section mounted. Temperatures and the room are `slow`: they change once a time step."""

    def __init__(self, rig: Rig, line: Line, seed: int) -> None:
        self._rig, self._seed, self._atmosphere = rig, seed, line.atmosphere
        self._section = line.section.name
        self.couples = [
            [int(np.abs(tube.nodes - position).argmin()) for _, position in rig.wall(tube.stage)] for tube in line.tubes
        ]
        """Each stage's wall couples, as nodes."""
        self._sources, self._homes = self._wire(line)
        self._offsets, self._residuals = np.array([self._errors(channel) for channel in rig.channels]).T
        self._fixed_noise = np.array([self._noise(channel) for channel in rig.channels])
        errors = list(zip(rig.channels, self._offsets.tolist(), self._residuals.tolist(), strict=True))
        self._pressures = [
            (i, self._tap(c), a, b, drawn(rig, seed, "pressure_span", c.name))
            for i, (c, a, b) in enumerate(errors)
            if c.kind == "pressure"
        ]
        self._line, self._flaws, references = line, line.flaws, {stage.t_surroundings for stage in rig.stages}
        self._is_couple = np.array([c.kind == "temperature" and c.name not in references for c in rig.channels])
        self._walls = [np.array([rig.index[name] for name, _ in rig.wall(stage)], int) for stage in rig.stages]
        self._nodes = [np.array(nodes, int) for nodes in self.couples]
        self._flows = [(i, a, 1 + b) for i, (c, a, b) in enumerate(errors) if c.kind == "flow"]
        share = _FLOW_DITHER if rig.simulation.ideal_sensors else rig.accuracy.flow_noise
        self._flow_noise = share * np.array([channel.kind == "flow" for channel in rig.channels])
        self._matched_at = rig.simulation.matched_at
        _, self.meter_offset, gain = errors[rig.index[rig.flow_channel]]
        self.meter_gain = 1 + gain

    def slow(self, state: LineState, room_fraction: float, age: float) -> Floats:
        """The readings without noise, `age` seconds after mounting. Pressures and flows are left to `put_fast`."""
        others = [0.0, room_fraction, self._rig.simulation.room_temperature]
        for air, profile in zip(state.air, state.profiles, strict=True):
            others += [air, profile.temperature[0]]
        true = np.concatenate([others, *(profile.wall for profile in state.profiles)])[self._sources]
        readings: Floats = true + self._offsets + self._residuals * np.tanh((true - self._homes) / _STEM_K)
        if self._rig.simulation.errors:
            flaws, junction = self._flaws, self._rig.simulation.room_temperature
            readings += self._is_couple * (flaws.gain * (true - junction) + flaws.drift_after(age))
            for tube, air, wall, nodes in zip(self._line.tubes, state.air, self._walls, self._nodes, strict=True):
                readings[wall] -= flaws.contact * (true[wall] - air - tube.layers[nodes])
        return readings

    def put_fast(self, readings: Floats, inlet: float, shares: Sequence[float], flow: float) -> None:
        """The pressures and flows. `shares` is friction's at the first inlet and the end of each stage."""
        square, matched = inlet * inlet, self._matched_at
        head = square - self._atmosphere**2
        for i, tap, offset, residual, span in self._pressures:
            true = math.sqrt(square - shares[tap] * head)
            readings[i] = true + offset + residual * math.tanh(2 * (true / matched - 1)) + span * (true - matched)
        for i, offset, gain in self._flows:
            readings[i] = flow * gain + offset

    def noise(self, flow: float) -> Floats:
        """Each channel's standard deviation, at this flow."""
        sizes: Floats = self._fixed_noise + flow * self._flow_noise
        return sizes

    def _wire(self, line: Line) -> tuple[NDArray[np.intp], Floats]:
        """Each channel's place in the values that `slow` gathers, and the temperature at which it is zeroed."""
        rig = self._rig
        places = {c.name: {"fraction": 1, "temperature": 2}.get(c.kind, 0) for c in rig.channels}
        homes = dict.fromkeys(places, rig.simulation.room_temperature)
        first_node = 3 + 2 * len(rig.stages)
        for i, (stage, tube) in enumerate(zip(rig.stages, line.tubes, strict=True)):
            wall = [(name, first_node + node) for (name, _), node in zip(rig.wall(stage), self.couples[i], strict=True)]
            for name, place in [(stage.t_surroundings, 3 + 2 * i), (stage.t_inlet, 4 + 2 * i), *wall]:
                if name is not None:
                    places[name], homes[name] = place, stage.surroundings_temperature
            first_node += len(tube.nodes)
        return np.array(list(places.values()), np.intp), np.array(list(homes.values()))

    def _tap(self, channel: Channel) -> int:
        """How many stages are upstream of a pressure sensor. A spare one is after them all."""
        for i, stage in enumerate(self._rig.stages):
            if channel.name in (stage.p_in, stage.p_out):
                return i + (channel.name == stage.p_out)
        return len(self._rig.stages)

    def _errors(self, channel: Channel) -> tuple[float, float]:
        """The offset, and the error that zeroing leaves: for a flow, that of its gain."""
        accuracy, name = self._rig.accuracy, channel.name
        if self._rig.simulation.ideal_sensors or channel.kind not in ("temperature", "pressure", "flow"):
            return 0.0, 0.0
        if channel.kind == "pressure":
            widths = accuracy.pressure, accuracy.pressure_matched / math.sqrt(2)
        elif channel.kind == "flow":
            widths = accuracy.flow_floor, accuracy.flow
        elif any(name == stage.t_surroundings for stage in self._rig.stages):
            widths = accuracy.reference, 0.0
        else:
            widths, name = (accuracy.temperature, accuracy.temperature_zeroed), f"{name}\n{self._section}"
        offset, residual = generator(self._seed, "errors", name).standard_normal(2) * widths * PER_HALF_WIDTH
        return offset, residual

    def _noise(self, channel: Channel) -> float:
        accuracy = self._rig.accuracy
        sizes = {"temperature": accuracy.temperature_noise, "pressure": accuracy.pressure_noise, **_OTHER_NOISE}
        size = 0.0 if self._rig.simulation.ideal_sensors else sizes.get(channel.kind, 0.0)
        return max(size, _DITHER) if channel.kind in ("temperature", "pressure") else size


def white_noise(seed: int, channels: Sequence[str]) -> Iterator[Floats]:
    """Blocks of rows of unit noise. Each set of channels has its own, so the order of reading them does not matter."""
    stream = generator(seed, "noise", *channels)
    while True:
        yield stream.standard_normal((_NOISE_BLOCK, len(channels)))


def noise_rows(seed: int, channels: Sequence[str]) -> Iterator[list[float]]:
    return chain.from_iterable(block.tolist() for block in white_noise(seed, channels))
