"""Chooses a detector, and replays a log through it."""

import numpy as np
from numpy.typing import ArrayLike

from rigd.analysis.steady.inputs import as_log, as_tolerances
from rigd.analysis.steady.predictive import PredictiveDetector
from rigd.analysis.steady.rules import DwellDetector, WindowDetector
from rigd.analysis.steady.verdict import Detector
from rigd.protocols.settings import SteadySettings

DEFAULTS = SteadySettings()


def make_detector(settings: SteadySettings, tolerances: ArrayLike) -> Detector:
    """A detector for one transient, with a tolerance for each channel in that channel's own unit."""
    checked = as_tolerances(tolerances)
    if settings.method == "dwell":
        return DwellDetector(settings)
    if settings.method == "window":
        return WindowDetector(settings, checked)
    return PredictiveDetector(settings, checked)


def steady_at(
    times: ArrayLike, values: ArrayLike, tolerance: ArrayLike, settings: SteadySettings = DEFAULTS
) -> float | None:
    """Seconds from the first row at which the live detector first declares a log steady, or None if it never does.

    `values` is one channel, or rows × channels. `tolerance` is one number, or one for each channel.
    """
    clock, table = as_log(times, values)
    detector = make_detector(settings, as_tolerances(tolerance, table.shape[1]))
    for time, row in zip(clock.tolist(), table, strict=True):
        if detector.update(time, row).steady:
            return float(time - clock[np.isfinite(clock)][0])
    return None
