"""What the record so far says is still to come on each channel.

Every span is a share of the record, so one set of constants serves fast and slow rigs.
"""

import math
from typing import NamedTuple

import numpy as np

from rigd.analysis.steady.extrapolation import extrapolate
from rigd.analysis.steady.history import Bins, Flags, ratio, spread
from rigd.analysis.steady.second_mode import second_mode
from rigd.protocols.samples import Floats
from rigd.protocols.settings import SteadySettings

FITTED = 0.5
"""The share that is fitted. The record before it holds delays and fast modes that no longer matter."""
FEWEST_CYCLES = 1.5
"""To be fitted: only a phase that has been seen twice shows a change."""
HORIZON = 1.5
"""The longest time constant that is tried."""
SMOOTHED = 0.1
"""The share over which readings are averaged into levels."""
QUIET = 0.45
"""The share of the levels that shows how a channel has moved lately."""
ROUGH_CAP = 2.0
"""A fit to rough readings can mistake a bump for a trend, so it may forecast only this many times that movement."""
HIDDEN = 1.25
"""Multiplies the bound on a clean decay, for a slower mode that it still hides. Coupled channels have none."""
ROUGH_WAIT = 2.0
"""Multiplies `earliest` unless the whole record is one clean decay on every channel."""
PEAKING = 2.5
"""How many times the whole move a fit may claim, as it does after a delay, before it is taken for a peak."""
REMEMBERED = 0.75
"""The share in which an overshoot still counts."""
NEAR = 2.0
"""Tolerances still to come above which no second mode is sought, to save time."""
UNDELAYED = 0.85
"""The share that must be one decay for the fit to be trusted. What comes before may be a delay, which does no harm."""
MIXED = 4.0
"""How many times the variance of the noise one decay must leave there, for a rough channel to have another mode."""
SLOPE_REACH = 0.5
"""The share for which the present slope is then carried on, since the fit's time constant may be the faster one's."""
TURNING = 2 / 3
"""The share in which a drift is sought beneath the decay. At a peak the two cancel, so that no slope shows."""
DRIFT_REACH = 0.7
"""The share for which that drift is carried on."""
DRIFT_CAP = 4.0
"""It may forecast this many times the late movement, so that a bend which is long past does not count."""
DRIFTING = 2.0
"""The whole record has a drift if one decay leaves this many times the variance that a decay and a drift do."""
EXPLAINED = 16.0
"""If those two leave less than this many times the noise's, the drift is carried on to the `HORIZON`, however flat the
record is just now."""
MOVED = 2.0
"""Tolerances by which a channel must move to show how fast the rig is."""
FOLLOWER = 0.15
"""A coupled channel follows the rest if it has moved by less than this share of the largest move."""
FOLLOWER_REACH = 1 / 7
"""A follower's time constant is at most this, since the others take five to seven of theirs to settle."""


class ChangeToCome(NamedTuple):
    """By channel."""

    remaining: Floats
    """The most that is still to come; infinite where there are too few readings to tell."""
    time_constant: Floats
    rough: Flags
    """It holds more than a decay and uncorrelated noise."""
    quiet: Flags
    """It has lately stayed within tolerance."""
    follows: Flags
    has_two_modes: Flags
    """It is more than one decay, and has not levelled off after an overshoot. Coupled channels are not asked."""
    earliest: float
    """The first time at which the record may be declared steady."""


def assess(
    bins: Bins, tolerances: Floats, alive: Flags, coupled: Flags, settings: SteadySettings
) -> ChangeToCome | None:
    """None until the record is longer than a cycle. If any channels are `coupled`, all are but the last, their mean."""
    per_cycle = bins.per_cycle(settings.cycle)
    smoothing = per_cycle * max(1, round(SMOOTHED * len(bins) / per_cycle))
    if len(bins) <= smoothing:
        return None
    length = len(bins) * bins.width
    levels = bins.running_mean(smoothing)
    moved = _travel(levels, tolerances, alive)
    travel = _travel(bins.running_mean(math.ceil(len(bins) / 16)), tolerances, alive)  # a cycle mean blurs the start
    apart = not coupled.any()
    follows = coupled & ((travel < FOLLOWER * travel.max()) | (moved < MOVED))

    fitted = _last(bins, FITTED, per_cycle)
    fit = extrapolate(fitted, per_cycle, HORIZON * length, np.where(follows, FOLLOWER_REACH * length, np.inf))
    rough = _rough(fit.roughness, tolerances)
    lately = _movement(levels[-max(math.ceil(QUIET * len(levels)), per_cycle) :])
    margin = np.where((moved >= MOVED) & apart, HIDDEN, 1.0)
    bound = np.where(rough, np.minimum(fit.bound, ROUGH_CAP * lately), margin * fit.bound)

    if moved.max() < MOVED and HORIZON * length < settings.slowest:
        bound = np.maximum(bound, extrapolate(bins, per_cycle, settings.slowest).bound)
    if not settings.cycle:
        bound = np.maximum(bound, bins[-math.ceil(len(bins) / 4) :].wander())
    overshot = _overshoot(levels) > tolerances
    # Run backwards, a true decay accounts for the whole move. One that claims far more is slowing towards a peak.
    # A wave down a tube has that shape too, and many modes, so coupled channels are asked about neither.
    peaking = apart and lately * np.exp(np.minimum(length / 2 / fit.time_constant, 50)) > PEAKING * spread(levels)
    bound = np.where(peaking | overshot, np.maximum(bound, lately), bound)

    young, has_two_modes = length < ROUGH_WAIT * settings.earliest, np.zeros(len(bound), dtype=bool)
    if (bound <= NEAR * tolerances)[alive].all():
        asked = slice(None) if apart else slice(-1, None)  # of coupled channels, their mean
        late = second_mode(_last(bins, TURNING, per_cycle).of(asked), per_cycle, HORIZON * length)
        drift = np.minimum(DRIFT_REACH * length * late.drift, DRIFT_CAP * lately[asked])
        # The way back from an overshoot levels off as a trough would. There the wait for quiet stands guard instead.
        bound[asked] = np.where(overshot[asked], bound[asked], np.fmax(bound[asked], drift))
        if apart or young:
            whole = second_mode(bins, per_cycle, HORIZON * length)
            young = young and bool(_rough(whole.roughness, tolerances)[alive].any())
        if apart:
            most = second_mode(_last(bins, UNDELAYED, per_cycle), per_cycle, HORIZON * length)
            mixed = _rough(most.roughness, tolerances) & (most.misfit > MIXED * late.noise)
            slope = len(bins) * _slope(levels, smoothing)
            bound = np.where(mixed, np.fmax(bound, SLOPE_REACH * slope), bound)
            drifts = (whole.drift > 0) & (whole.misfit > DRIFTING * whole.noise)
            explained = whole.noise < EXPLAINED * np.maximum(late.noise, bins[len(bins) // 2 :].white_variance())
            bound = np.where(drifts & explained, np.fmax(bound, HORIZON * length * whole.drift), bound)
            has_two_modes = (mixed | drifts) & (~overshot | (HORIZON * slope > tolerances))
    earliest = ROUGH_WAIT * settings.earliest if young else settings.earliest
    return ChangeToCome(bound, fit.time_constant, rough, lately <= tolerances, follows, has_two_modes, earliest)


def _last(bins: Bins, share: float, per_cycle: int) -> Bins:
    return bins[-math.ceil(max(share * len(bins), FEWEST_CYCLES * per_cycle)) :]


def _rough(roughness: Floats, tolerances: Floats) -> Flags:
    return roughness > (tolerances / 10) ** 2


def _slope(levels: Floats, smoothing: int) -> Floats:
    """The size of each channel's change a bin, between its last two levels that share no readings; NaN in a gap."""
    span = min(smoothing, len(levels) - 1)
    result: Floats = np.abs(levels[-1] - levels[-1 - span]) / span
    return result


def _travel(levels: Floats, tolerances: Floats, alive: Flags) -> Floats:
    """The range of each live channel, in tolerances."""
    return np.where(alive, np.fmax(spread(levels) / tolerances, 0), 0.0)


def _movement(levels: Floats) -> Floats:
    """The range of each channel, scaled up for the share of it that gaps hide."""
    return ratio(spread(levels), np.isfinite(levels).mean(axis=0), np.inf)


def _overshoot(levels: Floats) -> Floats:
    """The height of each channel's largest peak or trough that is recent enough to count."""
    both, recent = np.concatenate([levels, -levels], axis=1), math.ceil(REMEMBERED * len(levels))
    before, late = np.fmin.accumulate(both)[-recent:], both[-recent:]
    heights = np.fmax.reduce(late - np.maximum(before, np.fmin.accumulate(late[::-1])[::-1]))
    result: Floats = np.fmax.reduce(heights.reshape(2, -1))
    return result
