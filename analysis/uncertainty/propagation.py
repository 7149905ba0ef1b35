"""Carries errors through a reduction: by Kline and McClintock's sum, and by Monte Carlo."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from rigd.protocols.samples import Floats

COVERAGE = 1.96
"""Standard deviations in a 95 % half-width."""
_MOST_BLOCKS, _MOST_APART = 32, 8
_STEP = 0.02
"""Of a half-width, for a sensitivity."""
_TOGETHER = 0.75
"""E[ab] / √(E[a²] E[b²]) of two independent errors that are each uniform from zero to a bound: their means add."""

Values = Mapping[Any, float]
"""A reading by its channel's name. Under any other key, how far an assumption is off; zero if it is absent."""
Output = str | tuple[str, float]
"""A result's key, or a station's key and position."""
Outputs = Callable[[Sequence[Values]], Sequence[Mapping[Output, float]]]
"""Of each set of values. It takes them together, since NumPy does many rows in little more than the time of one."""


class Error(NamedTuple):
    """One error: the values that it moves, and by how much at its 95 % half-width."""

    source: str
    moves: Values
    leans: bool = False
    """It lies between nothing and these moves, so its mean adds to those of others that do."""


def kline_mcclintock(sensitivities: Iterable[float], half_widths: Iterable[float]) -> float:
    """W_R = √Σ (∂R/∂x_j W_j)², for independent errors.

    From Kline and McClintock, "Describing Uncertainties in Single-Sample Experiments".
    """
    return math.hypot(*(slope * width for slope, width in zip(sensitivities, half_widths, strict=True)))


class Effects(NamedTuple):
    """How far each error, at its half-width, moves each output."""

    outputs: Mapping[Output, float]
    errors: Sequence[Error]
    moves: Floats
    """A row for each error. NaN where an output ceased to exist."""

    def leaning_on(self, output: Output) -> "Effects":
        """Of one-sided errors that pull this output opposite ways, the weaker side counts half, and leans no more.

        It can only offset the stronger. It does not narrow the interval, since it may as well be nil.
        """
        pulls = (
            self.moves[:, list(self.outputs).index(output)] if output in self.outputs else np.zeros(len(self.errors))
        )
        pulls = pulls * [error.leans for error in self.errors]
        shares = np.where(pulls * pulls.sum() < 0, 0.5, 1.0)
        errors = [
            error if share == 1 else Error(error.source, {key: share * move for key, move in error.moves.items()})
            for error, share in zip(self.errors, shares.tolist(), strict=True)
        ]
        return Effects(self.outputs, errors, self.moves * shares[:, None])

    def budget(self) -> dict[Output, dict[str, float]]:
        """For each output, the half-width from each source, largest first. Their root sum of squares is the total.

        The source `one_sided` is what errors that lean the same way add to that sum. An output that some error took
        beyond any number has no budget.
        """
        squares: dict[str, Any] = {}
        for error, moves in zip(self.errors, self.moves, strict=True):
            squares[error.source] = squares.get(error.source, 0.0) + moves**2
        leaning = self.moves[[i for i, error in enumerate(self.errors) if error.leans]]
        pairs = (one * other for one, other in combinations(leaning, 2))
        squares["one_sided"] = np.maximum(2 * _TOGETHER * sum(pairs, np.zeros(len(self.outputs))), 0.0)
        widths = np.sqrt(np.array(list(squares.values()))).T
        return {
            key: dict(sorted((part for part in zip(squares, row, strict=True) if part[1]), key=lambda part: -part[1]))
            for key, row, is_sound in zip(self.outputs, widths.tolist(), np.isfinite(widths).all(axis=1), strict=True)
            if is_sound
        }

    def independent(self) -> dict[str, Floats]:
        """The same as independent errors with names. A source of many, such as the couples, counts as one."""
        sources: dict[str, list[Floats]] = {}
        for error, moves in zip(self.errors, self.moves, strict=True):
            sources.setdefault(error.source, []).append(moves * math.sqrt(1 - _TOGETHER * error.leans))
        leaning = self.moves[[i for i, error in enumerate(self.errors) if error.leans]]
        found = {"one_sided": math.sqrt(_TOGETHER) * leaning.sum(axis=0)}
        for source, rows in sources.items():
            if len(rows) > _MOST_APART:
                rows = [np.copysign(np.linalg.norm(rows, axis=0), np.sum(rows, axis=0))]
            found |= {source if len(rows) == 1 else f"{source} {i}": row for i, row in enumerate(rows, 1)}
        return found


def effects(outputs: Outputs, values: Values, errors: Sequence[Error], lumped: Mapping[str, float]) -> Effects:
    """By finite differences. Beyond 32 `lumped` couples, neighbours are moved together and share their sensitivity."""
    largest = dict[Any, float]()
    for error in errors:
        largest |= {key: max(abs(move), largest.get(key, 0.0)) for key, move in error.moves.items()}
    couples = [name for name in lumped if name in largest]
    blocks = [[key] for key in largest if key not in lumped]
    blocks += [[couples[i] for i in part] for part in np.array_split(range(len(couples)), _MOST_BLOCKS) if len(part)]
    steps = np.array([_STEP * max(largest[key] for key in block) for block in blocks])

    def nudged(rows: Iterable[int], sign: float) -> list[Values]:
        return [{**values, **{key: values.get(key, 0.0) + sign * steps.item(i) for key in blocks[i]}} for i in rows]

    def changes(found: Sequence[Mapping[Output, float]]) -> Floats:
        table = np.array([[one.get(key, math.nan) for key in nominal] for one in found])
        return np.asarray(table.reshape(len(found), len(nominal)) - list(nominal.values()))

    nominal, *others = outputs([values, *nudged(range(len(blocks)), 1.0)])
    together = changes(others)
    if edges := np.flatnonzero(np.isnan(together).any(axis=1)).tolist():  # of what exists
        together[edges] = np.where(np.isnan(together[edges]), -changes(outputs(nudged(edges, -1.0))), together[edges])
    places, slopes = np.array([key[1] if isinstance(key, tuple) else math.nan for key in nominal]), dict[Any, Floats]()
    for block, slope in zip(blocks, together / steps[:, None], strict=True):
        slopes.update(zip(block, _shared_out(slope, [lumped.get(key) for key in block], places), strict=True))
    moves = [sum(move * slopes[key] for key, move in error.moves.items()) for error in errors]
    return Effects(nominal, errors, np.array(moves).reshape(len(errors), len(nominal)))


def _shared_out(slope: Floats, positions: Sequence[float | None], places: Floats) -> list[Floats]:
    """Among couples that were moved together. A station's change is from its own."""
    if len(positions) == 1:
        return [slope]
    own = np.array([places == position for position in positions])
    return list(slope * np.where(own.any(axis=0), own / np.maximum(own.sum(axis=0), 1), 1 / len(positions)))


def one_by_one(outputs: Callable[[Values], Mapping[Output, float]]) -> Outputs:
    return lambda many: [outputs(values) for values in many]


def draw(values: Values, errors: Sequence[Error], count: int, seed: int) -> Iterator[Values]:
    """The values with every error drawn from its normal distribution, by a Latin hypercube."""
    generator, quantile = np.random.default_rng(seed), NormalDist().inv_cdf
    levels = np.array([quantile((i + 0.5) / count) for i in range(count)])
    common, *own = (generator.permutation(levels) / COVERAGE for _ in range(len(errors) + 1))
    shares = np.array([[_TOGETHER * error.leans] for error in errors]).reshape(-1, 1)
    for shocks in (np.sqrt(shares) * common + np.sqrt(1 - shares) * np.reshape(own, (-1, count))).T:
        drawn = dict(values)
        for shock, error in zip(shocks.tolist(), errors, strict=True):
            drawn |= {key: drawn.get(key, 0.0) + shock * move for key, move in error.moves.items()}
        yield drawn
