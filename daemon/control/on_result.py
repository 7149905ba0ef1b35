"""Waits for a point's results to settle, and takes the average from the record of that wait."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from itertools import repeat
from typing import NamedTuple

import numpy as np

from rigd.analysis.checks.soaks import couples_of
from rigd.analysis.responses import Responses
from rigd.analysis.steady import average
from rigd.analysis.steady.on_result import QUIETER, Outlook, ResultRecord
from rigd.analysis.uncertainty.propagation import COVERAGE
from rigd.daemon.control.averaging import good_means
from rigd.daemon.control.entries import Entries
from rigd.daemon.control.journal import Journal
from rigd.daemon.control.lag import rig_lag, soonest_result
from rigd.daemon.control.steps import Status, Step, Steps
from rigd.protocols.messages import State
from rigd.protocols.results import SteadyPoint
from rigd.protocols.rig import Rig
from rigd.protocols.samples import Floats, Renewal, Sample
from rigd.protocols.settings import SteadySettings

LOOK, CONFIRM, SECOND_TRY = 0.015, 0.03, 0.04
"""Shares of the record: between looks, from the call to the average's end, and after a check has failed."""
DOUBTED, STALE, NEAR = 0.25, 0.7, 4.0
"""Slopes are taken again when the record has grown by the first share, if a stage had no h or they leave at most `NEAR`
times the allowed change to come; and else by the second."""
MOVED_K = 0.5
"""Slopes that were taken this far from where the temperatures are heading cannot make a call."""
_WORDS = {"h": "h", "dp": "the pressure drop"}

Respond = Callable[[SteadyPoint, bool], "Future[Responses]"]
"""Starts on a point's responses, with their slopes or without."""


class Averaged(NamedTuple):
    samples: list[Sample]
    is_steady: bool
    to_come: Mapping[str, Mapping[str, float]] = {}
    """As a steady point has it."""


def waits_for_results(rig: Rig, steady: SteadySettings) -> bool:
    """A result that needs a typed reading does not exist until the wait is over."""
    needed = [name for stage in rig.stages for name, _ in (*stage.channels.values(), *rig.wall(stage))]
    is_live = rig.live.issuperset(filter(None, [*needed, rig.flow_channel]))
    return steady.method == "predictive" and bool(steady.result_tolerance) and is_live


class ResultWait:
    """One transient, from when its targets are in band. Each check leaves the `strays` that it finds for the next."""

    def __init__(
        self,
        steps: Steps,
        journal: Journal,
        entries: Entries,
        respond: Respond,
        section: str,
        left_out: Sequence[str],
        strays: set[str],
    ) -> None:
        self._steps, self._entries, self._respond = steps, entries, respond
        self._section, self._strays = section, strays
        rig, steady, self._zero = steps.rig, steps.steady, journal.zero
        self._checks, self._tolerance = journal.progress.readings, steady.result_tolerance or 0.0
        self._names = [name for name in steps.index if name in rig.live and name not in left_out]
        self._columns = np.array([steps.index[name] for name in self._names])
        self._is_kelvin = np.array([rig.channel(name).kind == "temperature" for name in self._names])
        spikes = np.where(self._is_kelvin, steady.tolerance, np.inf)
        self._record = ResultRecord(steady, spikes, rig_lag(rig, rig.section(section), steady))
        self._renewal, self._samples = Renewal(self._columns.tolist()), deque[Sample]()
        self._longest, self._due = (
            steady.whole_cycles(steady.average),
            soonest_result(rig, rig.section(section), steady),
        )
        self._has_closed_a_bin = False
        self._responses, self._base, self._taken_at = Responses(), np.zeros(0), -math.inf
        self._slopes, self._titles = np.zeros((0, len(self._names))), list[str]()

    def average(self, deadline: float, upset: Iterator[bool]) -> Step[Averaged | None]:
        """None if a setpoint leaves its band. At the deadline it averages what there is."""
        steps, seeing = self._steps, self._seeing(upset)
        status = Status(State.SETTLING, "more readings")
        while steps.worked < deadline:
            if next(seeing):
                return None
            if self._has_closed_a_bin and self._record.elapsed >= self._due:
                self._due = self._record.elapsed * (1 + LOOK)
                if outlook := (yield from self._look(status, seeing)):
                    status = self._describe(outlook)
                if outlook and outlook.is_steady and (found := (yield from self._take(outlook.span, seeing))):
                    return found
            yield status
        yield from self._entries.ask(steps, steps.rig.typed)
        samples = yield from steps.collect(State.AVERAGING, self._longest, self._seeing(repeat(False)))
        self._entries.forget()
        outlook = self._outlook(self._longest)
        return Averaged(samples or [], False, self._to_come(outlook, {}) if outlook else {})

    def _seeing(self, upset: Iterator[bool]) -> Iterator[bool]:
        """Records each sample once, however often it is asked. Once upset, it stays so."""
        steps, samples, is_upset = self._steps, self._samples, False
        while True:
            if not (samples and samples[-1] is steps.sample):
                is_upset, sample = is_upset or next(upset), steps.sample
                samples.append(sample)
                while len(samples) > 2 and samples[0].time <= sample.time - self._longest:
                    samples.popleft()
                is_new = self._renewal.is_new(sample)
                self._has_closed_a_bin = is_new and self._record.add(sample.time, steps.values[self._columns])
            yield is_upset

    def _look(self, status: Status, seeing: Iterator[bool]) -> Step[Outlook | None]:
        record = self._record
        if record.elapsed <= (1 + STALE) * self._taken_at:
            outlook = self._outlook()
            if outlook and outlook.is_steady:
                if not self._has_moved():
                    return outlook
            elif record.elapsed <= (1 + DOUBTED) * self._taken_at or self._is_far(outlook):
                return outlook
        self._base, self._taken_at = record.final(), record.elapsed
        self._responses = yield from self._ask(self._base, True, status, seeing)
        self._aim()
        return self._outlook()

    def _outlook(self, span: float | None = None) -> Outlook | None:
        return self._record.outlook(self._slopes, self._tolerance, span) if len(self._slopes) else None

    def _is_far(self, outlook: Outlook | None) -> bool:
        has_results = len(self._slopes) == len(self._responses)
        return has_results and outlook is not None and bool((outlook.to_come > NEAR * outlook.allowed).any())

    def _has_moved(self) -> bool:
        """Since the slopes were taken; or a channel has come or gone."""
        final = self._record.final()
        is_far = self._is_kelvin & (np.abs(final - self._base) > MOVED_K)
        return bool((is_far | (np.isnan(final) != np.isnan(self._base))).any())

    def _aim(self) -> None:
        """A stage with no h, such as one whose zone is not all in the tube, waits for each of its couples instead."""
        rig, rows = self._steps.rig, [response.slopes for response in self._responses.values()]
        self._titles = [_WORDS[kind] for _, kind in self._responses]
        lacking = (stage for stage in rig.test_stages if (stage.name, "h") not in self._responses)
        alive = {name for name, value in zip(self._names, self._base.tolist(), strict=True) if math.isfinite(value)}
        for name in (name for stage in lacking for name in couples_of(rig, stage) if name in alive):
            rows.append({name: self._tolerance / max(self._steps.steady.tolerance, 1e-12)})
        self._slopes = np.array([[row.get(name, 0.0) for name in self._names] for row in rows])

    def _ask(self, levels: Floats, slopes: bool, status: Status, seeing: Iterator[bool]) -> Step[Responses]:
        zero = self._zero
        offsets, pairs = zero.offsets if zero else {}, zip(self._names, levels.tolist(), strict=True)
        strays = self._strays if slopes else ()
        values = {name: x - offsets.get(name, 0.0) for name, x in pairs if math.isfinite(x) and name not in strays}
        checks = zero.applied_to(self._checks) if zero else self._checks
        work = self._respond(SteadyPoint(self._section, values, zeroed=zero is not None, checks=checks), slopes)
        while not work.done():
            yield status
            next(seeing)
        return {} if work.exception() else work.result()  # the point's own reduction reports real trouble

    def _take(self, span: float, seeing: Iterator[bool]) -> Step[Averaged | None]:
        """Goes on for a little after the call, and then checks the average. A typed reading must be in all of it."""
        steps, typed = self._steps, self._steps.rig.typed
        for status in self._entries.ask(steps, typed):
            yield status
            next(seeing)
        more = span if typed else CONFIRM * self._record.elapsed
        after = yield from steps.collect(State.AVERAGING, more, seeing)
        while after and not typed and span < self._longest and self._is_noisy(self._last(span)):
            longer = steps.steady.whole_cycles(min(2 * span, self._longest))
            after, span = (yield from steps.collect(State.AVERAGING, longer - span, seeing)), longer
        next(seeing)
        samples = after if typed or not after else self._last(span)
        outlook = self._outlook(span)
        found = None
        if samples and outlook and outlook.is_steady and not self._was_upset(samples, outlook):
            found = yield from self._check(samples, outlook, seeing)
        self._entries.forget()
        return found

    def _last(self, span: float) -> list[Sample]:
        return [sample for sample in self._samples if sample.time > self._steps.now - span] or list(self._samples)

    def _readings(self, samples: Sequence[Sample]) -> Floats:
        return np.array([sample.good() for sample in samples])[:, self._columns]

    def _results(self, samples: Sequence[Sample]) -> Floats:
        """Rows × results, as shares about their means."""
        readings = self._readings(samples)
        result: Floats = np.nan_to_num(readings - good_means(readings)) @ self._slopes[: len(self._responses)].T
        return result

    def _is_noisy(self, samples: Sequence[Sample]) -> bool:
        """Noise that is correlated averages out more slowly than the record's scatter promised."""
        errors = average([sample.time for sample in samples], self._results(samples), self._steps.steady.cycle).error
        return bool((COVERAGE * errors > 2 * QUIETER * self._tolerance).any())

    def _was_upset(self, samples: Sequence[Sample], outlook: Outlook) -> bool:
        """A brief upset between the average's two ends parts its mean from its median, as no even swing does."""
        count, medians = len(self._responses), np.median(self._results(samples), axis=0)
        return bool((np.abs(medians) > outlook.allowed[:count] / 2 + outlook.noise[:count]).any())

    def _check(self, samples: list[Sample], outlook: Outlook, seeing: Iterator[bool]) -> Step[Averaged | None]:
        """Reduces the average in earnest, since slopes cannot know that a couple has passed into or out of a zone."""
        ahead = 1 + self._slopes[: len(self._responses)] @ np.nan_to_num(self._record.final() - self._base)
        status = Status(State.AVERAGING, "the check of the average")
        found = yield from self._ask(good_means(self._readings(samples)), False, status, seeing)
        self._strays.clear()
        self._strays.update(*(response.strays for response in found.values()))
        if found.keys() == self._responses.keys():
            pairs = zip(self._responses.items(), ahead.tolist(), strict=True)
            misses = {key: abs(found[key].value / (final.value * share) - 1) for (key, final), share in pairs}
            if (list(misses.values()) <= np.hypot(outlook.allowed, outlook.noise)[: len(misses)]).all():
                return Averaged(samples, True, self._to_come(outlook, misses))
        self._taken_at, self._due = -math.inf, self._record.elapsed * (1 + SECOND_TRY)
        return None

    def _to_come(self, outlook: Outlook, misses: dict[tuple[str, str], float]) -> dict[str, dict[str, float]]:
        found: dict[str, dict[str, float]] = {}
        for i, (stage, kind) in enumerate(self._responses):
            found.setdefault(stage, {})[kind] = max(float(outlook.most[i]), misses.get((stage, kind), 0.0))
        return found

    def _describe(self, outlook: Outlook) -> Status:
        worst, steady = outlook.worst, self._steps.steady
        share, name = float(outlook.to_come[worst]), self._names[outlook.channels[worst]]
        if worst < len(self._titles):
            amount = f", with {100 * share:.1f} % to come" if share < 1 else ""
            words = f"{self._titles[worst]} to settle{amount}, most of it from {name}"
        else:
            words = f"{name} to settle, with {share / self._tolerance * steady.tolerance:.2f} K to come"
        return Status(State.SETTLING, words, outlook.time_left)
