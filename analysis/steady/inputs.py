"""Checks what callers pass in."""

import numpy as np
from numpy.typing import ArrayLike

from rigd.protocols.errors import InputError
from rigd.protocols.samples import Floats

FINEST = 1e-12
"""Stands in for a tolerance of zero, which only a constant reading can meet."""


def as_log(times: ArrayLike, values: ArrayLike) -> tuple[Floats, Floats]:
    """The times, and the values as rows × channels with NaN for each that is not finite."""
    clock, table = np.asarray(times, dtype=np.float64), np.asarray(values, dtype=np.float64)
    if table.ndim == 1:
        table = table[:, None]
    if clock.ndim != 1 or table.ndim != 2 or len(clock) != len(table):
        raise InputError(f"a log needs one row of values for each time, not shapes {clock.shape} and {table.shape}")
    return clock, np.where(np.isinf(table), np.nan, table)


def as_tolerances(tolerances: ArrayLike, channels: int | None = None) -> Floats:
    """One tolerance for each channel. A single number serves all `channels`."""
    given = np.array(tolerances, dtype=np.float64, ndmin=1)
    if channels is not None and len(given) != channels:
        if len(given) != 1:
            raise InputError(f"{len(given)} tolerances were given for {channels} channels")
        given = given.repeat(channels)
    if not len(given):
        raise InputError("steady state needs at least one channel to watch")
    if len(wrong := given[~(given >= 0)]):
        raise InputError(f"a tolerance must be zero or more, not {wrong[0]:g}")
    return np.maximum(given, FINEST)
