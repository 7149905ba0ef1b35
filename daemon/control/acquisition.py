"""Reads every device, and makes one sample of what they say."""

import asyncio
import math
import operator
import struct
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from rigd.protocols.clock import Clock
from rigd.protocols.devices import Device
from rigd.protocols.errors import DeviceError
from rigd.protocols.rig import Rig
from rigd.protocols.samples import MISSING, AllGood, Floats, Quality, Reading, Sample, Scan

READ_DEADLINE_S = 0.8
"""Real time. A device that takes longer is missing from this sample, and its late answer is thrown away."""
_WAIT_FOR_FAILURES = 2  # after this many in a row, a device no longer holds the others up


class _Source:
    """One device and where its channels go."""

    def __init__(self, device: Device, channels: list[tuple[int, str]]) -> None:
        self.device = device
        self.channels, self.names = channels, tuple(name for _, name in channels)
        self.error: str | None = None
        self.failures = 0
        self.columns = [i for i, _ in channels]
        self.last_scan: int | None = None
        self.task: asyncio.Task[Mapping[str, Reading]] | None = None

    async def read(self, after: asyncio.Task[Mapping[str, Reading]] | None = None) -> Mapping[str, Reading]:
        if after:
            await after
        try:
            readings = await self.device.read()
        except DeviceError as error:
            self.error, self.failures = str(error), self.failures + 1
            return {}
        self.error, self.failures = None, 0
        return readings


class Acquisition:
    """`instant` devices never wait, so they are read in turn; others are read side by side, with a deadline."""

    def __init__(self, rig: Rig, devices: Mapping[str, Device], clock: Clock, *, instant: bool) -> None:
        self._clock, self._instant, self._count = clock, instant, len(rig.channels)
        index = rig.index
        self._sources = {
            name: _Source(device, [(index[channel.name], channel.name) for channel in rig.channels_of(name)])
            for name, device in devices.items()
        }
        places = {i: n for n, i in enumerate((i for s in self._sources.values() for i in s.columns), start=1)}
        self._in_order = operator.itemgetter(*(places.get(i, 0) for i in range(self._count)), 0)
        """From a NaN and then each device's values in turn: each channel's. One more makes it always a tuple."""
        self._unread = bytes(Quality.OK if channel.device in devices else Quality.MISSING for channel in rig.channels)
        """The qualities before any device has said otherwise."""
        self._qualities = bytearray(), np.zeros(0, np.uint8)
        self._pack = struct.Struct(f"{self._count}d").pack
        self._frozen_after = [math.inf] * self._count
        for i, channel in enumerate(rig.channels):
            may_rest = getattr(devices.get(channel.device), "may_rest", False)
            if channel.kind == "temperature" and channel.device and rig.safety.frozen_after and not may_rest:
                self._frozen_after[i] = rig.safety.frozen_after
        for interlock in rig.interlocks:
            if interlock.kind == "frozen":
                self._frozen_after[index[rig.watched_by(interlock).name]] = interlock.delay
        self._index = index
        self._formulas = [(index[name], f, [index[used] for used in f.channels]) for name, f in rig.formulas.items()]
        self._last, self._last_at = [math.nan] * self._count, 0.0
        """Each channel's latest value that was a number."""
        self._still: dict[int, tuple[float, int]] = {}
        """For each that did not move at the last sample: when it last did, and how many readings have been the same."""
        self.errors: dict[str, str] = {}
        """What each failing device last said."""

    async def sample(self, time: float, typed: Mapping[str, float] | None = None) -> Sample:
        """`typed` are the readings that a person has given."""
        stamp, answers, self.errors = self._clock.stamp(), None, {}
        if not self._instant:
            answers = await _read_together(list(self._sources.values()))
            self.errors = {name: source.error for name, source in self._sources.items() if source.error}
        gathered, qualities = [math.nan], bytearray(self._unread)
        scans: list[tuple[_Source, Scan]] = []
        for device, source in self._sources.items():
            try:
                readings = await source.device.read() if answers is None else answers[source]
            except DeviceError as error:
                readings, self.errors[device] = {}, str(error)
            if type(readings) is AllGood and readings.names == source.names:
                gathered += readings.numbers
                continue
            if isinstance(readings, Scan):
                scans.append((source, readings))
            for i, name in source.channels:
                value, qualities[i] = readings.get(name, MISSING)
                gathered.append(value)
        values = list(self._in_order(gathered)[:-1])
        if typed:
            for name, value in typed.items():
                values[self._index[name]], qualities[self._index[name]] = Reading(value)
        repeated, ages = self._date(scans) if scans else (None, None)
        self._judge(time, values, qualities, repeated)
        if self._formulas:
            self._work_out(values, qualities)
        if qualities != self._qualities[0]:  # samples share the array for as long as they stay the same
            self._qualities = qualities, np.frombuffer(bytes(qualities), np.uint8)
        return Sample(time, stamp, np.frombuffer(self._pack(*values)), self._qualities[1], repeated, ages)

    def _date(self, scans: list[tuple[_Source, Scan]]) -> tuple[NDArray[np.bool_], Floats]:
        """Which readings are repeats, and their ages. A formula is new if any of its channels is, and as old as any."""
        repeated, ages = np.zeros(self._count, dtype=bool), np.zeros(self._count)
        for source, scan in scans:
            repeated[source.columns], ages[source.columns] = scan.number == source.last_scan, scan.age
            source.last_scan = scan.number
        for i, _, used in self._formulas:
            repeated[i], ages[i] = repeated[used].all(), ages[used].max()
        return repeated, ages

    def _work_out(self, values: list[float], qualities: bytearray) -> None:
        """A formula channel is only as good as the worst that it uses."""
        for i, formula, used in self._formulas:
            values[i] = formula.value({name: float(values[j]) for name, j in zip(formula.channels, used, strict=True)})
            qualities[i] = max([qualities[j] for j in used]) or (Quality.OUT_OF_RANGE if math.isnan(values[i]) else 0)

    def _judge(
        self, time: float, values: list[float], qualities: bytearray, repeated: NDArray[np.bool_] | None
    ) -> None:
        """Marks what a driver let through: values that are no number, and values that have stopped moving."""
        last, then, before = self._last, self._last_at, self._still
        self._last, self._last_at, self._still = values.copy(), time, {}
        if math.isfinite(sum(values)) and not any(map(operator.eq, values, last)):
            return
        for i in [i for i, value in enumerate(values) if value == last[i] or not math.isfinite(value)]:
            moved_at, unmoved = before.get(i, (then, 0))
            if values[i] != last[i]:
                self._last[i], qualities[i] = last[i], qualities[i] or Quality.OUT_OF_RANGE
            elif repeated is None or not repeated[i]:
                unmoved += 1
            if unmoved >= 3 and time - moved_at >= self._frozen_after[i]:
                qualities[i] = qualities[i] or Quality.FROZEN
            self._still[i] = moved_at, unmoved

    def close(self) -> None:
        for source in self._sources.values():
            if source.task:
                source.task.cancel()


async def _read_together(sources: list[_Source]) -> dict[_Source, Mapping[str, Reading]]:
    asked: dict[_Source, asyncio.Task[Mapping[str, Reading]]] = {}
    for source in sources:
        earlier = source.task
        if earlier and earlier.done():
            earlier.result()  # a driver's bug ends the run, through the safe state
            earlier = None
        if earlier is None or source.failures < _WAIT_FOR_FAILURES:
            source.task = asked[source] = asyncio.create_task(source.read(after=earlier))
    if awaited := {task: source for source, task in asked.items() if source.failures < _WAIT_FOR_FAILURES}:
        _, late = await asyncio.wait(awaited, timeout=READ_DEADLINE_S)
        for task in late:
            awaited[task].error = f"no answer within {READ_DEADLINE_S:g} s"
            awaited[task].failures += 1
    return {source: asked[source].result() if source in asked and asked[source].done() else {} for source in sources}
