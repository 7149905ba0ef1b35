"""Has another process solve a line's next steps, in case its feed stays the same. No number changes by that."""

import pickle
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import islice
from typing import NamedTuple

from rigd.protocols.rig import Rig, Section
from rigd.sim.physics.flaws import Flaws
from rigd.sim.physics.line import Line, LineState

_STEPS = 8

Air = Sequence[float]
Solving = Callable[[], list[LineState]]
Begin = Callable[[Solving], Solving]
"""Starts on some work elsewhere, and returns what waits for its outcome."""


class Feed(NamedTuple):
    pressure: float
    demand: float
    dt: float


class Ahead:
    """For one line, in its own surroundings."""

    def __init__(self, begin: Begin, rig: Rig, section: Section, refine: int, flaws: Flaws) -> None:
        self._begin, self._recipe = begin, pickle.dumps((rig, section, refine, flaws))
        self._solved = deque[LineState]()
        self._solving = begin(partial(_make_ready, self._recipe))
        self._last: LineState | None = None
        self._feed: Feed | None = None

    def fed(self, line: Line, old: LineState, feed: Feed, air: Air, later: Iterator[Air]) -> LineState:
        """As `line.fed`. `later` is the air that is expected in each step after this one."""
        goes_on = old is self._last and feed == self._feed
        if goes_on and not self._solved:
            self._solved.extend(self._solving())
            self._ask(self._solved[-1], feed, islice(later, _STEPS - 1, None))
        if goes_on and self._solved[0].air == air:
            new = self._solved.popleft()
        else:
            new = line.fed(old, feed.pressure, feed.demand, air, feed.dt)
            self._solved.clear()
            self._ask(new, feed, later)
        self._last, self._feed = new, feed
        return new

    def _ask(self, state: LineState, feed: Feed, airs: Iterator[Air]) -> None:
        self._solving = self._begin(partial(_solve, self._recipe, state, feed, list(islice(airs, _STEPS))))


@lru_cache(maxsize=1)
def _line(recipe: bytes) -> Line:
    return Line(*pickle.loads(recipe))


def _make_ready(recipe: bytes) -> list[LineState]:
    _line(recipe)
    return []


def _solve(recipe: bytes, state: LineState, feed: Feed, airs: Sequence[Air]) -> list[LineState]:
    return [state := _line(recipe).fed(state, feed.pressure, feed.demand, air, feed.dt) for air in airs]
