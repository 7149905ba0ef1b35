"""The two plain rules: a quiet window, and a fixed dwell."""

import math

import numpy as np

from rigd.analysis.steady.history import SILENCE, History, spread
from rigd.analysis.steady.verdict import Verdict
from rigd.protocols.samples import Floats
from rigd.protocols.settings import SteadySettings

BINS = 30
"""To a window."""


class WindowDetector:
    """Steady when each channel's running mean has stayed in a band one tolerance wide for `window`.

    The mean is over a cycle, or else over a tenth of the window.
    """

    def __init__(self, settings: SteadySettings, tolerances: Floats) -> None:
        span = settings.cycle or settings.window / 10
        self._smoothing = min(math.ceil(span / settings.window * BINS - 1e-9), BINS)
        width = span / self._smoothing
        self._length = round(settings.window / width) + (self._smoothing if settings.cycle else 0)
        self._duration = self._length * width
        self._tolerances = tolerances
        self._history = History(tolerances, width, capacity=2 * self._length, sliding=True)
        self._verdict = Verdict(False)

    def update(self, time: float, values: Floats) -> Verdict:
        if self._history.add(time, values):
            self._verdict = self._look()
        return self._verdict

    def _look(self) -> Verdict:
        bins, alive = self._history.bins(), self._history.alive()
        if len(bins) < self._length:
            return Verdict(False, max(self._duration - self._history.elapsed, 0.0))
        if not alive.any():
            return Verdict(False)
        levels = bins[-self._length :].running_mean(self._smoothing)
        third = math.ceil(len(levels) / 3)
        spanned = np.isfinite(levels[:third]).any(axis=0) & np.isfinite(levels[-third:]).any(axis=0)
        change = np.where(spanned, spread(levels), np.inf)
        worst = int(np.where(alive, change / self._tolerances, -1.0).argmax())
        steady = bool(change[worst] <= self._tolerances[worst])
        return Verdict(
            steady, 0.0 if steady else None, worst, float(change[worst]) if math.isfinite(change[worst]) else None
        )


class DwellDetector:
    """Steady once `dwell` has passed, provided that readings are coming in."""

    def __init__(self, settings: SteadySettings) -> None:
        self._dwell = settings.dwell
        self._start = math.nan
        self._heard = -math.inf

    def update(self, time: float, values: Floats) -> Verdict:
        if not math.isfinite(time):
            return Verdict(False)
        if math.isnan(self._start):
            self._start = time
        if np.isfinite(values).any():
            self._heard = time
        if time - self._heard > SILENCE:
            return Verdict(False)
        left = max(self._start + self._dwell - time, 0.0)
        return Verdict(left == 0, left)
