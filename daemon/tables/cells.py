"""Holds a column's cells in little more memory than the file took, until they are asked for."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from rigd.protocols.errors import InputError
from rigd.protocols.limits import MAX_TABLE_CELLS, MAX_TABLE_COLUMNS
from rigd.protocols.samples import Floats

Cell = Any
"""Text, or a number or a time where the format has such types. An empty cell is ""."""

BLOCK_ROWS = 2048
_JOINT = "\x1f"


class Cells:
    """A column, as blocks of rows."""

    def __init__(self, cells: Sequence[Cell] | Floats = ()) -> None:
        self._blocks: list[str | Floats | Sequence[Cell]] = []
        self._length = 0
        self.extend(cells)

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Cell]:
        for block in self.blocks():
            yield from block.tolist() if isinstance(block, np.ndarray) else block

    def extend(self, cells: Sequence[Cell] | Floats) -> None:
        if len(cells):
            self._blocks.append(cells if isinstance(cells, np.ndarray) else _packed(cells))
            self._length += len(cells)

    def blocks(self) -> Iterator[Sequence[Cell] | Floats]:
        return (block.split(_JOINT) if isinstance(block, str) else block for block in self._blocks)

    def head(self, count: int = 100) -> list[Cell]:
        """The first cells that are not empty, from the first block."""
        block = next(self.blocks(), ())
        cells = block[:count].tolist() if isinstance(block, np.ndarray) else block
        return [cell for cell in cells if cell != ""][:count]


def _packed(cells: Sequence[Cell]) -> str | Floats | Sequence[Cell]:
    try:
        joined = _JOINT.join(cells)
    except TypeError:
        return np.array(cells) if all(type(cell) is float for cell in cells) else cells
    return joined if joined.count(_JOINT) == len(cells) - 1 else cells


def check_size(source: str, rows: int, columns: int) -> None:
    if columns > MAX_TABLE_COLUMNS:
        raise InputError(f"{source}: {columns} columns are more than the limit of {MAX_TABLE_COLUMNS}")
    if rows * columns > MAX_TABLE_CELLS:
        raise InputError(f"{source}: the table has more than the limit of {MAX_TABLE_CELLS:,} cells")


def transpose(source: str, rows: Iterable[tuple[int, Sequence[Cell]]], width: int) -> tuple[list[Cells], list[int]]:
    """The columns of numbered rows that are all `width` long, and the rows' numbers."""
    columns, numbers, block = [Cells() for _ in range(width)], list[int](), list[Sequence[Cell]]()

    def flush() -> None:
        check_size(source, len(numbers), width)
        for column, cells in zip(columns, zip(*block, strict=True), strict=bool(block)):
            column.extend(cells)
        block.clear()

    height = max(1, min(BLOCK_ROWS, 500_000 // max(width, 1)))
    for number, row in rows:
        numbers.append(number)
        block.append(row)
        if len(block) == height:
            flush()
    flush()
    return columns, numbers
