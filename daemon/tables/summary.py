"""Writes results: whole for programs, or as a compact table for people."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal

from rigd.daemon.tables.escapes import printable
from rigd.daemon.tables.writing import text_output, write_rows
from rigd.protocols.results import Result, flags_of

WIDTH = 80
_ALWAYS = ("point", "section", "stage", "process", "status", "flags")


def write_results(
    results: Sequence[Result], format: Literal["table", "csv", "json", "xlsx"], output: Path | None
) -> None:
    """Writes to `output`, or to standard output if that is None. Only `table` leaves keys out and rounds."""
    if format == "table":
        with text_output(output) as stream:
            stream.writelines(line + "\n" for line in _summary(results))
    else:
        write_rows(results, _columns(results), format, output)


def _columns(results: Sequence[Result]) -> list[str]:
    """`point`, the reduction's keys in their order, then the rest."""
    from rigd.analysis import RESULT_KEYS

    present = dict.fromkeys([key for result in results for key in result] or _ALWAYS)
    return [key for key in dict.fromkeys(["point", *RESULT_KEYS, *present]) if key in present]


def _summary(results: Sequence[Result]) -> Iterator[str]:
    if any(result.get("simulated") for result in results):
        yield "SIMULATED data, not measurements"
    if not results:
        yield "No results."
        return
    names = ["section", "stage"] if len({result.get("stage") for result in results} - {None}) > 1 else ["section"]
    head = ["point", *names, "p", "flow", "zone", "dP 2ph", "h ± 95 %", "Nu", "status"]
    units = ["", *("" for _ in names), "bar", "mg/s", "m", "kPa", "W/(m² K)", "", ""]
    rows = [head, units, *(_cells(result, names) for result in results)]
    lines = aligned(rows, left={*range(1, len(names) + 1), len(head) - 1})
    width = max(map(len, lines))
    yield lines[0] + ("  flags" if width + 7 <= WIDTH else "")
    yield lines[1]
    for line, result in zip(lines[2:], results, strict=True):
        flags = printable(", ".join(flags_of(result)))
        if not flags or width + 2 + len(flags) <= WIDTH:
            yield f"{line:{width}}  {flags}".rstrip()
        else:
            yield line
            yield from textwrap.wrap(flags, WIDTH, initial_indent=" " * 7 + "flags: ", subsequent_indent=" " * 14)


def _cells(result: Result, names: Sequence[str]) -> list[str]:
    def shown(key: str, scale: float = 1.0, digits: int = 3) -> str:
        value = result.get(key)
        return significant(value * scale, digits) if isinstance(value, int | float) else "-"

    h = shown("h_w_m2k") + (f" ± {shown('u_h_w_m2k', digits=2)}" if "u_h_w_m2k" in result else "")
    return [
        *(printable(str(result.get(key, "-"))) for key in ("point", *names)),
        shown("p_in_pa", 1e-5, 4),
        shown("mass_flow_kg_s", 1e6),
        shown("zone_length_m"),
        shown("dp_two_phase_pa", 1e-3),
        h,
        shown("nu"),
        printable(str(result.get("status", "-"))),
    ]


def significant(value: float, digits: int = 3) -> str:
    """At least `digits` significant digits, with an exponent only for the very large and the very small."""
    if not 1e-3 <= abs(value) < 1e6:
        return f"{value:.{digits}g}"
    return f"{value:.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def aligned(rows: Sequence[Sequence[str]], left: set[int]) -> list[str]:
    """Rows as lines of columns, set right but for those in `left`. Gaps narrow if the lines would be too long."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    gap = "  " if sum(widths) + 2 * (len(widths) - 1) <= WIDTH else " "
    return [
        gap.join(cell.ljust(widths[i]) if i in left else cell.rjust(widths[i]) for i, cell in enumerate(row)).rstrip()
        for row in rows
    ]
