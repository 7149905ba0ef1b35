"""Steady when the change still to come, with its margin, is within tolerance on every channel."""

import math

import numpy as np
from numpy.typing import NDArray

from rigd.analysis.steady.forecast import Forecast, forecast
from rigd.analysis.steady.history import Bins, History, spread
from rigd.analysis.steady.verdict import Verdict
from rigd.protocols.samples import Floats
from rigd.protocols.settings import SteadySettings

FITTED = 0.5
"""The share of the record, at its end, that is fitted. The rest holds delays and fast modes that no longer matter."""
HORIZON = 1.5
"""The longest time constant tried, in lengths of the record."""
CONFIRM = 0.08
"""The share of the record for which the forecast must have stayed within tolerance."""
MOVED = 2.0
"""Tolerances by which a channel must move to show how fast the rig is."""
REMEMBERED = 0.75
"""The share of the record in which an overshoot still counts."""
QUIET = 0.4
"""The share of the record for which a channel must stay within tolerance after an overshoot."""
FEWEST_CYCLES = 1.5
LOOK_NEAR, LOOK_FAR, FAR = 0.02, 0.08, 5.0
"""The share of the record between looks, and between those that find more than `FAR` tolerances to come."""


class PredictiveDetector:
    """Every span is a share of the time since the first sample, so one set of constants suits fast and slow rigs."""

    def __init__(self, settings: SteadySettings, tolerances: Floats) -> None:
        self._settings, self._tolerances = settings, tolerances
        self._earliest = max(settings.earliest, FEWEST_CYCLES * (settings.cycle or 0.0))
        self._history = History(tolerances, _first_width(settings))
        self._next_look = self._earliest / 4
        self._within_since: float | None = None
        self._verdict = Verdict(False)

    def update(self, time: float, values: Floats) -> Verdict:
        if self._history.add(time, values) and (self._history.elapsed >= self._next_look or self._verdict.steady):
            self._verdict = self._look(self._history.elapsed)
        return self._verdict

    def _look(self, now: float) -> Verdict:
        alive = self._history.alive()
        remaining, time_constants = self._remaining(self._history.bins(), alive)
        excess = np.where(alive, remaining / self._tolerances, -1.0)
        worst = int(excess.argmax())
        self._next_look = now * (1 + (LOOK_FAR if FAR < excess[worst] < math.inf else LOOK_NEAR))
        if not 0 <= excess[worst] <= 1:
            self._within_since = None
        elif self._within_since is None:
            self._within_since = now
        if not 0 <= excess[worst] < math.inf:
            return Verdict(False, channel=worst if alive.any() else None)
        within = self._within_since
        if within is None:
            within = now + float((time_constants * np.log(np.clip(excess, 1, 1e9))).max())
        left = max(within / (1 - CONFIRM), self._earliest, now) - now
        return Verdict(left == 0, left, worst, float(remaining[worst]))

    def _remaining(self, bins: Bins, alive: NDArray[np.bool_]) -> Forecast:
        per_cycle = bins.per_cycle(self._settings.cycle)
        smoothing = per_cycle * max(1, round(len(bins) / 20 / per_cycle))
        if len(bins) <= smoothing:
            return Forecast(np.full(len(alive), np.inf), np.zeros(len(alive)))
        horizon = HORIZON * self._history.elapsed
        fitted = max(math.ceil(FITTED * len(bins)), math.ceil(FEWEST_CYCLES * per_cycle))
        bound, time_constants = forecast(bins[-fitted:], per_cycle, horizon)
        levels = bins.running_mean(smoothing)
        if horizon < self._settings.slowest and not (alive & (spread(levels) > MOVED * self._tolerances)).any():
            bound = np.maximum(bound, forecast(bins, per_cycle, self._settings.slowest).bound)
        if not self._settings.cycle:
            bound = np.maximum(bound, bins[-math.ceil(len(bins) / 4) :].wander())
        lately = spread(levels[-math.ceil(QUIET * len(levels)) :])
        bound = np.where(_overshoot(levels) > self._tolerances, np.fmax(bound, lately), bound)
        return Forecast(bound, time_constants)


def _first_width(settings: SteadySettings) -> float:
    """About a sixtieth of the earliest call. With a cycle it is the cycle times a power of two, as merging keeps it."""
    width = settings.earliest / 64
    if not settings.cycle:
        return width
    return float(settings.cycle * 2.0 ** max(round(math.log2(width / settings.cycle)), -5))


def _overshoot(levels: Floats) -> Floats:
    """The height of each channel's largest peak or trough that is recent enough to count."""
    both = np.stack([levels, -levels], axis=1)
    before = np.fmin.accumulate(both)
    after = np.fmin.accumulate(both[::-1])[::-1]
    heights = (both - np.maximum(before, after))[-math.ceil(REMEMBERED * len(levels)) :]
    result: Floats = np.fmax.reduce(heights, axis=(0, 1))
    return result
