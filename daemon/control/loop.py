"""One sample after another: read, check, sequence, actuate, record."""

import asyncio
import math
from collections.abc import AsyncIterator
from contextlib import suppress

from rigd.daemon.bus.commands import Refused
from rigd.daemon.bus.display import show_duration
from rigd.daemon.bus.hub import Hub
from rigd.daemon.control.journal import Journal
from rigd.daemon.control.reducer import Reducer
from rigd.daemon.control.schedule import Schedule
from rigd.daemon.control.sequencer import Sequencer
from rigd.daemon.control.watch import Watch
from rigd.daemon.host.hardware import Hardware
from rigd.daemon.host.operator import Operator
from rigd.daemon.store.records import Row
from rigd.daemon.store.writer import Recorder
from rigd.protocols.clock import Clock, RealClock, uptime
from rigd.protocols.files import Setup
from rigd.protocols.messages import State, StateMessage
from rigd.protocols.samples import Sample

STATE_EVERY_S = 0.25
"""Real time, unless the state changes."""
GIVE_WAY_S, _ROOMY_PERIOD_S = 0.004, 0.05
"""On a real rig with time to spare, a sample that calls for no safe state is given this long to reach the disk and the
broker. The steps would otherwise hold it up whenever they average, or look whether the rig is steady."""


async def ticks(clock: Clock, period: float) -> AsyncIterator[float]:
    """The time since the first. A tick that is a little late is still taken; those long gone are not made up."""
    origin, tick = clock.now(), 0
    while True:
        yield clock.now() - origin
        passed = int((clock.now() - origin) / period)
        tick = passed if passed > tick else tick + 1
        await clock.sleep_until(origin + tick * period)


class ControlLoop:
    def __init__(
        self,
        setup: Setup,
        hardware: Hardware,
        hub: Hub,
        recorder: Recorder,
        journal: Journal,
        reducer: Reducer,
        sequencer: Sequencer,
        watch: Watch,
        *,
        seq: int,
    ) -> None:
        self._setup, self._hardware, self._hub, self._recorder = setup, hardware, hub, recorder
        self._journal, self._reducer, self._sequencer, self._watch, self._seq = journal, reducer, sequencer, watch, seq
        self._points = sequencer.agenda.points
        self._schedule = Schedule(setup, self._points)
        self._row: Row | None = None
        self._lingers = False
        self._gives_way = isinstance(hardware.clock, RealClock) and setup.rig.sample_period >= _ROOMY_PERIOD_S
        self._told: tuple[object, float] = (None, -math.inf)

    async def run(self, wait_after_trip: float, *, to_rest: bool) -> None:
        """Until the sequencer ends and, if `to_rest`, the rig may be left; or `wait_after_trip` has passed in vain."""
        sequencer, journal, period = self._sequencer, self._journal, self._setup.rig.sample_period
        calm_at = first = journal.time + period if self._seq else 0.0
        try:
            async for elapsed in ticks(self._hardware.clock, period):
                if sequencer.ended and not (to_rest and self._seq and self._watch.rest.why_not):
                    return
                self._lingers = sequencer.ended is not None
                await self._tick(round((first + elapsed) * 1e6) / 1e6)
                if not (journal.trip or sequencer.ended):
                    calm_at = journal.time
                elif journal.time - calm_at >= wait_after_trip:
                    return
                if sequencer.ended == State.FINISHED:
                    return
                await self._recorder.keep_up()
        finally:
            self._watch.close()

    async def _tick(self, now: float) -> None:
        sequencer, journal, watch, free = self._sequencer, self._journal, self._watch, self._recorder.free_bytes
        steps = sequencer.steps
        sample, check = await watch.look(
            now, steps.demand, steps.goal, sequencer.typed, free, is_tube_away=journal.progress.is_away
        )
        journal.time, journal.stamp = sample.time, sample.stamp
        self._record(sample)
        if self._gives_way and check.passed and not (check.causes or check.unmet):
            await asyncio.sleep(GIVE_WAY_S)
        if watch.has_stood_still:
            sequencer.interrupt()
        if (manual := sequencer.manual) and not (manual.is_over or sequencer.ended or manual.time_left(uptime())):
            unattended = show_duration(self._setup.rig.safety.manual_timeout)
            journal.event("warning", "unattended", f"nobody has attended the rig for {unattended}")
            sequencer.obey("release")
            manual.was_forsaken = True
        sequencer.step(sample, check)
        if operator := self._hardware.operator:
            await self._play(operator, now)
        await watch.act(steps.demand, check)
        watch.report(sample, check, sequencer.told, is_recovering=sequencer.is_recovering)
        self.tell_state()

    async def _play(self, operator: Operator, now: float) -> None:
        """The person at a simulated rig."""
        sequencer = self._sequencer
        is_done = await operator.follow(self._journal.mounted, sequencer.steps.demand, now)
        operator.soak_at(self._journal.progress.soak_at)
        if operator.confirms and is_done and sequencer.status.needs_confirm:
            sequencer.obey("confirm")
        elif (channel := sequencer.status.needs_entry) and (text := operator.read_dial(channel)):
            with suppress(Refused):  # as a real dial might, it shows more than the rig allows
                sequencer.obey("enter", None, channel, text)

    def _record(self, sample: Sample) -> None:
        sequencer, journal = self._sequencer, self._journal
        self._seq += 1
        point = sequencer.point.number if sequencer.point else None
        provisional = (
            self._reducer.provisional(self._row, journal.mounted) if self._row and self._row.point == point else None
        )
        state = sequencer.status.state
        self._row = Row(self._seq, sample, state, point, self._watch.setpoints(), journal.zero, provisional)
        journal.write(self._row)

    def tell_state(self, *, last: bool = False) -> None:
        """An end is told after the safe state and the last results: by the `last` call, or while the watch goes on."""
        sequencer, journal = self._sequencer, self._journal
        if sequencer.agenda.points is not self._points:
            self._points = sequencer.agenda.points
            self._schedule = Schedule(self._setup, self._points)
            self._hub.set_points(self._points)
        if sequencer.ended and not (last or (self._lingers and self._reducer.is_idle)):
            return
        status, alarms = sequencer.status, len(self._watch.alarms)
        key = (status.state, sequencer.point, status.prompt, journal.trip, alarms, self._hub.supply_open)
        if last or key != self._told[0] or uptime() - self._told[1] >= STATE_EVERY_S:
            self._told = key, uptime()
            journal.write(self.state())

    def state(self) -> StateMessage:
        sequencer, journal = self._sequencer, self._journal
        status, point, trip = sequencer.status, sequencer.point, journal.trip
        under_way = not sequencer.ended and status.state != State.TRIPPED
        others = (alarm for alarm in self._watch.alarms if not (trip and alarm.partition(" is ")[0] in trip))
        return self._hub.state_message(
            status.state,
            ts=journal.ts,
            run=journal.run,
            campaign=self._setup.campaign.name,
            point=point.number if point else None,
            points_done=sum(point.number in journal.durations for point in self._points),
            points_total=len(self._points),
            section=point.section if point else journal.mounted,
            waiting_for=status.waiting_for,
            prompt=status.prompt,
            needs_confirm=int(status.needs_confirm),
            needs_entry=status.needs_entry,
            alarm="; ".join(filter(None, (trip, *others))) or None,
            elapsed_s=journal.time,
            manual_left_s=round(manual.time_left(uptime()))
            if (manual := sequencer.manual) and not sequencer.ended
            else None,
            step_left_s=status.time_left if status.time_left is not None and math.isfinite(status.time_left) else None,
            time_left_s=self._schedule.time_left(journal.durations, sequencer.steps.worked)
            if under_way and (point or not sequencer.manual)
            else None,
            **self._watch.setpoints(),
        )
