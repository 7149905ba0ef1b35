"""Replays a log through the live steady-state detector."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rigd.analysis.steady import steady_at
from rigd.daemon.tables import Column, Table, Timebase
from rigd.protocols.errors import InputError
from rigd.protocols.settings import SteadySettings
from rigd.protocols.units import UnitContext, conversion, kind_of, same_unit, split_quantity

_ANY_REFERENCE = UnitContext(barometer=0.0)
"""A difference does not depend on the barometer."""


def judge_log(
    table: Table, channels: Sequence[str], tolerances: Sequence[str], settings: SteadySettings, timebase: Timebase
) -> dict[str, Any]:
    """When all of `channels` (names or patterns) would have been declared steady, and what was read of them.

    `tolerances` has one entry, or one for each of `channels`. A bare number is in the column's own unit.
    """
    if len(tolerances) not in (1, len(channels)):
        raise InputError(f"give one --tolerance, or one for each --channel; not {len(tolerances)} for {len(channels)}")
    pairs = zip(channels, list(tolerances) * len(channels), strict=False)
    limits = {column: _tolerance(table, column, text) for name, text in pairs for column in table.matching(name)}
    readings = {column: table.readings(column) for column in limits}
    for column, (values, is_open) in readings.items():
        if is_open.any():
            table.notes.append(f"'{column.name}' is open (railed) in {is_open.sum()} of {len(table)} rows")
        elif np.isnan(values).all():
            table.notes.append(f"'{column.name}' has no readings")
    times, log, _ = timebase.log(table, list(limits), [values for values, _ in readings.values()])
    return {
        "file": table.source,
        "steady_at_s": steady_at(times, log, list(limits.values()), settings),
        "method": settings.method,
        "rows": len(table),
        "duration_s": float(times[-1]),
        **({"simulated": 1} if table.is_simulated() else {}),
        "channels": [
            {
                "name": column.name,
                **({"unit": column.unit} if column.unit else {}),
                "tolerance": limits[column],
                "good_rows": int(np.isfinite(values).sum()),
                "open_rows": int(is_open.sum()),
            }
            for column, (values, is_open) in readings.items()
        ],
    }


def _tolerance(table: Table, column: Column, text: str) -> float:
    """In the column's own unit."""
    try:
        number, unit = float(text), ""
    except ValueError:
        try:
            number, unit = split_quantity(text, column.unit or "K")
        except ValueError:
            raise InputError(f"--tolerance: '{text}' is neither a number such as 0.1, nor one with a unit") from None
    if not 0 < number < math.inf:
        raise InputError(f"--tolerance: '{text}' must be more than zero")
    if not unit or same_unit(unit, column.unit or ""):
        return number
    if not (kind := kind_of(column.unit or "")):
        if not column.unit and unit.casefold() in ("k", "c", "degc", "°c") and column.is_named_as_temperature:
            table.notes.append(f"'{column.name}' has no unit, and was taken to be in K or °C")
            return number
        raise table.error(f"--tolerance '{text}' cannot be put in its unit; give a bare number", column=column)
    try:
        given, own = (conversion(u, kind, _ANY_REFERENCE) for u in (unit, column.unit or ""))
    except ValueError as error:
        raise table.error(f"--tolerance: {error}", column=column) from None
    return number * given.scale / own.scale
