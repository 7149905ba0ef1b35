"""`rigd fit`."""

import json
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rigd.daemon.cli import table_options as t
from rigd.protocols.errors import InputError

if TYPE_CHECKING:
    from rigd.analysis.fitting import PowerLaw

Repeated = list[str] | None


def fit(
    sources: Annotated[list[Path], typer.Argument(metavar="TABLE_OR_DIR...", help="Tables, or runs' folders.")],
    target: Annotated[str | None, typer.Option(metavar="NAME", help="[default: nu]")] = None,
    groups: Annotated[str | None, typer.Option(metavar="re,pr,...", help="Columns, or products: eu_p*re.")] = None,
    preset: Annotated[str | None, typer.Option(metavar="NAME", help="A paper's form, such as A-17.")] = None,
    fix: Annotated[Repeated, typer.Option(metavar="GROUP=EXPONENT", help="Holds an exponent. Repeatable.")] = None,
    where: Annotated[Repeated, typer.Option(metavar="COLUMN=VALUE", help="Only these rows. Repeatable.")] = None,
    without: Annotated[Repeated, typer.Option(metavar="FLAG", help="Leaves out results with this flag.")] = None,
    format: t.ReportFormat = t.Report.TABLE,
    names: t.Map = None,
    unit: t.Unit = None,
    sheet: t.Sheet = None,
    decimal: t.DecimalMark = None,
    encoding: t.Encoding = None,
) -> None:
    """Fit a power law, with its intervals and errors."""
    from rigd.analysis.fitting.presets import find_preset
    from rigd.daemon.recorded.fits import FitRequest, fit_recorded
    from rigd.daemon.tables.writing import text_output

    if (preset is None) == (groups is None) or (preset and target):
        raise InputError("give either --groups, such as re,pr, with its --target; or a --preset, such as A-17")
    form = find_preset(preset) if preset is not None else None
    request = FitRequest(
        form.target if form else (target or "nu").strip(),
        form.groups if form else [group.strip() for group in (groups or "").split(",") if group.strip()],
        form,
        {group: _exponent(text) for group, text in t.pairs("--fix", fix).items()},
        t.pairs("--where", where),
        without or [],
    )
    law, extra = fit_recorded(sources, request, t.read_options(names, unit, sheet, decimal, encoding), t.show_notes)
    with text_output(None) as out:
        if format == t.Report.JSON:
            t.show_notes("warning", law.warnings.values())
            out.write(json.dumps(law.as_dict() | extra, indent=2, allow_nan=False) + "\n")
        else:
            out.writelines(line + "\n" for line in _report(law, extra))


def _exponent(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--fix: '{text}' is not a number, such as 0.4") from None


def _report(law: "PowerLaw", extra: dict[str, Any]) -> Iterator[str]:
    from rigd.daemon.tables.summary import WIDTH, aligned

    def span(ends: tuple[float, float] | None, digits: int = 4) -> str:
        return "{:.{d}g} to {:.{d}g}".format(*ends, d=digits) if ends else "fixed"

    if extra.get("simulated"):
        yield "SIMULATED data, not measurements"
    yield from textwrap.wrap(str(law), WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    printed = extra.get("printed")
    rows = [["", "fitted", "95 % interval", "data range"]]
    rows.append(["coefficient", f"{law.coefficient:.4g}", span(law.coefficient_interval), ""])
    for group, power in law.exponents.items():
        rows.append([group, f"{power:.4g}", span(law.exponent_intervals.get(group)), span(law.ranges[group], 3)])
    if printed:
        values = (f"{value:g}" for value in (printed["coefficient"], *printed["exponents"].values()))
        rows = [[*row, cell] for row, cell in zip(rows, (extra["preset"], *values), strict=True)]
    yield from ("", *aligned(rows, left={0, 2, 3}), "")
    yield f"{law.rows} rows: {_agreement(law.as_dict())}"
    if law.left_out_asd_percent is not None:
        yield f"Each section predicted from the others: ASD {law.left_out_asd_percent:.3g} %"
    if printed:
        mark = " (unreliable)" * (printed["state"] == "unreliable")
        yield f"{extra['preset']} as printed{mark}: {_agreement(printed)}"
    for sentence in law.warnings.values():
        yield from ("", *textwrap.wrap(f"Warning: {sentence}", WIDTH))


def _agreement(found: dict[str, Any]) -> str:
    form = "bias {bias_percent:.3g} %, ASD {asd_percent:.3g} %, R² {r2:.4f}, conformity {conformity:.4g}"
    return form.format(**found)
