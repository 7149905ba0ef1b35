"""Steady when the change still to come, with its margin, has stayed within tolerance on every channel."""

import math

import numpy as np

from rigd.analysis.steady.change_to_come import FEWEST_CYCLES, ChangeToCome, assess
from rigd.analysis.steady.history import Flags, History
from rigd.analysis.steady.verdict import Verdict
from rigd.protocols.samples import Floats
from rigd.protocols.settings import SteadySettings

CONFIRM = 0.1
"""The share of the record for which a channel that is still moving must have been forecast within tolerance."""
ROUGH_CONFIRM = 0.2
"""The same for a rough one, which may be nearing a peak."""
QUIET_CONFIRM = 0.04
"""The same for a clean one that has stopped, whose bound noise can lower for a look or two."""
COUPLED_CONFIRM = 0.045
"""The same for a coupled channel, for which the mean of all stands guard."""
SECOND_THOUGHTS = 0.2
"""The share of the record that must pass after a channel with two modes first seems within tolerance, since the two
may only be cancelling."""
LOOK_NEAR, LOOK_FAR = 0.005, 0.06
"""The least and the greatest share of the record between looks."""
FAR = 4.0
"""Tolerances still to come at which looks are furthest apart. They close up as that falls to one."""
LOOK_AGAIN = 0.25
"""The share of the time left after which it looks again, when it only has to wait."""


class PredictiveDetector:
    """With coupled channels it watches their mean as one more, which shows a common drift that each alone hides."""

    def __init__(self, settings: SteadySettings, tolerances: Floats) -> None:
        self._settings, self._channels = settings, len(tolerances)
        self._history = History(tolerances, first_width(settings))
        self._with_mean = settings.coupled and len(tolerances) > 1
        self._tolerances = np.append(tolerances, 1.0) if self._with_mean else tolerances
        self._coupled = (np.arange(len(self._tolerances)) < self._channels) & self._with_mean
        self._earliest = max(settings.earliest, FEWEST_CYCLES * (settings.cycle or 0.0))
        self._next_look = max(self._earliest / 4, settings.cycle or 0.0)  # less than a cycle tells nothing
        self._within_since, self._first_within = np.full((2, len(self._tolerances)), np.inf)
        self._verdict = Verdict(False)

    def update(self, time: float, values: Floats) -> Verdict:
        if self._history.add(time, values) and (self._history.elapsed >= self._next_look or self._verdict.steady):
            self._verdict = self._look(self._history.elapsed)
        return self._verdict

    def _look(self, now: float) -> Verdict:
        self._next_look = now * (1 + LOOK_NEAR)
        bins, alive = self._history.bins(), self._history.alive()
        if self._with_mean and alive.any():
            bins, alive = bins.with_mean(alive, self._tolerances[:-1]), np.append(alive, True)
        to_come = assess(bins, self._tolerances, alive, self._coupled, self._settings) if alive.any() else None
        if to_come is None:
            self._within_since[:] = np.inf
            return Verdict(False)
        excess = np.where(alive, to_come.remaining / self._tolerances, -1.0)
        self._within_since = np.where(alive & (excess <= 1), np.minimum(self._within_since, now), np.inf)
        self._first_within = np.minimum(self._first_within, self._within_since)
        worst = int(excess[: self._channels].argmax())
        if not math.isfinite(excess.max()):
            return Verdict(False, channel=worst)
        left = self._ready(now, to_come, excess, alive) - now
        pause = LOOK_AGAIN * left if excess.max() <= 1 else LOOK_FAR * now * (excess.max() - 1) / (FAR - 1)
        self._next_look = max(self._next_look, now + min(pause, LOOK_FAR * now))
        return Verdict(bool(left == 0 and excess.max() <= 1), left, worst, float(to_come.remaining[worst]))

    def _ready(self, now: float, to_come: ChangeToCome, excess: Floats, alive: Flags) -> float:
        """When the last channel is expected to be steady; `now` if all are."""
        within = np.where(excess <= 1, self._within_since, now + to_come.time_constant * np.log(np.maximum(excess, 1)))
        confirm = np.where(self._coupled, COUPLED_CONFIRM, np.where(to_come.rough, ROUGH_CONFIRM, CONFIRM))
        stopped = np.where(to_come.rough | self._with_mean, 0.0, QUIET_CONFIRM)
        confirm = np.where(to_come.follows, 0.0, np.where(to_come.quiet & (excess <= 1), stopped, confirm))
        doubted = np.minimum(self._first_within, within) / (1 - SECOND_THOUGHTS)
        ready = np.maximum(within / (1 - confirm), np.where(to_come.has_two_modes, doubted, 0.0))
        return max(float(ready[alive].max()), to_come.earliest, self._earliest, now)


def first_width(settings: SteadySettings) -> float:
    """About a sixtieth of the earliest call. With a cycle it is the cycle times a power of two, as merging keeps it."""
    width = settings.earliest / 64
    if not settings.cycle:
        return width
    return float(settings.cycle * 2.0 ** max(round(math.log2(width / settings.cycle)), -5))
