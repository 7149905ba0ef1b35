"""Steady when the change still to come, with its margin, is within tolerance on every channel."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rigd.analysis.steady.forecast import forecast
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
QUIET = 0.45
"""The share of the record for which a channel must stay within tolerance after an overshoot."""
ROUGH_WAIT = 2.0
"""Multiplies `earliest` while the readings hold more than a decay and uncorrelated noise."""
ROUGH_CONFIRM = 0.2
TURN = 1.0
FEWEST_CYCLES = 1.5
LOOK_NEAR, LOOK_FAR, FAR = 0.02, 0.08, 5.0
"""The share of the record between looks, and between those that find more than `FAR` tolerances to come."""


SMOOTHED = 0.1
CAP = 1.5


class Outlook(NamedTuple):
    """By channel."""

    remaining: Floats
    time_constant: Floats
    rough: NDArray[np.bool_]
    """It holds more than a decay and uncorrelated noise."""
    quiet: NDArray[np.bool_]
    """It has stayed within tolerance for the last `QUIET` of the record."""
    overshot: NDArray[np.bool_]


class PredictiveDetector:
    """Every span is a share of the time since the first sample, so one set of constants suits fast and slow rigs."""

    def __init__(self, settings: SteadySettings, tolerances: Floats) -> None:
        self._settings, self._tolerances = settings, tolerances
        self._earliest = max(settings.earliest, FEWEST_CYCLES * (settings.cycle or 0.0))
        self._history = History(tolerances, _first_width(settings))
        self._next_look = self._earliest / 4
        self._within_since = np.full(len(tolerances), np.inf)
        self._verdict = Verdict(False)

    def update(self, time: float, values: Floats) -> Verdict:
        if self._history.add(time, values) and (self._history.elapsed >= self._next_look or self._verdict.steady):
            self._verdict = self._look(self._history.elapsed)
        return self._verdict

    def _look(self, now: float) -> Verdict:
        self._next_look = now * (1 + LOOK_NEAR)
        alive = self._history.alive()
        if not alive.any() or (outlook := self._outlook(self._history.bins(), alive)) is None:
            self._within_since[:] = np.inf
            return Verdict(False)
        excess = np.where(alive, outlook.remaining / self._tolerances, -1.0)
        self._within_since = np.where(alive & (excess <= 1), np.minimum(self._within_since, now), np.inf)
        worst = int(excess.argmax())
        if excess[worst] == math.inf:
            return Verdict(False, channel=worst)
        if excess[worst] > FAR:
            self._next_look = now * (1 + LOOK_FAR)
        left = self._ready(now, outlook, excess, alive) - now
        return Verdict(left == 0, left, worst, float(outlook.remaining[worst]))

    def _ready(self, now: float, outlook: Outlook, excess: Floats, alive: NDArray[np.bool_]) -> float:
        """When the last channel is expected to be steady; `now` if all are."""
        expected = now + outlook.time_constant * np.log(np.maximum(excess, 1))
        within = np.where(excess <= 1, self._within_since, expected)
        confirm = np.where(outlook.quiet & (excess <= 1), 0.0, np.where(outlook.rough, ROUGH_CONFIRM, CONFIRM))
        earliest = ROUGH_WAIT * self._settings.earliest if outlook.rough[alive].any() else 0.0
        return max(float((within / (1 - confirm))[alive].max()), earliest, self._earliest, now)

    def _outlook(self, bins: Bins, alive: NDArray[np.bool_]) -> Outlook | None:
        settings, tolerances = self._settings, self._tolerances
        per_cycle = bins.per_cycle(settings.cycle)
        smoothing = per_cycle * max(1, round(SMOOTHED * len(bins) / per_cycle))
        fitted = max(math.ceil(FITTED * len(bins)), math.ceil(FEWEST_CYCLES * per_cycle))
        if len(bins) <= smoothing:
            return None
        horizon = HORIZON * self._history.elapsed
        bound, time_constant, roughness = forecast(bins[-fitted:], per_cycle, horizon)
        rough = roughness > (tolerances / 100) ** 2
        levels = bins.running_mean(smoothing)
        lately = spread(levels[-max(math.ceil(QUIET * len(levels)), per_cycle) :])
        bound = np.where(rough, np.fmin(bound, CAP * lately), bound)
        if horizon < settings.slowest and not (spread(levels) > MOVED * tolerances)[alive].any():
            bound = np.maximum(bound, forecast(bins, per_cycle, settings.slowest).bound)
        if not settings.cycle:
            bound = np.maximum(bound, bins[-math.ceil(len(bins) / 4) :].wander())
        overshot = _overshoot(levels) > TURN * tolerances
        bound = np.where(overshot, np.fmax(bound, lately), bound)
        return Outlook(bound, time_constant, rough, lately <= tolerances, overshot)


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
