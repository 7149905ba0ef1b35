"""Fits a power law to the rows of tables and stored runs."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from rigd.analysis.fitting import PowerLaw, Preset, fit_power_law, usable
from rigd.analysis.fitting.data import Row, factors
from rigd.daemon.store import Run
from rigd.daemon.tables import ReadOptions, Table, read_table
from rigd.protocols.errors import InputError, suggest
from rigd.protocols.limits import MAX_FIT_ROWS

_LABELS = ("section", "stage", "process", "status", "flags")
_BALANCE_KEYS = ("nu", "re", "pr", "ja", "l_d")


@dataclass(frozen=True)
class FitRequest:
    """What to fit, and to which rows."""

    target: str
    groups: Sequence[str]
    preset: Preset | None
    fixed: Mapping[str, float]
    where: Mapping[str, str]
    without_flags: Sequence[str]


def fit_recorded(
    paths: Sequence[Path], request: FitRequest, options: ReadOptions, tell: Callable[[object, Iterable[str]], None]
) -> tuple[PowerLaw, dict[str, Any]]:
    """The law, and what else there is to report about it. `tell` gets a source's name and the notes on it."""
    names, preset = [request.target, *request.groups], request.preset
    rows: list[Row] = []
    for path in paths:
        if path.is_dir():
            rows += _run_rows(path, names, request.where)
        else:
            rows += _table_rows(table := read_table(path, options), names, request.where)
            tell(table.source, table.notes)
    source = ", ".join(map(str, paths))
    rows, left_out = usable(_chosen(source, rows, request), names, without_flags=request.without_flags)
    tell(source, (f"rows left out ({reason}): {count}" for reason, count in left_out.items()))
    law = fit_power_law(rows, request.target, request.groups, fixed=request.fixed)
    extra: dict[str, Any] = {"rows_left_out": left_out}
    if any(row.get("simulated") for row in rows):
        extra["simulated"] = 1
    if preset:
        printed = {"state": preset.state, "coefficient": preset.coefficient, "exponents": dict(preset.exponents)}
        extra |= {"preset": preset.name, "printed": printed | asdict(preset.agreement(rows))}
    return law, extra


def _chosen(source: str, rows: list[Row], request: FitRequest) -> list[Row]:
    """One law is for one process, so results of several need a choice."""
    for key, wanted in request.where.items():
        there = dict.fromkeys(str(row.get(key)) for row in rows)
        if not (rows := [row for row in rows if _is_same(row.get(key), wanted)]):
            raise InputError(f"{source}: no row has {key} = {wanted}; {suggest(wanted, there)}")
    processes = sorted({str(row["process"]).casefold() for row in rows if row.get("process")})
    if len(processes) < 2:
        return rows
    if request.preset and request.preset.process in processes:
        return [row for row in rows if _is_same(row.get("process"), request.preset.process)]
    raise InputError(f"{source}: it mixes {' and '.join(processes)}; choose one, as in --where process={processes[0]}")


def _is_same(value: object, wanted: str) -> bool:
    try:
        return float(str(value)) == float(wanted)
    except ValueError:
        return str(value).strip().casefold() == wanted.casefold()


def _run_rows(folder: Path, names: Sequence[str], where: Mapping[str, str]) -> list[dict[str, Any]]:
    with Run(folder) as run:
        rows: list[dict[str, Any]] = [{**r, "place": f"{folder}, point {r['point']}"} for r in run.results()]
    if not rows:
        raise InputError(f"{folder}: the run has no results")
    known = dict.fromkeys(key for row in rows for key in row)
    for key in (*where, *(key for name in names for key, _ in factors(name))):
        if key.casefold() not in known:
            raise InputError(f"{folder}: no result has '{key}'; {suggest(key, known)}")
        for row in rows:
            row[key] = row.get(key.casefold())
    return rows


def _table_rows(table: Table, names: Sequence[str], where: Mapping[str, str]) -> list[dict[str, Any]]:
    if len(table) > MAX_FIT_ROWS:
        raise table.error(f"{len(table)} rows are more than the limit of {MAX_FIT_ROWS} for a fit")
    keys = [key for name in names for key in ([name] if table.find(name) else [key for key, _ in factors(name)])]
    columns: dict[str, Sequence[object]] = {"place": [table.place(row) for row in range(len(table))]}
    columns |= {key: [text.strip() for text in table.texts(c)] for key in _LABELS if (c := table.find(key))}
    columns |= {key: table.texts(table.column(key)) for key in where}
    for key in _BALANCE_KEYS:  # only to tell how much of the fit is the energy balance
        try:
            columns[key] = table.numbers(table.column(key)).tolist()
        except InputError:
            continue
    for key in keys:
        columns[key] = values = table.numbers(column := table.column(key)).tolist()
        if all(map(math.isnan, values)):
            raise table.error("it has no values", column=column)
    mark = {"simulated": 1} if table.is_simulated() else {}
    return [dict(zip(columns, row, strict=True)) | mark for row in zip(*columns.values(), strict=True)]
