"""Further processes, so that reductions and a simulator's tubes share no interpreter lock with control.

Each is a fork, which costs no start-up and little memory. Where there is none, as outside Linux or once it has died,
the caller's own thread does the work.
"""

import gc
import os
import pickle
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, NoReturn, TypeVar

T = TypeVar("T")


class Helper:
    """Does one piece of work at a time, for one thread at a time. The work must have no side effects."""

    def __init__(self) -> None:
        self._link: socket.socket | None = None
        self._in_hand: object = None

    @property
    def is_there(self) -> bool:
        return self._link is not None

    def begin(self, work: Callable[[], T]) -> Callable[[], T]:
        """Returns what waits for the outcome. Work that fails there is done here, and raises here."""
        self._answer()
        self._talk(partial(_send, value=work))
        self._in_hand = work
        return lambda: answer[0] if self._in_hand is work and (answer := self._answer()) else work()

    def _answer(self) -> list[Any]:
        in_hand, self._in_hand = self._in_hand, None
        return (in_hand and self._talk(_receive)) or []

    def _talk(self, say: Callable[[socket.socket], Any]) -> Any:
        try:
            return self._link and say(self._link)
        except Exception:  # it has died, or the two are out of step
            self._link = None
            return None

    @contextmanager
    def forked(self) -> Iterator[None]:
        ours, theirs = socket.socketpair()
        child = None
        try:
            with theirs, suppress(OSError):
                if not (child := os.fork()):
                    _serve(theirs)
                self._link, self._in_hand = ours, None
            yield
        finally:
            self._link = None
            if child:
                with suppress(ProcessLookupError, ChildProcessError):  # where the system reaps it for us
                    os.kill(child, signal.SIGKILL)
                    os.waitpid(child, 0)
            ours.close()


_reducing, _turn = Helper(), threading.Lock()
simulating = Helper()


@contextmanager
def second_process(*, to_simulate: bool = False) -> Iterator[None]:
    """Enter it once the imports are done, and before any thread starts or any instrument is opened.

    With `to_simulate` and a core to spare, `simulating` is there too.
    """
    with ExitStack() as stack:
        if sys.platform == "linux" and len(sys._current_frames()) == 1:  # a fork copies the locks that others hold
            gc.freeze()  # or each collection would copy every shared page, and hold control up for tens of milliseconds
            stack.callback(gc.unfreeze)
            stack.enter_context(_reducing.forked())
            if to_simulate and len(os.sched_getaffinity(0)) > 1:
                stack.enter_context(simulating.forked())
        yield


def aside(work: Callable[[], T]) -> T:
    """Blocks until the process that reduces has done `work`."""
    with _turn:
        return _reducing.begin(work)()


def _serve(link: socket.socket) -> NoReturn:
    """Until the daemon has gone. It keeps none of its files, and leaves its signals to it."""
    try:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
            signal.signal(number, signal.SIG_IGN)
        with suppress(OSError):
            link.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**20)  # so that a whole answer can wait there
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))  # on waking, it takes no core from control
        nowhere = os.open(os.devnull, os.O_RDWR)
        for held in map(int, os.listdir("/proc/self/fd")):
            if held != link.fileno():
                os.dup2(nowhere, held)
        while True:
            work, answer = _receive(link), []
            with suppress(Exception):
                answer.append(work())
            _send(link, answer)
    finally:
        os._exit(0)


def _send(link: socket.socket, value: object) -> None:
    link.sendall(pickle.dumps(value))


def _receive(link: socket.socket) -> Any:
    with link.makefile("rb") as stream:  # the two take turns, so nothing is read ahead
        return pickle.load(stream)
