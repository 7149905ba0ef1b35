"""Rig time. Rig logic reads no other clock; networks, serial deadlines and the valve's lease stay on real time."""

import asyncio
import time
from typing import Protocol

_COUNTS_SUSPEND = getattr(time, "CLOCK_BOOTTIME", getattr(time, "CLOCK_MONOTONIC", None))
_POLL_EVERY = 64
"""Sleeps, flat out, between looks at timers and sockets. A turn of the event loop costs a fifth of a sample."""


def uptime() -> float:
    """Real seconds, with the time that the PC was suspended, since an instrument's watchdog runs on through that.

    `time.monotonic` leaves it out on Linux and macOS, and counts it on Windows.
    """
    return time.monotonic() if _COUNTS_SUSPEND is None else time.clock_gettime(_COUNTS_SUSPEND)


class Clock(Protocol):
    """Durations are monotonic; stamps are UTC."""

    def now(self) -> float:
        """Seconds of rig time since the clock was made."""

    def stamp(self) -> float:
        """Unix seconds. Only ever a label: it may step."""

    async def sleep_until(self, deadline: float) -> None:
        """Returns when `now()` has reached `deadline`, always after letting other tasks run that are ready to."""


class ScaledClock:
    """Runs on by itself at `speed` times real time."""

    def __init__(self, speed: float) -> None:
        self.speed = speed
        self._start = uptime()
        self._epoch = time.time()

    def now(self) -> float:
        return (uptime() - self._start) * self.speed

    def stamp(self) -> float:
        return self._epoch + self.now()

    async def sleep_until(self, deadline: float) -> None:
        await asyncio.sleep(max(0.0, (deadline - self.now()) / self.speed))


class RealClock(ScaledClock):
    """Real time, with stamps that follow the wall clock."""

    def __init__(self) -> None:
        super().__init__(1.0)

    def stamp(self) -> float:
        return time.time()


class SteppedClock:
    """Moves only when slept on, so what happens never depends on the machine. `speed` paces it; None is flat out."""

    def __init__(self, speed: float | None = None) -> None:
        self.speed = speed
        self._now = 0.0
        self._due: float | None = None
        self._sleeps = 0
        self._ready: object = True
        """The event loop's queue of callbacks, if it shows one."""
        self._epoch = time.time()

    def now(self) -> float:
        return self._now

    def stamp(self) -> float:
        return time.time() if self.speed == 1 else self._epoch + self._now

    async def sleep_until(self, deadline: float) -> None:
        self._sleeps += 1
        if self.speed is not None:
            real = time.monotonic()
            behind_at_most = max(self._due or real, real - 1.0)
            self._due = behind_at_most + max(0.0, deadline - self._now) / self.speed
            await asyncio.sleep(max(0.0, self._due - real))
        elif self._ready or not self._sleeps % _POLL_EVERY:
            self._ready = getattr(asyncio.get_running_loop(), "_ready", True)
            await asyncio.sleep(0)
        if deadline > self._now:
            self._now = deadline
