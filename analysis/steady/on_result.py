"""Steady when the change still to come in the results is small, over an average that is already in the record.

Near a point, each result is a weighted sum of the readings. What each reading has changed by lately is weighted alike,
and carried on for as long as such changes have been taking to die away. Every span is a share of the record.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rigd.analysis.steady.history import COUNT, TOTAL, Bins, History, ratio
from rigd.analysis.steady.predictive import first_width
from rigd.analysis.uncertainty.propagation import COVERAGE
from rigd.protocols.samples import Floats
from rigd.protocols.settings import SteadySettings

EDGES = (0.12, 0.2, 1 / 3)
"""The share of the record in each of two means whose difference is a reading's change: the first that noise allows."""
EARLIER = 0.15
"""How long ago the changes were taken that show how fast they die away."""
LEAST_TAU, MOST_TAU = 0.3, 1.5
"""The time constant's bounds. The lower allows for a slow tail that a quick beginning still hides."""
SIGMAS = 2.5
"""A change of fewer standard deviations is noise."""
GROSS = 0.5
"""Parts that cancel now need not do so later, so their root sum of squares counts too, with this weight."""
QUIETER = 0.25
"""Of the tolerance: the half-width to which an average brings the noise, if it can."""
SHORTEST_S, FEWEST_ROWS = 20.0, 12
"""Of an average."""
_NOISE = 2


class Outlook(NamedTuple):
    """For an average that ends now. The arrays are by result, as shares of its value."""

    span: float
    """How long the noise needs that average to be."""
    to_come: Floats
    """No less than the standard deviation that noise gives it, so a record too noisy to tell is not steady."""
    most: Floats
    """For a budget: with what cancels for now, and what noise may hide up to the tolerance."""
    noise: Floats
    """The half-width of that average."""
    allowed: Floats
    time_constant: Floats
    channels: Sequence[int]
    """The reading that moves each result most."""

    @property
    def worst(self) -> int:
        return int((self.to_come / self.allowed).argmax())

    @property
    def is_steady(self) -> bool:
        return bool((self.to_come <= self.allowed).all())

    @property
    def time_left(self) -> float:
        return float((self.time_constant * np.log(np.maximum(self.to_come / self.allowed, 1))).max())


class ResultRecord:
    """One transient of all the readings. A lone reading that is far beyond its channel's `tolerances` is left out.

    `lag` is the time constant that the rig is known or taken to have, however quick the readings seem.
    """

    def __init__(self, settings: SteadySettings, tolerances: Floats, lag: float) -> None:
        self._settings, self._history, self._lag = settings, History(tolerances, first_width(settings)), lag
        self.add = self._history.add

    @property
    def elapsed(self) -> float:
        return self._history.elapsed

    def final(self) -> Floats:
        """Where each reading is heading, as far as the record shows; NaN if it has none lately."""
        bins = self._history.bins()
        edge, lag = self._spans(bins, EDGES[0])
        level = _mean(bins[-lag:])[0]
        if len(bins) < edge + lag:
            return level
        change, rows = _change(bins, edge, lag)
        noise = np.sqrt(ratio(_white(bins), rows))
        ahead = _ahead(lag, edge, lag, np.array(self._least_tau(bins) / bins.width))
        result: Floats = level + _clear(_or_zero(change), noise) * ahead
        return result

    def outlook(self, slopes: Floats, tolerance: float, span: float | None = None) -> Outlook | None:
        """`slopes` is results × channels. None while the record is too short, or lacks a reading that is needed."""
        bins, settings = self._history.bins(), self._settings
        length, variances = len(bins) * bins.width, slopes**2 * _white(bins)
        period = length / max(bins.clock[:, 0].sum(), 1.0)
        scatter = COVERAGE * np.sqrt(variances.sum(axis=1) * period)  # the half-width of one second's mean
        needed = max((scatter.max() / (QUIETER * tolerance)) ** 2, SHORTEST_S, FEWEST_ROWS * period)
        span = span or settings.whole_cycles(min(float(needed), settings.average))
        if span > length or (found := self._forecast(bins, EDGES[0], slopes, variances, span)) is None:
            return None
        allowed = np.maximum(tolerance, half_width := scatter / math.sqrt(span))
        for share in EDGES[1:]:
            is_blurred = found[_NOISE] > allowed
            if is_blurred.any() and (wider := self._forecast(bins, share, slopes, variances, span)) is not None:
                found = np.where(is_blurred, wider, found)
        net, gross, noise, tau, channels = found
        most = np.hypot(np.maximum(net, gross), np.minimum(COVERAGE * noise, tolerance))
        to_come = np.maximum.reduce([net, GROSS * gross, noise])
        return Outlook(span, to_come, most, half_width, allowed, tau, channels.astype(int).tolist())

    def _forecast(self, bins: Bins, share: float, slopes: Floats, variances: Floats, span: float) -> Floats | None:
        """To come in each result: its parts summed, their root sum of squares, noise. Then τ and the top channel."""
        (edge, lag), earlier = self._spans(bins, share), max(round(EARLIER * len(bins)), 1)
        if len(bins) < edge + lag:
            return None
        change, rows = _change(bins, edge, lag)
        if np.isnan(change[slopes.any(axis=0)]).any():
            return None
        parts, noises = slopes * _or_zero(change), np.sqrt(variances * ratio(np.ones(len(rows)), rows))
        clear, noise = _clear(parts, noises), _norms(noises)
        net = clear.sum(axis=1) + _clear((parts - clear).sum(axis=1), noise)  # many small parts may share a drift
        tau = least = np.full(len(slopes), self._least_tau(bins))
        if len(bins) >= edge + lag + earlier:
            before = slopes * _or_zero(_change(bins[:-earlier], edge, lag)[0])
            slowest = max(MOST_TAU * len(bins) * bins.width, self._settings.slowest)
            tau = np.minimum(np.maximum(_decay_time(clear, net, before, earlier * bins.width), least), slowest)
        ahead, soonest = _ahead(span / bins.width, edge, lag, np.array([tau, least]) / bins.width)
        gross = _norms(clear)
        return np.array([np.abs(net) * ahead, gross * ahead, noise * soonest, tau, np.abs(parts).argmax(axis=1)])

    def _spans(self, bins: Bins, share: float) -> tuple[int, int]:
        """In bins: each of the two means, and the whole cycles between them."""
        edge, per_cycle = max(round(share * len(bins)), 1), bins.per_cycle(self._settings.cycle)
        return edge, per_cycle * math.ceil(edge / per_cycle)

    def _least_tau(self, bins: Bins) -> float:
        length = len(bins) * bins.width
        return max(LEAST_TAU * length, min(self._lag, length))


def _white(bins: Bins) -> Floats:
    """From the end of the record, where the readings move least."""
    return bins[-math.ceil(len(bins) / 4) :].white_variance()


def _or_zero(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0.0, values)


def _norms(rows: Floats) -> Floats:
    result: Floats = np.sqrt((rows * rows).sum(axis=1))
    return result


def _clear(changes: Floats, noises: Floats) -> Floats:
    """Nothing of a change that noise could give, and nearly all of a far larger one."""
    result: Floats = changes * np.maximum(1 - ratio((SIGMAS * noises) ** 2, changes**2, 1.0), 0.0)
    return result


def _mean(bins: Bins) -> tuple[Floats, Floats]:
    sums = bins.sums[:, : TOTAL + 1].sum(axis=0)
    return ratio(sums[TOTAL], sums[COUNT], np.nan), sums[COUNT]


def _change(bins: Bins, edge: int, lag: int) -> tuple[Floats, Floats]:
    """The last mean less that `lag` bins before, in which a cycle cancels; and the readings that it is as good as."""
    (now, late), (then, early) = _mean(bins[-edge:]), _mean(bins[-edge - lag : -lag])
    return now - then, ratio(late * early, late + early)


def _decay_time(clear: Floats, net: Floats, before: Floats, between: float) -> Floats:
    """From the share that is left of the changes of `between` seconds ago. Noise leaves none, and a ramp all."""
    shared, then = net - clear.sum(axis=1), before * (clear != 0)
    shared_then = (before - then).sum(axis=1) * (shared != 0)
    left = ratio((clear * then).sum(axis=1) + shared * shared_then, (then * then).sum(axis=1) + shared_then**2)
    result: Floats = -between / np.log(np.minimum(np.maximum(left, 1e-9), 1 - 1e-9))
    return result


def _ahead(span: float, edge: float, lag: float, tau: Floats) -> Floats:
    """For a decay exp(−t/τ): how far the mean of the last `span` is from the end, over the change across `lag`."""
    result: Floats = np.expm1(span / tau) / span / (np.expm1(edge / tau) / edge * np.expm1(lag / tau))
    return result
