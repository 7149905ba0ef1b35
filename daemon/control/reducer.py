"""Reduces points on a thread of its own, or through it in the second process, so that control never waits."""

import asyncio
import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import TypeVar

from rigd.analysis import reduce_point
from rigd.analysis.reduction import unreduced
from rigd.analysis.responses import Responses, responses
from rigd.daemon.bus.hub import Hub
from rigd.daemon.control.journal import Journal
from rigd.daemon.host.second_process import aside
from rigd.daemon.store.records import Measurement, Results, Row
from rigd.protocols.files import Setup
from rigd.protocols.messages import HELD
from rigd.protocols.results import Reduction, SteadyPoint

PROVISIONAL_EVERY_S = 1.0
"""Real time."""
FINISH_DEADLINE_S = 60.0
_HEAD_START_S = 0.01
_PROVISIONAL_KEYS = ("h_w_m2k", "dp_two_phase_pa", "nu")

T = TypeVar("T")


def _after_the_sample(work: Callable[[], T]) -> T:
    """The sample that led to it is on its way to the disk and the broker, and must not wait for a core."""
    time.sleep(_HEAD_START_S)
    return aside(work)


class Reducer:
    def __init__(self, setup: Setup, journal: Journal, hub: Hub) -> None:
        self._rig, self._settings, self._journal = setup.rig, setup.campaign.reduction, journal
        self._hub = hub
        self._worker = ThreadPoolExecutor(1, thread_name_prefix="reduce")
        self._pending: set[asyncio.Task[None]] = set()
        self._provisional: tuple[int | None, dict[str, float]] = (None, {})
        self._provisional_at = -math.inf

    @property
    def is_idle(self) -> bool:
        return not self._pending

    def submit(self, measurement: Measurement) -> None:
        """Its results go to the journal when they are ready, in the order of submission."""
        self._keep(asyncio.create_task(self._reduce(measurement)))

    def respond(self, point: SteadyPoint, slopes: bool, *, at_once: bool) -> Future[Responses]:
        """Starts on them. A stepped clock stands still meanwhile, `at_once`, so that its run can be repeated."""
        work = partial(responses, self._rig, point, self._settings, slopes=slopes)
        if not at_once:
            return self._worker.submit(_after_the_sample, work)
        done = Future[Responses]()
        try:
            done.set_result(work())
        except Exception as error:
            done.set_exception(error)
        return done

    def provisional(self, latest: Row | None, section: str | None) -> dict[str, float] | None:
        """The first test stage's h, ΔP and Nu from a recent sample of this point. Starts on `latest` if it is time."""
        if latest is None or section is None or latest.state not in HELD:
            return None
        if not self._pending and time.monotonic() - self._provisional_at >= PROVISIONAL_EVERY_S:
            self._provisional_at = time.monotonic()
            self._keep(asyncio.create_task(self._estimate(latest, section)))
        point, values = self._provisional
        return values if point == latest.point else None

    async def close(self) -> None:
        """Waits for the points in hand. Any that it gives up on are reduced when the run is resumed."""
        if self._pending:
            await asyncio.wait(self._pending, timeout=FINISH_DEADLINE_S)
        for task in self._pending:
            task.cancel()
        self._worker.shutdown(wait=False, cancel_futures=True)

    def _keep(self, task: asyncio.Task[None]) -> None:
        self._pending.add(task)
        task.add_done_callback(self._pending.discard)

    async def _run(self, point: SteadyPoint, uncertainty: bool) -> list[Reduction]:
        work = partial(reduce_point, self._rig, point, self._settings, uncertainty=uncertainty)
        return await asyncio.wrap_future(self._worker.submit(_after_the_sample, work))

    async def _reduce(self, measurement: Measurement) -> None:
        steady, journal, is_skipped = measurement.steady, self._journal, measurement.status == "skipped"
        try:
            reductions = unreduced(self._rig, steady) if is_skipped else await self._run(steady, True)
        except Exception as error:  # the readings are stored, so the campaign goes on and they can be reduced again
            journal.event("warning", "reduction", f"the reduction failed: {error!r}", measurement.point)
            reductions = unreduced(self._rig, replace(steady, flags=(*steady.flags, "reduction_error")))
        labelled = [measurement.label(reduction, journal.run, journal.simulated) for reduction in reductions]
        journal.write(Results(measurement.point, labelled))

    async def _estimate(self, row: Row, section: str) -> None:
        corrected = row.sample.good() - (row.zero.as_array(self._rig) if row.zero else 0.0)
        rejected = row.zero.rejected if row.zero else ()
        pairs = zip(self._rig.index, corrected.tolist(), strict=True)
        values = {name: value for name, value in pairs if math.isfinite(value) and name not in rejected}
        try:
            reductions = await self._run(SteadyPoint(section, values, zeroed=row.zero is not None), False)
            self._hub.estimate = Results(row.point or 0, reductions)
            result = reductions[self._rig.stages.index(self._rig.test_stages[0])].result
        except Exception:  # a transient need not make sense; the point's own reduction reports real trouble
            result = {}
        self._provisional = row.point, {f"provisional_{k}": float(result[k]) for k in _PROVISIONAL_KEYS if k in result}
