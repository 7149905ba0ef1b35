"""Turns a window of samples into a steady point. A bad reading is never in an average, and no reading twice."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import compress

import numpy as np

from rigd.analysis.floating import SPAN_S, floating_couples
from rigd.analysis.steady import average
from rigd.analysis.steady.history import alike, ratio
from rigd.daemon.control.steps import Steps
from rigd.daemon.store.records import Zero
from rigd.protocols.results import Checks, SteadyPoint
from rigd.protocols.rig import Rig
from rigd.protocols.samples import Floats, Quality, Sample

_DRIFT_TOLERANCES, _SKEW = 3.0, 1 / 6
_ALIKE = 3.5
"""Standard errors of one mean: 2.5 of the difference between two."""
_FLOATING_ROWS = 132


class Window:
    """The raw means of the channels that can be trusted over these samples."""

    def __init__(self, rig: Rig, samples: Sequence[Sample], cycle: float | None) -> None:
        self._rig = rig
        quality = np.array([sample.quality for sample in samples])
        good = quality == Quality.OK
        # A couple fails through its filter, so the good-looking readings just before a fault are suspect too.
        usable = (quality < Quality.FROZEN).all(axis=0) & (good.mean(axis=0) >= 0.5)
        counted = good & usable
        for row, sample in enumerate(samples):
            if row and sample.repeated is not None:
                counted[row] &= ~(sample.repeated & good[row - 1])
        self._values: Floats = np.where(counted, [sample.raw for sample in samples], np.nan)
        found = average(np.array([sample.time for sample in samples]), self._values, cycle=cycle)
        self._columns = {rig.channels[i].name: i for i in np.flatnonzero(usable).tolist()}
        means, errors = found.mean.tolist(), found.error.tolist()
        self.means = {name: means[i] for name, i in self._columns.items()}
        self.errors = {name: errors[i] for name, i in self._columns.items() if math.isfinite(errors[i])}
        self.lost = [c.name for c in compress(rig.channels, (good.any(axis=0) & ~usable).tolist()) if c.device]
        """The channels that are left out, though they read well for a part of it."""
        self.has_gaps = not good[:, usable].all()

    def lengthen(self, names: Sequence[str], earlier: Floats) -> None:
        """Takes in the means of the spans before it (spans × names), for as far back as only noise parts them."""
        for name, means in zip(names, earlier.T, strict=True):
            if name in self.errors:
                own = self.means[name]
                is_alike = np.logical_and.accumulate(np.abs(means - own) <= _ALIKE * self.errors[name])
                self.means[name] = float(np.mean([own, *means[is_alike]]))

    def _good(self, name: str) -> Floats:
        column = self._values[:, self._columns[name]]
        return column[~np.isnan(column)]

    def is_flat(self, name: str) -> bool:
        """Whether it never moved by one count; or stuck for a while, though it otherwise moves at each sample."""
        if name not in self._columns or len(values := self._good(name)) < 10:
            return False
        runs = np.diff(np.flatnonzero(np.concatenate([[1], np.diff(values), [1]])))
        longest, rest = int(runs.max()), len(values) - int(runs.max())
        return not rest or (longest >= max(10, len(values) / 4) and len(runs) - 1 >= max(3, 0.9 * rest))

    def drift(self) -> float:
        """How far the upper quartile of the wall couples moved from the window's start to its end, in K."""
        ends = ((walls, max(1, len(walls) // 20)) for walls in self._walls)
        return _upper_quartile((walls[-end:] - walls[:end]).sum(axis=0) / end for walls, end in ends)

    def skew(self) -> float:
        """How far the upper quartile of their means are from their medians: a brief upset, but no even swing, in K."""
        return _upper_quartile(walls.mean(axis=0) - np.median(walls, axis=0) for walls in self._walls)

    @cached_property
    def _walls(self) -> list[Floats]:
        """The wall couples' good readings, as rows × couples for each group that has the same gaps."""
        columns = [i for i in self._columns.values() if self._rig.channels[i].position is not None]
        values = self._values[:, columns]
        return [values[rows][:, couples] for rows, couples in alike(~np.isnan(values))] if columns else []


def _upper_quartile(groups: Iterable[Floats]) -> float:
    """Of their sizes."""
    return float(np.quantile(np.abs(np.concatenate(known)), 0.75)) if (known := list(groups)) else 0.0


class Recent:
    """Some channels' readings over the last two spans."""

    def __init__(self, columns: Sequence[int], span: float) -> None:
        self._columns, self._span = np.array(columns, dtype=int), span
        self._rows: deque[tuple[float, Floats]] = deque()

    def see(self, time: float, values: Floats) -> None:
        self._rows.append((time, values[self._columns]))
        while self._rows[0][0] < time - 2 * self._span:
            self._rows.popleft()

    def earlier_means(self, span: float) -> Floats:
        """Spans × channels: the means over each whole `span` before the last one, the latest first."""
        times, values = map(np.array, zip(*self._rows, strict=True))
        ago = (times[-1] - times) // span
        means = [values[ago == n].mean(axis=0) for n in range(1, int(ago[0])) if (ago == n).any()]
        return np.array(means).reshape(len(means), len(self._columns))

    def shifts(self) -> Floats:
        """Each one's mean over the last span, less that over the span before; 0 where that is not known."""
        times, values = map(np.array, zip(*self._rows, strict=True))
        late = times >= times[-1] - self._span
        if times[-1] - times[0] < 1.9 * self._span:  # part of a thermostat's cycle would pass for a shift
            return np.zeros(len(self._columns))
        shifts = good_means(values[late]) - good_means(values[~late])
        return np.where(np.isnan(shifts), 0.0, shifts)


def good_means(readings: Floats) -> Floats:
    """Of each column; NaN where it has no number."""
    good = np.isfinite(readings)
    return ratio(np.where(good, readings, 0.0).sum(axis=0), good.sum(axis=0, dtype=float), np.nan)


class Floating:
    """The couples that wander by themselves. A point could never be steady by them."""

    def __init__(self, rig: Rig) -> None:
        self._rig, self.names = rig, list[str]()

    def watch(self, steps: Steps, upset: Iterator[bool]) -> Iterator[bool]:
        """As `upset`, and also true at the sample at which one is found."""
        rows, due = deque[tuple[float, Floats]](maxlen=_FLOATING_ROWS), steps.now + 1.1 * SPAN_S
        for is_upset in upset:
            found: list[str] = []
            if not rows or steps.now - rows[-1][0] >= 1.1 * SPAN_S / _FLOATING_ROWS:
                rows.append((steps.now, steps.values))
            if steps.now >= due:
                due, (times, values) = steps.now + SPAN_S / 2, map(np.array, zip(*rows, strict=True))
                found = [
                    n for n in floating_couples(self._rig, list(steps.index), times, values) if n not in self.names
                ]
                self.names += found
            yield is_upset or bool(found)


def steady_point(
    rig: Rig,
    section: str,
    window: Window,
    air: Recent,
    zero: Zero | None,
    tolerance: float,
    flags: Sequence[str] = (),
    checks: Checks = Checks(),
    strays: Sequence[str] = (),
    to_come: Mapping[str, Mapping[str, float]] = {},
) -> SteadyPoint:
    """The window with its offsets applied, and flags for all that is doubtful about it.

    The `air` can move while the wall in the zone, held at saturation, shows nothing. Couples may move as they will
    where each test stage's h is known to have little `to_come`.
    """
    offsets, rejected = (zero.offsets, (*zero.rejected, *strays)) if zero else ({}, strays)
    values = {name: mean - offsets.get(name, 0.0) for name, mean in window.means.items() if name not in rejected}
    vital = {rig.flow_channel, *(name for stage in rig.stages for name in (stage.p_in, stage.p_out, stage.dp))}
    vital = (vital | {stage.coolant.flow for stage in rig.stages if stage.coolant}) & rig.live
    most = _DRIFT_TOLERANCES * max(tolerance, rig.accuracy.temperature_noise)
    is_judged = "not_steady" not in flags and all("h" in to_come.get(stage.name, {}) for stage in rig.test_stages)
    drift, skew = (0.0, 0.0) if is_judged else (window.drift(), window.skew())
    faults = {
        "missing_samples": window.has_gaps,
        "flat_reading": any(window.is_flat(name) for name in vital if name),
        "drifting": drift > most,
        "disturbed": drift <= most and skew > _SKEW * most,
        "surroundings_moved": np.abs(air.shifts()).max(initial=0.0) > most,
    }
    return SteadyPoint(
        section,
        values,
        {name: error for name, error in window.errors.items() if name in values},
        zeroed=zero is not None and not {"zero_failed", "zero_nominal_reference"} & set(zero.flags),
        flags=(*flags, *(zero.flags if zero else ()), *(flag for flag, found in faults.items() if found)),
        checks=zero.applied_to(checks) if zero else checks,
        strays=tuple(strays),
        to_come=to_come,
    )
