"""The change still to come, from a fit of y = level + a exp(−(t − now)/τ) to a run of bins.

The level may take any shape that repeats with the cycle. The data and the model are both reduced to their slowest
cosines, and what the fit leaves in those measures the noise at the time scales that matter, however it is correlated
(Müller, "HAC Corrections for Strongly Autocorrelated Time Series"). The bound is the largest |a| that any τ allows
within the profile-likelihood interval.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rigd.analysis.steady.history import COUNT, TOTAL, Bins, ratio
from rigd.protocols.samples import Floats

COSINES = 8
FEWEST = 5
"""Independent cosines below which nothing is forecast."""
SIGMAS = 2.5
_GRID = np.linspace(0.0, 1.0, 40)
_ORDERS = np.pi * np.arange(1, COSINES + 1)


class Forecast(NamedTuple):
    """By channel."""

    bound: Floats
    """The most that may remain; infinite where there are too few readings."""
    time_constant: Floats


def forecast(bins: Bins, per_cycle: int, slowest: float) -> Forecast:
    """Fits time constants from a tenth of the bins' span up to `slowest`."""
    counts = bins.sums[:, COUNT]
    means = ratio(bins.sums[:, TOTAL], counts)
    rows = bins.clock[:, 0]
    times = ratio(bins.clock[:, 1], rows)
    white = bins.white_variance()
    result = Forecast(np.full(len(white), np.inf), np.full(len(white), slowest))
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
        bound, best = _profile(projection @ (levels - levels[-1]), projection @ np.exp(ages[:, None] / taus), floor)
        result.bound[channels], result.time_constant[channels] = bound, taus[best]
    return result


def _alike(filled: NDArray[np.bool_]) -> list[tuple[NDArray[np.intp], list[int] | slice]]:
    """Groups the channels that have readings in the same bins, as (bins, channels)."""
    if (filled == filled[:, :1]).all():
        return [(np.flatnonzero(filled[:, 0]), slice(None))]
    groups: dict[bytes, list[int]] = {}
    for channel, pattern in enumerate(filled.T):
        groups.setdefault(pattern.tobytes(), []).append(channel)
    return [(np.flatnonzero(filled[:, channels[0]]), channels) for channels in groups.values()]


def _projection(index: NDArray[np.intp], rows: Floats, per_cycle: int) -> Floats:
    """The matrix that takes bin means to slow components, each with the noise of one reading and none of the cycle."""
    cosines = np.cos(((np.arange(len(index)) + 0.5) / len(index))[:, None] * _ORDERS)
    phase = index % per_cycle
    members = (phase == np.arange(per_cycle)[:, None]) * rows
    cosines -= (members @ cosines)[phase] / members.sum(axis=1)[phase, None]
    weighted = cosines.T * rows
    sizes, directions = np.linalg.eigh(weighted @ cosines)
    kept = sizes > 1e-7 * rows.sum()
    result: Floats = (directions[:, kept] / np.sqrt(sizes[kept])).T @ weighted
    return result


def _profile(data: Floats, decays: Floats, floor: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """The bound on the amplitude, and the index of the decay that fits best, for each column of `data`."""
    norms = np.sqrt((decays * decays).sum(axis=0))[:, None]
    explained = np.abs(decays.T @ data) / norms
    most = explained.max(axis=0)
    misfit = ((data * data).sum(axis=0) - most * most) / (len(data) - 2)
    slack = SIGMAS**2 * np.maximum(misfit, floor) - (most * most - explained * explained)
    bounds = np.where(slack >= 0, explained + np.sqrt(np.abs(slack)), 0.0) / norms
    return bounds.max(axis=0), explained.argmax(axis=0)
