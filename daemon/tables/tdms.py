"""Reads NI's binary .tdms files, through npTDMS."""

import io
import logging
from typing import Any

import numpy as np

from rigd.daemon.tables.cells import Cells, check_size
from rigd.daemon.tables.headers import as_unit, fold
from rigd.daemon.tables.table import Column, Table
from rigd.daemon.tables.workbook import choose_part
from rigd.protocols.errors import InputError
from rigd.protocols.samples import Floats

_STEP_NAMES = ("timestep", "sampleperiod", "sampleinterval", "dt")


def read_tdms(source: str, data: bytes, group: str | None) -> Table:
    """One group's channels. It is read from memory, so that a stale .tdms_index beside the file is never used."""
    try:
        from nptdms import TdmsFile
        from nptdms.log import log_manager
    except ImportError:
        raise InputError(f"{source}: .tdms files need the extra 'tdms': pip install \"rigd[tdms]\"") from None
    log_manager.set_level(logging.ERROR)
    try:
        with TdmsFile.open(io.BytesIO(data)) as file:
            sizes = {found.name: sum(map(len, found.channels())) for found in file.groups()}
            channels = file[choose_part(source, sizes, group, "group")].channels()
            if not (rows := max(map(len, channels), default=0)):
                raise InputError(f"{source}: the file holds no data")
            check_size(source, rows, len(channels))
            starts = _starts(channels)
            columns = [_column(channel, rows, start) for channel, start in zip(channels, starts, strict=True)]
            step = _stated_step(file) if all(column.times is None for column in columns) else None
            is_cut = file.file_status.incomplete_final_segment
    except InputError:
        raise
    except Exception as error:  # a damaged file raises many unrelated types
        raise InputError(f"{source}: not a readable .tdms file ({error})") from None
    notes = ["the file is cut short; the samples before the cut were read"] if is_cut else []
    if step:
        notes.append(f"the channels have no times, so the file's setting {step[0]} was taken as {step[1]:g} s a row")
        times = step[1] * np.arange(rows, dtype=float)
        for column in columns:
            column.times = times
    return Table(source, columns, range(1, rows + 1), "sample", notes=notes)


def _stated_step(file: Any) -> tuple[str, float] | None:
    """Programs that write plain arrays often keep their settings as channels of one sample."""
    for channel in (channel for group in file.groups() for channel in group.channels()):
        is_setting = len(channel) == 1 and channel.dtype.kind in "iuf" and fold(channel.name) in _STEP_NAMES
        if is_setting and 0 < (step := float(channel[0])) < np.inf:
            return channel.name, step
    return None


def _starts(channels: list[Any]) -> list[float]:
    """Seconds after the earliest channel. A start in 1904 means that none was set."""
    stamps = [channel.properties.get("wf_start_time") for channel in channels]
    stamps = [s if isinstance(s, np.datetime64) and s > np.datetime64("1905") else None for s in stamps]
    earliest = min((stamp for stamp in stamps if stamp is not None), default=None)
    return [0.0 if stamp is None else float((stamp - earliest) / np.timedelta64(1, "s")) for stamp in stamps]


def _column(channel: Any, rows: int, start: float) -> Column:
    values, properties = channel[:], channel.properties
    if values.dtype.kind in "biuf":
        cells = Cells(_padded(values.astype(float), rows))
    else:
        cells = Cells([str(value) for value in values] + [""] * (rows - len(values)))
    times = None
    if step := properties.get("wf_increment"):
        times = _padded(start + properties.get("wf_start_offset", 0.0) + step * np.arange(len(values)), rows)
    unit = properties.get("unit_string") or properties.get("NI_UnitDescription") or ""
    return Column.headed(channel.name, cells, as_unit(str(unit)), times)


def _padded(values: Floats, rows: int) -> Floats:
    return np.concatenate([values, np.full(rows - len(values), np.nan)])
