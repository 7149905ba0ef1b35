"""The readings that a bare tube in still air is expected to give, from textbook coefficients."""

import math
from dataclasses import replace

import numpy as np

from rigd.analysis import friction
from rigd.analysis.correlations import CORRELATIONS, textbook
from rigd.analysis.groups import Conditions
from rigd.analysis.surroundings import march
from rigd.analysis.surroundings.gradients import Contents
from rigd.analysis.surroundings.zones import Readings, Tube
from rigd.protocols.samples import Floats

_EMISSIVITY = 0.3
_STAND_IN_H = 500.0
"""For a fluid whose transport properties are unknown."""


def expected_readings(tube: Tube, p_in: float, flow: float, t_inlet: float) -> tuple[Readings, float]:
    """The stage's steady readings, and the wall's temperature at its outlet."""
    air, boiling = tube.stage.surroundings_temperature, tube.fluid.saturated(p_in).temperature
    readings = Readings(p_in, p_in, flow, t_inlet, air, np.full(len(tube.positions), air))
    changes_phase = min(tube.sign * (t_inlet - boiling), tube.sign * (boiling - air)) > 0
    if not (changes_phase and tube.fluid.lowest <= p_in <= tube.fluid.highest):
        return readings, air
    pressure = np.full(march.NODES, p_in)
    for _ in range(4):
        path = march.trace(tube, readings, pressure)
        parameters, zone_ratio = _textbook_parameters(tube, path, p_in, flow)
        zone_wall = path.saturation / (1 + zone_ratio)
        course = march.march(path.route, zone_wall, parameters, tube.stage.length)
        cells = Contents(tube, readings, path, pressure).gradients().cells(tube, course.x)
        drops = cells.drop + cells.weight
        pressure = np.maximum(p_in - np.append(0.0, np.cumsum(drops)), 0.5 * tube.fluid.lowest)
    places = np.append(tube.positions, tube.stage.length)
    wall = air + tube.sign * march.wall_along(course, zone_wall, places)
    return readings._replace(p_out=float(pressure[-1]), wall=wall[:-1]), float(wall[-1])


def _textbook_parameters(tube: Tube, path: march.Path, pressure: float, flow: float) -> tuple[Floats, float]:
    """A row of parameters for `march`, and the zone's ratio of inner to outer resistance."""
    section, excess, air = tube.section, path.reference, tube.stage.surroundings_temperature
    outer, halved = (still_air(section.outside, air, tube.sign * excess * part) for part in (1.0, 0.5))
    per_metre = outer * math.pi * section.outside

    def ratio(inner: float | None) -> float:
        known = inner if inner and math.isfinite(inner) else _STAND_IN_H
        return per_metre * (1 / (math.pi * section.bore * known) + tube.wall_resistance)

    case = Conditions(tube.fluid.name, section, tube.stage.process, pressure, flow)
    case = replace(case, length=flow * path.latent / (per_metre * excess))
    parameters = np.zeros(march.RATIO_AFTER.stop)
    parameters[[march.SCALE, march.EXPONENT]] = math.log(per_metre * excess / flow), math.log2(outer / halved)
    for leg, place in ((path.before, march.RATIO_BEFORE), (path.after, march.RATIO_AFTER)):
        phase = tube.fluid.isobar(pressure, gas=leg.gas).at(abs(leg.excess[0] - leg.excess[-1]) / 2)
        parameters[place.start] = math.log(ratio(textbook.single_phase(section, flow, phase)))
    if section.is_bed:
        return parameters, ratio(textbook.single_phase(section, flow, path.state.mean))
    return parameters, ratio(CORRELATIONS["Shah" if tube.condensing else "Sun-Mishima"].predict(case))


def still_air(diameter: float, air: float, excess: float) -> float:
    """h = Nu k / D + 4 ε σ T_film³ in W/(m² K): a horizontal cylinder in air at one atmosphere, plus radiation.

    Nu = (0.6 + 0.387 Ra^⅙ / (1 + (0.559/Pr)^(9/16))^(8/27))², for Ra 1e-5 to 1e12: Churchill and Chu, "Correlating
    Equations for Laminar and Turbulent Free Convection from a Horizontal Cylinder". Air's ν and k are rough power laws
    about 300 K, with Pr = 0.71. The radiation is linearised, for an `excess` that is small beside T_film.
    """
    from ht.conv_free_immersed import Nu_horizontal_cylinder_Churchill_Chu

    film = air + excess / 2
    viscosity, conductivity = 1.57e-5 * (film / 300) ** 1.8, 0.0263 * (film / 300) ** 0.87
    grashof = friction.GRAVITY * abs(excess) / film * diameter**3 / viscosity**2
    convection = Nu_horizontal_cylinder_Churchill_Chu(0.71, grashof) * conductivity / diameter
    return float(convection + 4 * _EMISSIVITY * 5.67e-8 * film**3)
