"""Reads numbers as people and spreadsheets write them, and refuses those that could mean two things."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from rigd.daemon.tables.cells import Cell
from rigd.protocols.samples import Floats
from rigd.protocols.units import kind_of, same_unit

_NO_VALUE = re.compile(
    r"|[-–—]+|[-+]?(nan|inf|infinity|∞)|n/?a|n\.a\.|null|none|missing|open|burnout|[-+]?over(load|flow|range)?"
    r"|#(n/a|nv|[\w/]+[!?])",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"([-+]?)((?:\d|[.,]\d)(?:[\d.,]|[ '’](?=\d{3}(?!\d)))*+)([eE][-+]?\d+)?(-?) ?(.*)", re.DOTALL)
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_WRITTEN_WITH = {
    ".": re.compile(r"\d*\.?\d*|[1-9]\d{0,2}([, '’])\d{3}(\1\d{3})*(\.\d*)?"),
    ",": re.compile(r"\d*,?\d*|[1-9]\d{0,2}([. '’])\d{3}(\1\d{3})*(,\d*)?"),
}
_LONGEST = 100


class BadCell(ValueError):
    """The cell at `index` cannot be read; the message says why."""

    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


class _Numeral:
    """A number's text, taken apart. `marks` are the decimal marks with which it can be read."""

    def __init__(self, cell: str) -> None:
        text = unicodedata.normalize("NFKC", cell[: _LONGEST + 1]).replace("−", "-").replace("–", "-").strip()
        if text.startswith("(") and text.endswith(")"):
            text = "-" + text[1:-1].strip()
        found = _NUMBER.fullmatch(text) if len(cell) <= _LONGEST else None
        sign, self.digits, self._exponent, minus, self.unit = found.groups("") if found else ("",) * 5
        self._sign = sign + minus
        is_number = found and len(self._sign) < 2
        self.marks = [mark for mark, form in _WRITTEN_WITH.items() if is_number and form.fullmatch(self.digits)]
        self.is_ambiguous = bool(_EITHER.fullmatch(self.digits)) and not self._exponent
        if self._exponent and _EITHER.fullmatch(self.digits):
            self.marks = [self.digits[-4]]

    def value(self, mark: str) -> float:
        digits = re.sub(rf"[^\d{mark}]", "", self.digits).replace(",", ".")
        return float(self._sign + digits + self._exponent)


def is_blank(cell: Cell) -> bool:
    """Whether a cell is empty, or says that it has no value."""
    return isinstance(cell, str) and bool(_NO_VALUE.fullmatch(cell.strip()))


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number, perhaps with a unit."""
    if not isinstance(cell, str):
        return isinstance(cell, int | float)
    if cell.lstrip("-").replace(".", "", 1).isdecimal():
        return True
    numeral = _Numeral(cell)
    unit = numeral.unit
    return bool(numeral.marks and (not unit or (len(unit) == 1 and unit.isupper()) or kind_of(unit)))


def unit_beside(cell: Cell) -> str | None:
    """The unit in a cell such as "40 bar"."""
    return _Numeral(cell).unit or None if isinstance(cell, str) and is_number(cell) else None


def decimal_mark(cells: Iterable[Cell], default: str | None = None) -> str | None:
    """The mark that nearly all telling cells use; `default` if none tells, and None if they disagree."""
    numerals = (_Numeral(cell) for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell))
    votes = Counter(n.marks[0] for n in numerals if len(n.marks) == 1 and (not n.unit or kind_of(n.unit)))
    if not votes:
        return default
    mark, count = votes.most_common(1)[0]
    return mark if count >= 0.8 * votes.total() else None


def parse_numbers(cells: Sequence[Cell], mark: str | None, unit: str | None) -> Floats:
    """NaN where there is no value. `mark` is the table's decimal mark, if known. Raises BadCell."""
    with suppress(TypeError, ValueError):
        joined = "".join(cells)
        if mark == "." and "_" not in joined:
            return np.array([float(cell or "nan") for cell in cells])
        if mark == "," and "_" not in joined and "." not in joined:
            return np.array([float(cell.replace(",", ".") or "nan") for cell in cells])
    values = np.full(len(cells), np.nan)
    doubtful: dict[int, _Numeral] = {}
    for i, cell in enumerate(cells):
        if isinstance(cell, int | float):
            values[i] = cell if abs(cell) < 1e308 else np.nan
        elif not is_blank(cell):
            numeral = _Numeral(str(cell))
            if not numeral.marks or (numeral.unit and not same_unit(numeral.unit, unit or "")):
                raise BadCell(i, f"{str(cell)[:40]!r} is not a number{f' in {unit}' if unit else ''}")
            if numeral.is_ambiguous:
                doubtful[i] = numeral
            else:
                values[i] = numeral.value(numeral.marks[0])
    if doubtful:
        _settle(doubtful, values, cells, decimal_mark(cells, mark))
    return values


def _settle(doubtful: dict[int, _Numeral], values: Floats, cells: Sequence[Cell], mark: str | None) -> None:
    """Fills in cells such as 1,234. They count as thousands only if no small number beside them speaks against it."""
    others = np.abs(values[np.isfinite(values) & (values != 0)])
    are_large = not len(others) or others.min() >= 100 or others.max() >= 1000
    for i, numeral in doubtful.items():
        if mark is None or (mark not in numeral.digits and not are_large):
            advice = "write the column in one way" if mark else "give --decimal point or --decimal comma"
            raise BadCell(i, f"in {cells[i]!r}, '{numeral.digits[-4]}' could mark decimals or thousands; {advice}")
        values[i] = numeral.value(mark)
