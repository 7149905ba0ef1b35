"""The tube's energy balance: where each enthalpy is reached, for a given loss to the surroundings.

Temperatures here are excesses θ over the surroundings, positive for cooling and heating alike. The enthalpy changes by
c (θ_wall / θ_ref)^(1 + n) a metre, and in a single phase θ_wall = θ_fluid / (1 + r), where r is the ratio of the inner
to the outer resistance. The tube has three parts: the leg before saturation, the two-phase zone and the leg after it.

Arrays by node may have a first axis of rows, for several sets of parameters or of readings at once.
"""

import math
from itertools import pairwise, repeat
from typing import NamedTuple

import numpy as np

from rigd.analysis.properties import Saturated
from rigd.analysis.surroundings.zones import Readings, Tube
from rigd.protocols.samples import Floats

_BEFORE = np.linspace(1, 0, 17) ** 1.5
_AFTER = 7 * np.linspace(0, 1, 31) ** 1.8
PROGRESS = (1 - np.cos(np.linspace(0, np.pi, 29))) / 2
"""The two-phase zone's nodes, as the share of its enthalpy change."""
START, END = len(_BEFORE) - 1, len(_BEFORE) + len(PROGRESS) - 2
"""The nodes at the ends of the two-phase zone."""
NODES = END + len(_AFTER) + 1
"""The last is at the outlet or beyond it."""
_NEAR_SATURATION_K = 4.0
_LEAST_EXCESS_K = 0.02

SCALE, EXPONENT, RATIO_BEFORE, RATIO_AFTER = 0, 1, slice(2, 5), slice(5, 8)
"""The places in a row of parameters: ln c, n, and for each leg three terms of ln r."""
_PARAMETERS = 8
_OF_BEFORE, _OF_AFTER = slice(START + 1), slice(START + 1, None)
"""The places of each leg among the nodes of both."""
_LEG_NODES = len(_BEFORE) + len(_AFTER)
_CELL_ENDS = np.array(
    [
        (0, 0),
        *pairwise(range(len(_BEFORE))),
        *pairwise(range(_LEG_NODES, _LEG_NODES + len(PROGRESS))),
        *pairwise(range(len(_BEFORE), _LEG_NODES)),
        (0, 0),
    ]
).T
"""Of the cell before each node, among the nodes of both legs and then of the zone. The first and last are empty."""
_ZONE_CELLS = np.diff(PROGRESS)
_DECAY = np.exp(-_AFTER)
_DECAY_CELLS = -np.diff(_DECAY)
_STEEPNESS = _DECAY_CELLS / np.sqrt(_DECAY[:-1] * _DECAY[1:])


class Leg(NamedTuple):
    """A single-phase part, by node."""

    excess: Floats
    """The fluid's."""
    enthalpy: Floats
    gas: bool


class Route(NamedTuple):
    """What the march needs of a path, worked out once."""

    reference: Floats
    """ln θ_ref, alone on its axis."""
    terms: Floats
    """Parameters × the nodes of both legs: the shapes of which ln r is a sum. They are ln (θ_fluid / θ_ref), and for
    each leg a constant, a slope along it and a change near saturation."""
    gains: Floats
    """The enthalpy change in the cell that ends at each node."""
    throttling: Floats
    """How far friction alone cools the gas in each cell after the zone, as a share of that cell's change in excess."""
    saturation: Floats
    """The excess of T_sat at each node of the zone."""


class Path(NamedTuple):
    """The states that the fluid passes through, at given pressures."""

    before: Leg
    after: Leg
    latent: float
    """The zone's enthalpy change, between the pressures at its ends."""
    state: Saturated
    """At the middle of the zone."""
    route: Route

    @property
    def saturation(self) -> Floats:
        return self.route.saturation

    @property
    def reference(self) -> float:
        """θ_ref."""
        return self.route.saturation.item(0)


class Course(NamedTuple):
    """Where the nodes lie, and the logarithm of the wall's excess in the legs."""

    x: Floats
    wall_before: Floats
    wall_after: Floats


def trace(tube: Tube, readings: Readings, pressure: Floats) -> Path:
    """`pressure` is by node."""
    fluid, sign, gas_first = tube.fluid, tube.sign, tube.condensing
    boiling = fluid.saturation_temperature(pressure[START : END + 1])
    saturation = np.maximum(sign * (boiling - readings.t_surroundings), _LEAST_EXCESS_K)
    first, last = saturation.item(0), saturation.item(-1)
    inlet = max(sign * (readings.t_inlet - readings.t_surroundings), first + _LEAST_EXCESS_K)
    excesses, terms = (first * (inlet / first) ** _BEFORE, last * _DECAY), np.zeros((_PARAMETERS, _LEG_NODES))
    early, late = excesses[0] - first, last - excesses[1]
    terms[EXPONENT] = np.log(np.concatenate(excesses) / first)
    terms[RATIO_BEFORE, _OF_BEFORE], terms[RATIO_AFTER, _OF_AFTER] = _terms(early, 0), _terms(late, -1)
    enthalpy = fluid.isobar(pressure.item(START), gas=gas_first).enthalpy(early)
    entering = max(sign * (readings.t_inlet - fluid.saturated(readings.p_in).temperature), _LEAST_EXCESS_K)
    correction = fluid.isobar(readings.p_in, gas=gas_first).enthalpy(np.array(entering)) - enthalpy[0]
    before = Leg(excesses[0], enthalpy + correction * _BEFORE, gas_first)
    after = Leg(excesses[1], fluid.isobar(pressure.item(END), gas=not gas_first).enthalpy(late), not gas_first)
    latent = abs(before.enthalpy.item(-1) - after.enthalpy.item(0))
    gains = np.zeros(NODES)
    gains[1 : START + 1], gains[END + 1 : -1] = (leg.enthalpy[1:] - leg.enthalpy[:-1] for leg in (before, after))
    gains[START + 1 : END + 1] = latent * _ZONE_CELLS
    throttling = _throttling(tube, after, pressure[END:-1]) / (last * _DECAY_CELLS)
    route = Route(np.array([math.log(first)]), terms, np.abs(gains), throttling, saturation)
    return Path(before, after, latent, fluid.saturated(pressure.item((START + END) // 2)), route)


def _throttling(tube: Tube, after: Leg, pressure: Floats) -> Floats:
    """Each cell's cooling in K: (∂T/∂P)_i times its drop. It is 0 for a liquid, and for a gas that would warm.

    The Joule-Thomson coefficient is taken from the tables, over the 2 % below the pressure at the zone's end.
    """
    high, low = pressure[0], 0.98 * pressure[0]
    if not after.gas or high <= tube.fluid.lowest:
        return np.zeros(len(pressure) - 1)
    departure = tube.fluid.isobar(low, gas=True).departure(after.enthalpy[1:])
    boiling = tube.fluid.saturated(high).temperature - tube.fluid.saturated(low).temperature
    cooling = np.maximum(after.excess[0] - after.excess[1:] - departure + boiling, 0.0)
    return np.asarray(np.maximum(pressure[:-1] - pressure[1:], 0.0) * cooling / (high - low))


def _terms(departure: Floats, furthest: int) -> list[Floats]:
    return [np.ones(len(departure)), departure / departure[furthest] - 0.5, np.exp(departure / -_NEAR_SATURATION_K)]


def march(route: Route, zone_wall: Floats, parameters: Floats, length: float) -> Course:
    """Integrates dx = |di| / (c (θ_wall / θ_ref)^(1 + n)), with x in m and c in J/(kg m).

    It is plain conservation with rigd's own loss law, for a steady tube in even surroundings with no conduction along
    its wall. `zone_wall` is the wall's excess at the zone's nodes. If anything has rows, `parameters` must.
    """
    legs = route.terms[..., EXPONENT, :] - np.logaddexp(0.0, (parameters[..., None, :] @ route.terms)[..., 0, :])
    walls = np.empty((*legs.shape[:-1], _LEG_NODES + len(PROGRESS)))
    walls[..., :_LEG_NODES] = legs
    walls[..., _LEG_NODES:] = np.log(np.maximum(zone_wall, _LEAST_EXCESS_K)) - route.reference
    ends = walls.take(_CELL_ENDS[0], axis=-1) + walls.take(_CELL_ENDS[1], axis=-1)
    steps = route.gains * np.exp(ends * (-0.5 - 0.5 * parameters[..., EXPONENT, None]) - parameters[..., SCALE, None])
    legs += route.reference
    if np.count_nonzero(route.throttling):  # to first order, each cell's cooling sets the gas back along its path
        after = steps[..., END + 1 : -1]
        legs[..., START + 2 :] += np.log1p((route.throttling * after).cumsum(axis=-1) * _STEEPNESS / after)
    x = steps.cumsum(axis=-1)
    x[..., -1] = np.maximum(x[..., -1], length)
    return Course(x, legs[..., _OF_BEFORE], legs[..., _OF_AFTER])


def wall_along(course: Course, zone_wall: Floats, positions: Floats) -> Floats:
    """The wall's excess at any positions, for a course with no rows."""
    legs = np.exp(course.wall_before[:-1]), np.exp(course.wall_after[1:])
    return np.asarray(np.interp(positions, course.x[:-1], np.concatenate([legs[0], zone_wall, legs[1]])))


def between_nodes(positions: Floats, x: Floats, values: Floats) -> Floats:
    """Interpolates within each row of `x`."""
    if x.ndim == 1:
        return np.asarray(np.interp(positions, x, values))
    rows = zip(x, values if values.ndim > 1 else repeat(values), strict=False)
    return np.array([np.interp(positions, nodes, row) for nodes, row in rows])


def qualities(tube: Tube) -> Floats:
    """At each node, from 0 to 1."""
    progress = np.concatenate([np.zeros(START), PROGRESS, np.ones(NODES - END - 1)])
    return 1 - progress if tube.condensing else progress


def length_weights(x: Floats) -> Floats:
    """The trapezoid rule's weights for a mean over these nodes."""
    halves, weights = (x[..., 1:] - x[..., :-1]) / (2 * (x[..., -1:] - x[..., :1])), np.zeros(x.shape)
    weights[..., :-1] = halves
    weights[..., 1:] += halves
    return weights
