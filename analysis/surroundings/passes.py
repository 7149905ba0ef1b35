"""One pass of the energy balance: from a loss law to the nodes, their pressures, and the wall in the zone.

It is for one set of readings, or for rows of them. Then each array has a first axis of rows.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rigd.analysis.surroundings import spreading
from rigd.analysis.surroundings.gradients import Contents, Gradients
from rigd.analysis.surroundings.loss import Loss, Placement
from rigd.analysis.surroundings.march import (
    END,
    PROGRESS,
    START,
    Course,
    Path,
    Route,
    between_nodes,
    length_weights,
    march,
    trace,
)
from rigd.analysis.surroundings.wall import WallFit, fit_wall
from rigd.analysis.surroundings.zones import Readings, Tube
from rigd.protocols.samples import Floats


class Seen(NamedTuple):
    """What a pass needs of the readings."""

    p_in: Floats
    drop: Floats
    wall: Floats
    excess: Floats
    """The wall's."""
    shifts: Floats
    """How far the zone's start and its end are taken to be off."""
    friction: Floats
    """As `spreading.assumed` gives it."""

    @classmethod
    def of(cls, tube: Tube, readings: Readings) -> "Seen":
        return cls._make(rows[0] for rows in cls.of_each(tube, [readings]))

    @classmethod
    def of_each(cls, tube: Tube, many: Sequence[Readings]) -> "Seen":
        wall = np.array([readings.wall for readings in many])
        rows = [(r.p_in, r.p_out, r.t_surroundings, *r.assumed[:2], *spreading.assumed(r.assumed)) for r in many]
        table = np.array(rows)
        excess = tube.sign * (wall - table[:, 2:3])
        return cls(table[:, :1], table[:, 0] - table[:, 1], wall, excess, table[:, 3:5], table[:, 5:])


class State(NamedTuple):
    """What one pass hands to the next."""

    parameters: Floats
    x: Floats
    pressure: Floats
    difference: Floats
    """Between saturation and the outer wall, at the zone's nodes."""
    delay: float = 0.0
    """Of the transition to turbulence, as `friction.single_phase` takes it."""


class Stream(NamedTuple):
    """All of a pass that no wall couple has a part in."""

    pressure: Floats
    route: Route
    gradients: Gradients
    accuracy: float
    """Of the friction model's scale."""


class Pass(NamedTuple):
    """A new state, and what was found on the way to it."""

    state: State
    course: Course
    spread: spreading.Spread
    wall: WallFit | None


def flowing(tube: Tube, readings: Readings, pressure: Floats, delay: float) -> tuple[Path, Stream]:
    path = trace(tube, readings, pressure)
    gradients = Contents(tube, readings, path, pressure).gradients(delay)
    return path, Stream(pressure, path.route, gradients, friction_accuracy(tube, path))


def friction_accuracy(tube: Tube, path: Path) -> float:
    return (
        1e3 if math.isnan(path.state.liquid.viscosity + path.state.gas.viscosity) else tube.settings.friction_accuracy
    )


def make_pass(tube: Tube, seen: Seen, state: State, stream: Stream, placed: Placement, loss: Loss) -> Pass:
    """`state` has the loss law's new parameters."""
    saturation, shifted = stream.route.saturation, state.parameters + seen.shifts @ loss.deviations
    course = march(stream.route, saturation - state.difference, shifted, tube.stage.length)
    spread = spreading.spread(stream.gradients.cells(tube, course.x), seen.drop, stream.accuracy, seen.friction)
    pressure = seen.p_in - spread.fall
    wall = zone_wall(tube, seen, course.x, pressure, placed)
    difference = np.minimum(wall.difference, 0.9 * saturation) if wall else state.difference
    return Pass(State(state.parameters, course.x, pressure, difference, state.delay), course, spread, wall)


def differences(tube: Tube, seen: Seen, x: Floats, pressure: Floats) -> Floats:
    """Between saturation and each couple."""
    return tube.sign * (tube.fluid.saturation_temperature(between_nodes(tube.positions, x, pressure)) - seen.wall)


def zone_wall(tube: Tube, seen: Seen, x: Floats, pressure: Floats, placed: Placement) -> WallFit | None:
    if not np.count_nonzero(placed.zone):
        return None
    nodes = x[..., START : END + 1]
    progress = between_nodes(tube.positions[placed.zone], nodes, PROGRESS)
    return fit_wall(progress, differences(tube, seen, x, pressure)[..., placed.zone], length_weights(nodes), tube)
