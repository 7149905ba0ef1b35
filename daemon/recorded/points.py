"""Turns a table into steady points: one a row, or one for each steady stretch of a log."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from rigd.analysis.steady import average, steady_stretches
from rigd.daemon.recorded.channels import Recorded, recorded_channels
from rigd.daemon.tables import Table, Timebase
from rigd.daemon.tables.headers import fold
from rigd.protocols.errors import InputError
from rigd.protocols.files import Setup
from rigd.protocols.limits import MAX_POINTS
from rigd.protocols.results import Result, SteadyPoint
from rigd.protocols.rig import Rig
from rigd.protocols.samples import Floats

LONGEST_PERIOD = 120.0
"""Seconds. Rows that are further apart are taken for separate points."""
NO_FLOW = 0.005
"""Of the rig's `max_flow`. A stretch with less is a pause or a zeroing, not a point."""

Labelled = tuple[SteadyPoint, Result]
"""A point, and the keys that its results get from the table."""


@dataclass(frozen=True)
class TableOptions:
    """What a table may not say about its points."""

    rows: Literal["auto", "points", "series"] = "auto"
    section: str | None = None
    """For a table with no such column."""
    zeroed: bool = False
    """Whether the readings have had their zero offsets taken off, so that the finer accuracies apply."""
    timebase: Timebase = Timebase()  # noqa: RUF009 (it is frozen)


def steady_points(setup: Setup, table: Table, options: TableOptions) -> list[Labelled]:
    channels = recorded_channels(setup.rig, table)
    if options.rows == "series" or (options.rows == "auto" and _is_series(table, channels, options.timebase)):
        points = list(_stretches(setup, table, channels, options))
        if not points:
            advice = "loosen [steady] tolerance in the campaign, or give --rows points if each row is a point"
            raise table.error(f"read as a time series, it has no steady stretch with flow; {advice}")
        table.notes.append(f"read as a time series; steady stretches found: {len(points)}")
        return [(point, {"point": number, **keys}) for number, (point, keys) in enumerate(points, 1)]
    if len(table) > MAX_POINTS:
        advice = "if it is a time series, name its times with --time or give --period"
        raise table.error(f"{len(table)} points are more than the limit of {MAX_POINTS}; {advice}")
    return list(_rows(setup, table, channels, options))


def _is_series(table: Table, channels: Sequence[Recorded], timebase: Timebase) -> bool:
    if timebase.period is not None:
        return True
    try:
        times = timebase.of(table, channels[0].column)
    except InputError as error:
        raise InputError(f"{error}. If each row is a steady point, give --rows points") from None
    if times is None or len(times := times[np.isfinite(times)]) < 2:
        return False
    steps = np.abs(np.diff(times))
    return bool(np.median(steps) < LONGEST_PERIOD and steps.any() and np.median(steps[steps > 0]) < 1800)


def _rows(setup: Setup, table: Table, channels: Sequence[Recorded], options: TableOptions) -> Iterator[Labelled]:
    numbers = _point_numbers(table)
    for row, section in enumerate(_sections(setup, table, options.section)):
        if section is None:
            raise table.error("the section is empty", row)
        values = {c.channel.name: float(c.values[row]) for c in channels if math.isfinite(c.values[row])}
        flags = ("open_sensor",) if any(c.is_open[row] for c in channels) else ()
        yield SteadyPoint(section, values, zeroed=options.zeroed, flags=flags), {"point": numbers[row]}


def _point_numbers(table: Table) -> Sequence[int | str]:
    if not (column := table.find("point")):
        return range(1, len(table) + 1)
    texts = [text.strip().removesuffix(".0") for text in table.texts(column)]
    if "" in texts:
        raise table.error("the point has no number", texts.index(""), column)
    return [int(text) if text.isdecimal() and len(text) < 16 else text for text in texts]


def _sections(setup: Setup, table: Table, given: str | None) -> list[str | None]:
    """Each row's section; None where its cell is empty."""
    rig, column = setup.rig, table.find("section")
    if column is None:
        names = {point.section for point in setup.points}
        if given is None and len(names) > 1:
            raise table.error(f"there is no column 'section'; give --section with one of {', '.join(sorted(names))}")
        try:
            return [_section(rig, given or names.pop())] * len(table)
        except ValueError as error:
            raise InputError(f"--section: {error}") from None
    if given is not None:
        raise table.error("it has a column 'section', so leave out --section")
    texts, known = table.texts(column), dict[str, str | None]()
    for text in dict.fromkeys(texts):
        try:
            known[text] = _section(rig, text) if text.strip() else None
        except ValueError as error:
            raise table.error(str(error), texts.index(text), column) from None
    return [known[text] for text in texts]


def _section(rig: Rig, text: str) -> str:
    """Also as a spreadsheet rewrites it: "d0,6" for d0.6, or 1 for a section named "1.0"."""

    def loosely(name: str) -> tuple[str, ...]:
        return tuple(map(fold, name.strip(" .").replace(",", ".").removesuffix(".0").split(".")))

    try:
        return rig.section(text).name
    except ValueError:
        if len(alike := [s.name for s in rig.sections if loosely(s.name) == loosely(text)]) == 1:
            return alike[0]
        raise


def _stretches(setup: Setup, table: Table, channels: Sequence[Recorded], options: TableOptions) -> Iterator[Labelled]:
    rig, settings = setup.rig, setup.campaign.steady
    times, values, rows = options.timebase.log(table, [c.column for c in channels], [c.values for c in channels])
    sections = np.array(_sections(setup, table, options.section), dtype=object)[rows]
    flow = next(i for i, c in enumerate(channels) if c.channel.name == rig.flow_channel)
    watched, tolerances = _watched(setup, channels, values)
    for first, last in pairwise([0, *(np.flatnonzero(sections[1:] != sections[:-1]) + 1).tolist(), len(times)]):
        if sections[first] is None:
            continue
        for start, stop in steady_stretches(times[first:last], watched[first:last], tolerances, settings):
            window = _last_part(setup, times, first + start, first + stop)
            found = average(times[window], values[window], settings.cycle)
            if found.mean[flow] < NO_FLOW * rig.safety.max_flow:
                continue
            # A couple fails through its filter, so the readings beside an open one are suspect too.
            opened = {i for i, c in enumerate(channels) if c.is_open[rows[window]].any()}
            good = {c.channel.name: i for i, c in enumerate(channels) if found.count[i] and i not in opened}
            means = {name: float(found.mean[i]) for name, i in good.items()}
            errors = {name: float(found.error[i]) for name, i in good.items() if np.isfinite(found.error[i])}
            point = SteadyPoint(sections[first], means, errors, options.zeroed, ("open_sensor",) if opened else ())
            yield point, {"averaged_from_s": float(times[window][0]), "averaged_to_s": float(times[window][-1])}


def _watched(setup: Setup, channels: Sequence[Recorded], values: Floats) -> tuple[Floats, list[float]]:
    """The wall couples, the pressures, and the flow as a logarithm, since its band is a fraction."""
    settings, columns, tolerances = setup.campaign.steady, [], []
    for recorded, column in zip(channels, values.T, strict=True):
        if recorded.channel.kind == "flow":
            columns.append(np.log(np.maximum(column, NO_FLOW * setup.rig.safety.max_flow)))
            tolerances.append(settings.flow_band)
        elif recorded.channel.kind == "pressure" or recorded.channel.position is not None:
            columns.append(column)
            tolerances.append(settings.pressure_band if recorded.channel.kind == "pressure" else settings.tolerance)
    return np.column_stack(columns), tolerances


def _last_part(setup: Setup, times: Floats, start: int, stop: int) -> slice:
    """The most settled part of a stretch: its last quarter, or the campaign's `average` if that is longer."""
    settings, end = setup.campaign.steady, times[stop - 1]
    duration = settings.whole_cycles(max(settings.average, (end - times[start]) / 4))
    return slice(max(start, int(np.searchsorted(times, end - duration, side="right"))), stop)
