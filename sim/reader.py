"""One device's readings of a blow-down rig, worked out several samples at a time while nothing interrupts them."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from rigd.protocols.samples import Floats
from rigd.sim.physics.sensors import white_noise

_MOST_AHEAD = 16

Foresee = Callable[[int], tuple[Floats, Floats]]
"""Every channel without noise, in rows for up to that many samples from now on; and the size of each one's noise."""


class Reader:
    """NumPy works out ten rows in little more than the time of one. Only a row that is read uses up its noise."""

    def __init__(self, seed: int, channels: Sequence[str], places: Sequence[int], period: float) -> None:
        self._columns, self._period = np.array(places, np.intp), period
        self._blocks = white_noise(seed, channels)
        self._noise, self._used = next(self._blocks), 0
        self._ahead: list[list[float]] = []
        """The next is last."""
        self._due = math.inf
        self.forget = self._ahead.clear
        """To be called when what was foreseen no longer holds."""

    def read(self, time: float, foresee: Foresee) -> list[float]:
        """It looks ahead only while it is read once in each sample period."""
        is_due, self._due = -1e-9 < time - self._due < 1e-9, time + self._period
        if not (is_due and self._ahead):
            rows, sizes = foresee(_MOST_AHEAD if is_due else 1)
            noise = sizes[self._columns] * self._next_noise(len(rows))
            self._ahead[:] = (rows.take(self._columns, axis=1) + noise)[::-1].tolist()
        self._used += 1
        return self._ahead.pop()

    def _next_noise(self, count: int) -> Floats:
        if self._used + count > len(self._noise):
            self._noise, self._used = np.concatenate([self._noise[self._used :], next(self._blocks)]), 0
        return self._noise[self._used : self._used + count]
