"""What every way of knowing a stage's heat is given, and what it gives back."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from rigd.analysis.uncertainty.known import BORE, GAS, Known
from rigd.analysis.uncertainty.propagation import Error, Outputs, Values
from rigd.protocols.results import Result, SteadyPoint
from rigd.protocols.rig import Rig, Section, Stage
from rigd.protocols.settings import ReductionSettings

STAND_IN_K = 2.0
"""The half-width of a temperature that was not measured."""
CLEAR_K = 0.1
"""The least distance from saturation, beyond its sensor's error, at which a temperature counts as off it."""
LEAST_STRAY_K = 0.5
"""No couple is taken for a stray for less."""
RESISTANCE = "resistance"
"""A station's output for 1/h, in which errors are linear even where the wall is near the fluid's temperature."""


class Unreducible(Exception):
    """The readings give no result. The argument is the flag that says why."""


class State(NamedTuple):
    """The fluid between two stages."""

    pressure: float
    enthalpy: float
    temperature: float


class Inputs(NamedTuple):
    """All that a result depends on, and so all whose errors it has."""

    channels: frozenset[str] = frozenset()
    assumptions: tuple[Error, ...] = ()
    references: frozenset[str] = frozenset()
    """Those of the channels that are reference thermometers."""

    def __or__(self, other: "Inputs") -> "Inputs":
        assumptions = (*self.assumptions, *(error for error in other.assumptions if error not in self.assumptions))
        return Inputs(self.channels | other.channels, assumptions, self.references | other.references)


class Outlet(NamedTuple):
    """What a stage hands to the next: the fluid's state, for the point's readings or for ones near them."""

    state: Callable[[Values], State]
    inputs: Inputs


@dataclass(frozen=True)
class Task:
    """One stage at one point."""

    rig: Rig
    stage: Stage
    """With the length that the mounted section gives it."""
    section: Section
    """With its bore as measured, if it was."""
    settings: ReductionSettings
    point: SteadyPoint
    values: Values
    """The point's readings. In a Monte Carlo draw, also how far each assumption is taken to be off."""
    upstream: Outlet | None
    known: Known
    seeks_strays: bool = True
    """Not in a Monte Carlo draw, nor in a transient, where the couples have other reasons to disagree."""
    is_brief: bool = False
    """Whether only `nearby` and the outlet are wanted, and without the groups and the stations."""

    def section_at(self, values: Values) -> Section:
        return self.section.widened(values.get(BORE, 0.0))

    def gas_at(self, values: Values) -> float:
        """The mole fraction of gas that does not condense."""
        return values.get(GAS, 0.0) + (self.known.gas.value if self.known.gas else 0.0)

    def without(self, couples: Collection[str]) -> "Task":
        return replace(self, values={key: value for key, value in self.values.items() if key not in couples})

    @cached_property
    def wall(self) -> dict[str, float]:
        """The position of each wall couple that is on this section."""
        return {name: x for name, x in self.rig.wall(self.stage) if x <= self.stage.length * (1 + 1e-9)}

    @property
    def live_wall(self) -> dict[str, float]:
        return {name: x for name, x in self.wall.items() if name in self.values}

    def assumption(self, name: str) -> tuple[str, str]:
        """Its key among the values, at which they hold how far it is off."""
        return self.stage.name, name

    def pressures(self, values: Values) -> tuple[float, float, float]:
        """At the inlet and the outlet, and the drop, as far as the stage's own sensors tell; else NaN."""
        p_in, p_out, drop = (values.get(n or "", math.nan) for n in (self.stage.p_in, self.stage.p_out, self.stage.dp))
        if math.isnan(drop):
            return p_in, p_out, p_in - p_out
        return (p_out + drop, p_out, drop) if math.isnan(p_in) else (p_in, p_in - drop, drop)


@dataclass
class Findings:
    """What a way made of a task. It fills this in as it goes, so that a failure leaves what was known by then."""

    values: Result = field(default_factory=dict)
    flags: list[str] = field(default_factory=list)
    profile: dict[str, list[float]] = field(default_factory=dict)
    local: dict[float, Result] = field(default_factory=dict)
    """Each station, by its position."""
    nearby: Outputs | None = None
    """The uncertain values for readings near the point's, with every choice kept, so that they vary smoothly."""
    inputs: Inputs = field(default_factory=Inputs)
    lumped: Mapping[str, float] = field(default_factory=dict)
    """Wall couples, with their positions, whose neighbours may share a sensitivity since `nearby` is slow."""
    idle: frozenset[str] = frozenset()
    """Those of them that move nothing, and need no sensitivity."""
    outlet: Outlet | None = None
    strays: list[str] = field(default_factory=list)
    """Wall couples that do not follow their neighbours, and are left out."""

    def add(self, values: Mapping[str, float | str | None]) -> None:
        """Those that exist."""
        self.values |= existing(values)


Way = Callable[[Task, Findings], None]
"""Raises Unreducible if the readings give no result."""


def existing(values: Mapping[str, float | str | None]) -> Result:
    return {key: v for key, v in values.items() if isinstance(v, str) or (v is not None and math.isfinite(v))}


def log_mean(first: float, second: float) -> float | None:
    """(a − b) / ln(a/b) in the unit of a and b, which exists only if both are positive.

    It is an exchanger's mean temperature difference where the coefficient and the specific heats are constant:
    Bergman, Lavine, Incropera and DeWitt, "Introduction to Heat Transfer".
    """
    if first <= 0 or second <= 0:
        return None
    return (first - second) / math.log(first / second) if abs(first - second) > 1e-9 * first else first
