"""`rigd reduce`."""

import sys
from collections.abc import Iterable
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rigd.daemon.cli import table_options as t
from rigd.daemon.cli.options import CampaignFile
from rigd.protocols.errors import InputError

if TYPE_CHECKING:
    from rigd.protocols.results import Result


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    XLSX = "xlsx"


class Method(StrEnum):
    DEFAULT = "default"
    PAPER = "paper"


class Rows(StrEnum):
    AUTO = "auto"
    POINTS = "points"
    SERIES = "series"


Repeated = list[str] | None


def reduce(
    campaign: CampaignFile,
    source: Annotated[Path, typer.Argument(metavar="TABLE", help="Steady points, a log, or a run's folder.")],
    format: Annotated[
        Format | None, typer.Option(case_sensitive=False, help="[default: by --output's ending, or table]")
    ] = None,
    output: Annotated[Path | None, typer.Option(metavar="FILE", help="[default: standard output]")] = None,
    method: Annotated[Method | None, typer.Option(case_sensitive=False, help="[default: the campaign's]")] = None,
    zeroed: Annotated[bool, typer.Option("--zeroed", help="The table's sensors were zeroed.")] = False,
    section: Annotated[str | None, typer.Option(metavar="NAME", help="For a table with no such column.")] = None,
    rows: Annotated[Rows, typer.Option(case_sensitive=False, help="Steady points, or a time series.")] = Rows.AUTO,
    offset: Annotated[Repeated, typer.Option(metavar="CHANNEL=VALUE", help="Added to readings: 'tc*=0.2 K'.")] = None,
    gain: Annotated[Repeated, typer.Option(metavar="CHANNEL=FACTOR", help="Multiplies readings: flow=1.03.")] = None,
    drop: Annotated[Repeated, typer.Option(metavar="CHANNEL", help="Leaves a bad sensor out.")] = None,
    names: t.Map = None,
    unit: t.Unit = None,
    time: t.Time = None,
    period: t.Period = None,
    sheet: t.Sheet = None,
    decimal: t.DecimalMark = None,
    encoding: t.Encoding = None,
) -> None:
    """Reduce recorded data to h, pressure drop and Nu. The data itself is never changed."""
    from rigd.daemon.recorded.calibration import Calibration
    from rigd.daemon.recorded.points import TableOptions
    from rigd.daemon.recorded.results import reduce_run, reduce_table
    from rigd.daemon.store import Run
    from rigd.daemon.tables import ReadOptions, read_table, write_results
    from rigd.protocols.files import load_setup

    reading = t.read_options(names, unit, sheet, decimal, encoding)
    options = TableOptions(rows.value, section, zeroed, t.timebase(time, period))
    setup = load_setup(campaign)
    _check_output(
        output, [source, source / "run.sqlite", Path(setup.campaign_source.name), Path(setup.rig_source.name)]
    )
    if method:
        settings = setup.campaign.reduction.model_copy(update={"method": method.value})
        setup = replace(setup, campaign=setup.campaign.model_copy(update={"reduction": settings}))
    calibration = Calibration.parse(setup.rig, t.pairs("--offset", offset), t.pairs("--gain", gain), drop or [])
    if source.is_dir():
        if (reading, options) != (ReadOptions(), TableOptions()):
            raise InputError(f"{source}: a run knows its own channels, sections and times; leave out those options")
        with Run(source) as run:
            results = _counted(reduce_run(setup, run, calibration))
    else:
        table = read_table(source, reading)
        results = _counted(reduce_table(setup, table, options, calibration))
        if not zeroed and any("unresolved" in str(result["flags"]) for result in results):
            table.notes.append("uncertainties are for sensors that were not zeroed; if they were, give --zeroed")
        t.show_notes(table.source, table.notes)
    by_ending = {f".{known}": known for known in Format}.get(output.suffix.casefold() if output else "", Format.TABLE)
    write_results(results, (format or by_ending).value, output)


def _check_output(output: Path | None, inputs: list[Path]) -> None:
    if output and output.is_file() and any(path.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"{output}: this is one of the inputs, which are never overwritten; choose another --output")


def _counted(results: Iterable["Result"]) -> list["Result"]:
    """Shows progress on a terminal."""
    done = []
    for result in results:
        done.append(result)
        if sys.stderr.isatty():
            print(f"{len(done)} reduced", end="\r", file=sys.stderr, flush=True)
    if sys.stderr.isatty():
        print(" " * 20, end="\r", file=sys.stderr, flush=True)
    return done
