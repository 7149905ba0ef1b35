"""Readings and their quality."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class Quality(IntEnum):
    """Only an OK reading is ever used as a number. Runs store these codes, so they never change."""

    OK = 0
    MISSING = 1
    STALE = 2
    FROZEN = 3
    OUT_OF_RANGE = 4
    OPEN = 5


class Reading(NamedTuple):
    """In SI: K, absolute Pa, kg/s. A bad reading keeps what the instrument said, or NaN if it said nothing."""

    value: float
    quality: Quality = Quality.OK


MISSING = Reading(float("nan"), Quality.MISSING)


@dataclass(frozen=True, slots=True)
class Sample:
    """Every channel at one moment, in the order of the rig file, with no offsets applied."""

    time: float
    """Rig time in seconds."""
    stamp: float
    """Unix seconds."""
    raw: Floats
    quality: NDArray[np.uint8]

    def good(self) -> Floats:
        """The values, with NaN for each that is not OK."""
        return np.where(self.quality == 0, self.raw, np.nan) if np.count_nonzero(self.quality) else self.raw.copy()
