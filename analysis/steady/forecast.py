"""The change still to come, from a fit of y = level + a exp(−(t − now)/τ) to a run of bins.

The level may take any shape that repeats with the cycle. The data and the model are both reduced to their slowest
cosines, and what the fit leaves in those measures the noise at the time scales that matter, however it is correlated
(Müller, "HAC Corrections for Strongly Autocorrelated Time Series"). The bound is the largest |a| that any τ allows
within the profile-likelihood interval.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rigd.analysis.steady.history import COUNT, TOTAL, Bins, ratio
from rigd.protocols.samples import Floats

COSINES = 8
FEWEST = 5
"""Independent cosines below which nothing is forecast."""
SIGMAS = 2.5
CHANCE = 4.0
"""Uncorrelated noise leaves this many times its variance in one fit out of 2,000."""
_GRID = np.linspace(0.0, 1.0, 40)
_ORDERS = np.pi * np.arange(1, COSINES + 1)


class Forecast(NamedTuple):
    """By channel."""

    bound: Floats
    """The most that may remain; infinite where there are too few readings."""
    time_constant: Floats
    roughness: Floats
    """The variance that the fit leaves beyond what uncorrelated noise could: zero for a clean exponential."""


def forecast(bins: Bins, per_cycle: int, slowest: float) -> Forecast:
    """Fits time constants from a tenth of the bins' span up to `slowest`."""
    counts = bins.sums[:, COUNT]
    means = ratio(bins.sums[:, TOTAL], counts)
    rows = bins.clock[:, 0]
    times = ratio(bins.clock[:, 1], rows)
    white = bins.white_variance()
    result = Forecast(np.full(len(white), np.inf), np.full(len(white), slowest), np.zeros(len(white)))
    for filled, channels in _alike(counts > 0):
        if len(filled) <= FEWEST:
            continue
        projection = _projection(filled, rows[filled], per_cycle)
        if len(projection) < FEWEST:
            continue
        ages = times[filled[-1]] + bins.width / 2 - times[filled]
        fastest = min(ages[0] / 10, slowest)
        taus = fastest * (slowest / fastest) ** _GRID
        levels = means[filled][:, channels]
        floor = white[channels] * rows[filled].sum() / counts[:, channels].sum(axis=0)
        data, decays = projection @ (levels - levels[-1]), projection @ np.exp(ages[:, None] / taus)
        bound, best, misfit = _profile(data, decays, floor, SIGMAS**2 * taus / slowest)
        result.bound[channels], result.time_constant[channels] = bound, taus[best]
        result.roughness[channels] = np.maximum(misfit - CHANCE * floor, 0)
    return result


def _alike(filled: NDArray[np.bool_]) -> list[tuple[NDArray[np.intp], list[int] | slice]]:
    """Groups the channels that have readings in the same bins, as (bins, channels)."""
    if (filled == filled[:, :1]).all():
        return [(np.flatnonzero(filled[:, 0]), slice(None))]
    groups: dict[bytes, list[int]] = {}
    for channel, pattern in enumerate(filled.T):
        groups.setdefault(pattern.tobytes(), []).append(channel)
    return [(np.flatnonzero(filled[:, channels[0]]), channels) for channels in groups.values()]


@lru_cache(maxsize=512)
def _cosines(length: int, per_cycle: int) -> Floats:
    """Weights on bins that amount to cosines on their running cycle mean, which damps a cycle that is off its period."""
    means = max(length - per_cycle + 1, 1)
    cosines = np.cos(((np.arange(means) + 0.5) / means)[:, None] * _ORDERS)
    lag = np.arange(length)[:, None] - np.arange(means)
    result: Floats = ((lag >= 0) & (lag < per_cycle)) @ cosines / per_cycle
    return result


def _projection(index: NDArray[np.intp], rows: Floats, per_cycle: int) -> Floats:
    """The matrix that takes bin means to slow components, each with the noise of one reading and none of the cycle."""
    phase = index % per_cycle
    members = (phase == np.arange(per_cycle)[:, None]) * rows
    cosines = _cosines(len(index), per_cycle)
    cosines = cosines - (members @ cosines)[phase] / members.sum(axis=1)[phase, None]
    weighted = cosines.T * rows
    sizes, directions = np.linalg.eigh(weighted @ cosines)
    kept = sizes > 1e-7 * rows.sum()
    result: Floats = (directions[:, kept] / np.sqrt(sizes[kept])).T @ weighted
    return result


def _profile(data: Floats, decays: Floats, floor: Floats, penalty: Floats) -> tuple[Floats, NDArray[np.intp], Floats]:
    """For each column of `data`: the bound on the amplitude, the decay that fits best, and the variance it leaves."""
    norms = np.sqrt((decays * decays).sum(axis=0))[:, None]
    explained = np.abs(decays.T @ data) / norms
    most = explained.max(axis=0)
    misfit = ((data * data).sum(axis=0) - most * most) / (len(data) - 2)
    variance = np.maximum(misfit, floor)
    merit = explained * explained - penalty[:, None] * variance
    slack = SIGMAS**2 * variance - (merit.max(axis=0) - merit)
    bounds = np.where(slack >= 0, explained + np.sqrt(np.abs(slack)), 0.0) / norms
    return bounds.max(axis=0), merit.argmax(axis=0), misfit
