"""Splits a column's header into a name and a unit, and matches names loosely."""

import re
import unicodedata

from rigd.protocols.units import kind_of

_BRACKETED = re.compile(r"(.*\S)\s*\[([^\[\]]*)\]|(.*?\S)\s*\(((?:[^()]|\([^()]*\))*)\)", re.DOTALL)
_SUFFIX_KINDS = ("temperature", "pressure", "flow", "time", "voltage")


def tidy(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text.replace("º", "°")).split())


def fold(name: str) -> str:
    """What is compared: "P In", "p-in" and "p_in" are one name."""
    return re.sub(r"[\W_]", "", tidy(name).casefold())


def split_header(header: str) -> tuple[str, str | None]:
    """The name and the unit.

    >>> split_header("T1 (C)"), split_header("flow_kg_s"), split_header("p_in")
    (('T1', 'C'), ('flow', 'kg/s'), ('p_in', None))
    """
    text = tidy(header)
    if len(text) > 200:
        return text, None
    if found := _BRACKETED.fullmatch(text):
        return found[1] or found[3], as_unit(found[2] or found[4] or "")
    for gap in re.finditer(r"(?<=\S)(?: in | ?[/,] ?|[_ ]|(?=°))", text):
        tail = text[gap.end() :]
        unit = next((u for u in (tail, re.sub("[_ ]", "/", tail)) if kind_of(u) in _SUFFIX_KINDS), None)
        if unit and unit.casefold() != "d":  # l_d is a ratio, not in days
            return text[: gap.start()], unit
        if tail.casefold() == "fraction":
            return text[: gap.start()], "fraction"
    return text, None


def as_unit(cell: str) -> str | None:
    """The unit in a cell of a row of units, or between a header's brackets."""
    unit = tidy(cell)
    if unit[:1] + unit[-1:] in ("[]", "()"):
        unit = unit[1:-1].strip()
    return None if unit.casefold() in ("", "-", "–", "1", "na", "n/a") else unit
