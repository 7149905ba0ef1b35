"""Reads a JSON list of flat objects, as `rigd export` writes, or one object a line."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from rigd.daemon.tables.cells import BLOCK_ROWS, Cell, Cells, check_size
from rigd.daemon.tables.table import Column, Table
from rigd.protocols.errors import InputError

_BETWEEN = re.compile(r"\s*,?\s*")


def read_json(source: str, text: str) -> Table:
    columns: dict[str, Cells] = {}
    objects, rows = _objects(source, text), 0
    while block := list(islice(objects, BLOCK_ROWS)):
        keys = dict.fromkeys(key for found in block for key in found)
        check_size(source, rows + len(block), len(columns.keys() | keys.keys()))
        columns |= {key: Cells([""] * rows) for key in keys if key not in columns}
        for key, cells in columns.items():
            cells.extend([_cell(found.get(key)) for found in block])
        rows += len(block)
    if not columns:
        raise InputError(f"{source}: there are no rows of data")
    return Table(source, [Column.headed(key, cells) for key, cells in columns.items()], range(1, rows + 1), "entry")


def _objects(source: str, text: str) -> Iterator[dict[str, Any]]:
    """One at a time, since a long export would not fit in memory as objects."""
    opening = re.match(r"\s*(\[?)\s*", text)
    assert opening
    at, decode = opening.end(), json.JSONDecoder().raw_decode
    while at < len(text) and text[at] != "]":
        try:
            found, at = decode(text, at)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{source}: not valid JSON: {error}") from None
        if not isinstance(found, dict):
            raise InputError(f"{source}: a JSON table is a list of objects, one a row")
        yield found
        at = gap.end() if (gap := _BETWEEN.match(text, at)) else at
    if text[at:].strip() != ("]" if opening[1] else ""):
        raise InputError(f"{source}: not valid JSON: the list is cut short, or something follows it")


def _cell(value: object) -> Cell:
    return "" if value is None else json.dumps(value) if isinstance(value, bool | list | dict) else value
