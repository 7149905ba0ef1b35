"""Finds a rig's channels among a table's columns, and turns them into SI."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rigd.daemon.tables import Column, Table
from rigd.protocols.rig import Channel, Rig
from rigd.protocols.rig_checks import MIN_WALL_COUPLES
from rigd.protocols.samples import Floats
from rigd.protocols.units import SI_UNITS, conversion

_ALIASES = {"flow": ("mass_flow", "flow_rate", "m_dot")}
_COLDEST = 0.5
"""Of a stage's coldest nominal temperature in K. A column that is all below it is in °C, though it says K."""


@dataclass(frozen=True)
class Recorded:
    """One channel's column. `values` are in SI, with NaN where there is no good reading."""

    channel: Channel
    column: Column
    values: Floats
    is_open: NDArray[np.bool_]


def recorded_channels(rig: Rig, table: Table) -> list[Recorded]:
    """Every channel that the reduction uses and the table has. Raises InputError if one that it needs is absent."""
    vital = {rig.flow_channel, *(name for stage in rig.stages for name in (stage.p_in, stage.p_out))}
    helpful = {name for stage in rig.stages for name in (stage.t_inlet, stage.t_surroundings)}
    found, absent = [], []
    for channel in rig.channels:
        if channel.name in vital | helpful or channel.position is not None:
            if column := _column(rig, table, channel):
                found.append(_in_si(rig, table, channel, column))
            elif channel.name in vital:
                raise table.error(_lacking(table, f"there is no column for the channel '{channel.name}'", channel.name))
            else:
                absent.append(channel.name)
    for stage in rig.stages:
        couples = [name for name, _ in rig.wall(stage)]
        if len(set(couples) - set(absent)) < MIN_WALL_COUPLES:
            cause = f"too few of the wall couples {couples[0]} to {couples[-1]} have a column"
            raise table.error(_lacking(table, cause, next(name for name in couples if name in absent)))
    if absent:
        table.notes.append(f"there is no column for {', '.join(absent)}; --map COLUMN=CHANNEL names one")
    return found


def _column(rig: Rig, table: Table, channel: Channel) -> Column | None:
    aliases = (alias for alias in _ALIASES.get(channel.name, ()) if alias not in rig.index)
    return next(filter(None, map(table.find, (channel.name, *aliases))), None)


def _lacking(table: Table, cause: str, name: str) -> str:
    headers = ", ".join(column.header for column in table.columns[:12]) + (", ..." if len(table.columns) > 12 else "")
    return f"{cause}; name one with --map COLUMN={name}. The table has {headers}"


def _in_si(rig: Rig, table: Table, channel: Channel, column: Column) -> Recorded:
    # The end of a channel's own name, as in `wall_c`, is not a unit.
    if not column.unit or (column.name != column.header == channel.name and not channel.name.endswith((")", "]"))):
        example = "degC" if channel.kind == "temperature" else SI_UNITS[channel.kind]
        advice = f"put it in the header, as in '{channel.name} [{example}]', or give --unit '{channel.name}={example}'"
        raise table.error(f"its unit is not known; {advice}", column=column)
    try:
        scale, offset = conversion(column.unit, channel.kind, rig.units)
    except ValueError as error:
        raise table.error(str(error), column=column) from None
    readings, is_open = table.readings(column)
    values = readings * scale + offset
    if channel.kind == "temperature":
        coldest = _COLDEST * min(min(s.inlet_temperature, s.surroundings_temperature) for s in rig.stages)
        is_cold = values < coldest
        if not offset and is_cold.any() and not (values >= coldest).any() and np.nanmax(np.abs(values)) > 0:
            row = int(is_cold.argmax())
            raise table.error(f"{values[row]:g} K is far too cold for this rig; is the unit right?", row, column)
        values[is_cold], is_open = np.nan, is_open | is_cold
    return Recorded(channel, column, values, is_open)
