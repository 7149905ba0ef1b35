"""A record of any length in bounded memory: sums over bins of equal width."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rigd.protocols.samples import Floats

Flags = NDArray[np.bool_]

COUNT, TOTAL, SQUARES, PAIRS, JITTER = range(5)
"""The sums kept for each bin and channel: of readings, and of the squared differences between neighbouring ones."""
BUFFER = 64
"""The most rows held before they are added to their bin."""
SPIKE = 5.0
"""A lone reading this many tolerances from both its neighbours is a glitch."""
SILENCE = 60.0
"""Seconds without a reading after which a channel counts as dead."""


@dataclass(frozen=True)
class Bins:
    """Consecutive bins, some of which may be empty."""

    width: float
    sums: Floats
    """Bins × the five sums × channels."""
    clock: Floats
    """Bins × (number of rows, sum of their times)."""

    def __len__(self) -> int:
        return len(self.sums)

    def __getitem__(self, span: slice) -> "Bins":
        return Bins(self.width, self.sums[span], self.clock[span])

    def of(self, channels: slice) -> "Bins":
        return Bins(self.width, self.sums[..., channels], self.clock)

    def per_cycle(self, cycle: float | None) -> int:
        """How many bins make a cycle; 1 if there is none, or if each bin holds whole cycles."""
        return max(1, round(cycle / self.width)) if cycle else 1

    def running_mean(self, length: int) -> Floats:
        """The mean over each run of `length` bins, by channel; NaN where it has no readings."""
        runs = self._running[length:] - self._running[:-length]
        return ratio(runs[:, TOTAL], runs[:, COUNT], np.nan)

    @cached_property
    def _running(self) -> Floats:
        running = np.zeros((len(self) + 1, 2, self.sums.shape[2]))
        np.cumsum(self.sums[:, : TOTAL + 1], axis=0, out=running[1:])
        return running

    def with_mean(self, among: Flags, tolerances: Floats) -> "Bins":
        """These bins with one more channel: the mean, in tolerances, of those `among` them with the fewest gaps."""
        counts = self.sums[:, COUNT]
        filled = np.count_nonzero(counts, axis=0) * among
        members = np.flatnonzero(among & (filled == filled.max()))
        weights, counts = 1 / (len(members) * tolerances[members]), counts.take(members, axis=1)
        count, level = counts.min(axis=1), ratio(self.sums[:, TOTAL].take(members, axis=1), counts) @ weights
        variance = self.white_variance()[members] @ weights**2
        sums = np.empty((*self.sums.shape[:2], len(among) + 1))
        sums[..., :-1] = self.sums
        sums[..., -1].T[:] = count, count * level, count * level**2, count, 2 * variance * count
        return Bins(self.width, sums, self.clock)

    def white_variance(self) -> Floats:
        """The variance of each channel's uncorrelated noise, mean((y_i − y_i−1)²) / 2, in its unit squared.

        It holds where the signal moves far less than the noise from one reading to the next.
        """
        pairs, jitter = self.sums[:, PAIRS:].sum(axis=0)
        return ratio(jitter, 2 * pairs)

    def wander(self) -> Floats:
        """The amplitude of a sine with the variance that each channel has beyond its uncorrelated noise.

        √(2 (s² − s²_white)) in the channel's unit, or 0 if there is no more. It is rigd's own measure.
        """
        count, total, squares = self.sums[:, : SQUARES + 1].sum(axis=0)
        variance = ratio(squares, count) - ratio(total, count) ** 2
        result: Floats = np.sqrt(2 * np.maximum(variance - self.white_variance(), 0))
        return result


def ratio(above: Floats, below: Floats, otherwise: float = 0.0) -> Floats:
    """`above / below` wherever `below` is positive."""
    positive = below > 0
    if np.count_nonzero(positive) == positive.size:  # the usual case, and several times faster
        return above / below
    result: Floats = np.divide(above, below, out=np.full(above.shape, otherwise), where=positive)
    return result


def spread(values: Floats) -> Floats:
    """The range of each column, leaving out NaN."""
    result: Floats = np.fmax.reduce(values) - np.fmin.reduce(values)
    return result


def alike(filled: Flags) -> list[tuple[NDArray[np.intp], list[int] | slice]]:
    """Groups the channels that have readings in the same rows or bins, as (those, channels)."""
    if (filled == filled[:, :1]).all():
        return [(np.flatnonzero(filled[:, 0]), slice(None))]
    groups: dict[bytes, list[int]] = {}
    for channel, pattern in enumerate(filled.T):
        groups.setdefault(pattern.tobytes(), []).append(channel)
    return [(np.flatnonzero(filled[:, channels[0]]), channels) for channels in groups.values()]


def summands(rows: Floats, tolerances: Floats) -> Floats:
    """Each row's share of the five sums. The first and last rows serve only as neighbours."""
    steps = rows[1:] - rows[:-1]
    rise, fall = steps[:-1], steps[1:]
    spike = np.minimum(np.abs(rise), np.abs(fall)) > SPIKE * (tolerances + np.abs(rise + fall))
    good = np.isfinite(rows[1:-1]) & ~spike
    paired = good & np.isfinite(rise)
    paired[1:] &= good[:-1]
    values = np.where(good, rows[1:-1], 0.0)
    return np.array([good, values, values * values, paired, np.where(paired, rise * rise, 0.0)])


def summed(rows: Floats, tolerances: Floats) -> Floats:
    """The five sums by channel. The first and last rows serve only as neighbours."""
    values, rise = rows[1:-1], rows[1:-1] - rows[:-2]
    if np.count_nonzero(np.abs(rise) < SPIKE * tolerances) == rise.size:  # all are numbers, and none is a spike
        ones, sums = np.ones(len(values)), np.full((5, len(tolerances)), float(len(values)))
        sums[TOTAL], sums[SQUARES], sums[JITTER] = ones @ values, ones @ (values * values), ones @ (rise * rise)
        return sums
    return np.asarray(summands(rows, tolerances).sum(axis=1))


class History:
    """Bins samples as they come. When it is full it merges bins in pairs or, if `sliding`, drops the older half."""

    def __init__(self, tolerances: Floats, width: float, capacity: int = 128, sliding: bool = False) -> None:
        self.elapsed = 0.0
        """Seconds from the first sample to the latest."""
        self._tolerances, self._width, self._sliding = tolerances, width, sliding
        self._sums = np.zeros((capacity, 5, len(tolerances)))
        self._clock = np.zeros((capacity, 2))
        self._start: float | None = None
        self._dropped = 0
        self._open = 0
        self._closes = width
        self._rows = [np.full(len(tolerances), np.nan)]
        self._time_sum = 0.0
        self._heard = np.full(len(tolerances), -np.inf)

    def add(self, time: float, values: Floats) -> bool:
        """Records a sample, and says whether it closed a bin. A clock that steps back is taken to stand still."""
        if not math.isfinite(time):
            return False
        if self._start is None:
            self._start = time
        elapsed = max(time - self._start, self.elapsed)
        self._rows.append(np.array(values, dtype=np.float64))
        closed = elapsed >= self._closes
        if closed or len(self._rows) > BUFFER:
            self._flush()
        self.elapsed = elapsed
        self._time_sum += elapsed
        if closed:
            self._open_bin()
        return closed

    def bins(self) -> Bins:
        """The closed bins, valid until the next sample."""
        return Bins(self._width, self._sums[: self._open], self._clock[: self._open])

    def alive(self) -> Flags:
        """Which channels have given a reading lately."""
        result: Flags = (self._heard >= self.elapsed - SILENCE) | np.isfinite(self._rows[-1])
        return result

    def _flush(self) -> None:
        with np.errstate(invalid="ignore", over="ignore"):
            sums = summed(np.array(self._rows), self._tolerances)
        self._sums[self._open] += sums
        self._clock[self._open, 0] += len(self._rows) - 2
        self._clock[self._open, 1] += self._time_sum
        np.copyto(self._heard, self.elapsed, where=sums[COUNT] > 0)
        self._rows, self._time_sum = self._rows[-2:], 0.0

    def _open_bin(self) -> None:
        capacity = len(self._sums)
        while (index := int(self.elapsed / self._width) - self._dropped) >= capacity:
            if self._sliding:
                self._drop(index - capacity // 2)
            else:
                self._merge()
        self._open = index
        self._closes = (self._dropped + index + 1) * self._width

    def _drop(self, count: int) -> None:
        for array in (self._sums, self._clock):
            kept = array[count:].copy()
            array[:] = 0
            array[: len(kept)] = kept
        self._dropped += count

    def _merge(self) -> None:
        for array in (self._sums, self._clock):
            half = len(array) // 2
            array[:half] = array[0::2] + array[1::2]
            array[half:] = 0
        self._width *= 2
