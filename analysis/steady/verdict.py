"""What every steady-state method takes and gives."""

from dataclasses import dataclass
from typing import Protocol

from rigd.protocols.samples import Floats


@dataclass(frozen=True, slots=True)
class Verdict:
    """A detector's opinion so far. What it cannot tell yet is None."""

    steady: bool
    time_left: float | None = None
    """Estimated seconds until it is steady."""
    channel: int | None = None
    """The index of the channel that is furthest from steady, in units of its tolerance."""
    remaining: float | None = None
    """That channel's change still to come, with its margin."""


class Detector(Protocol):
    """Watches one transient, from its first sample on."""

    def update(self, time: float, values: Floats) -> Verdict:
        """Takes the next sample: seconds on any rising clock, and a value for each channel, NaN for a bad reading."""
        ...
