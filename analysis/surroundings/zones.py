"""What both methods for a bare tube take and give."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rigd.analysis.properties import Fluid
from rigd.protocols.rig import Section, Stage
from rigd.protocols.samples import Floats
from rigd.protocols.settings import ReductionSettings


@dataclass(frozen=True)
class Tube:
    """The fixed facts of one stage at one point."""

    fluid: Fluid
    section: Section
    stage: Stage
    settings: ReductionSettings
    positions: Floats
    """Of the live wall couples, from the inlet."""
    scatter: float
    """The standard deviation of one couple's own error, in K."""

    @property
    def condensing(self) -> bool:
        return self.stage.process == "condensation"

    @property
    def sign(self) -> float:
        """Of the fluid's temperature less the wall's."""
        return 1.0 if self.condensing else -1.0

    @property
    def wall_resistance(self) -> float:
        """From the couples to the inner wall, in K m/W."""
        return self.section.wall_resistance if self.stage.wall_reading == "outer" else 0.0


class Assumptions(NamedTuple):
    """How far each assumption is taken to be off, in standard deviations. Only the uncertainty sets them."""

    zone_start: float = 0.0
    zone_end: float = 0.0
    wall_between_couples: float = 0.0
    single_phase_friction: float = 0.0
    friction_scale: float = 0.0
    two_phase_friction: float = 0.0
    two_phase_shape: float = 0.0


class Readings(NamedTuple):
    """One stage's inputs, in SI."""

    p_in: float
    p_out: float
    flow: float
    t_inlet: float
    t_surroundings: float
    wall: Floats
    assumed: Assumptions = Assumptions()


class Along(NamedTuple):
    """A zone's nodes, between which its stations lie."""

    x: Floats
    t_fluid: Floats
    heat: Floats
    """From the zone's start."""
    quality: Floats
    couples: NDArray[np.bool_]
    """Those that are in the zone."""


class Zone(NamedTuple):
    """The two-phase zone, or for heating the liquid's, in SI."""

    start: float
    length: float
    pressure: float
    """The mean, at which properties are taken."""
    drop: float
    """The measured total less the single-phase drops. Noise can make it negative."""
    share: float
    """The friction model's share of the measured total."""
    heat: float
    t_fluid: float
    t_wall: float
    """The outer surface's mean."""
    delta_t: float | None
    """Between the fluid and the inner wall."""
    delta_t_log: float | None
    couples: int
    along: Along
    weight: float | None = None
    """The part of the whole tube's drop that lifts the fluid, if it is not level."""

    def coefficient(self, bore: float, difference: float | None) -> float | None:
        """h = Q / (π D L ΔT) in W/(m² K), by definition, if the difference drives heat the right way."""
        return self.heat / (math.pi * bore * self.length * difference) if difference and difference > 0 else None


class Solution(NamedTuple):
    """What a method made of a stage."""

    zone: Zone | None
    """None unless the whole zone is in the tube."""
    flags: tuple[str, ...] = ()
    profile: dict[str, Floats] | None = None
    extras: dict[str, float] | None = None
    """Result keys that only this method has."""
    nearby: Callable[[Sequence[Tube], Sequence[Readings]], list[Zone]] | None = None
    """The zone for each set of nearby readings, with each couple kept in its part, so that it varies smoothly."""
    misses: Callable[[Floats, Floats], Floats] | None = None
    """How far couples at these positions, with these readings, are from the fitted wall, in K."""
    misfit: float = math.inf
    """The fit's largest residual, in standard deviations."""
    edges: tuple[int, ...] = ()
    """The places of the first and the last couple in the zone, towards which the fit is free to bend."""
    idle: tuple[int, ...] = ()
    """The places of the couples on which the zone does not depend."""
