"""The modelled pressure gradient in each cell of the march."""

from typing import NamedTuple

import numpy as np

from rigd.analysis import friction
from rigd.analysis.properties import Saturated
from rigd.analysis.surroundings import spreading
from rigd.analysis.surroundings.march import END, NODES, PROGRESS, START, Path
from rigd.analysis.surroundings.zones import Readings, Tube
from rigd.protocols.samples import Floats

_MIDDLES = (PROGRESS[1:] + PROGRESS[:-1]) / 2
_TILT = 2 * _MIDDLES - 1
_ZONE, _LEGS = slice(START, END), np.r_[:START, END : NODES - 1]
"""Cells."""


class Gradients(NamedTuple):
    """In each cell, however long it turns out to be."""

    friction: Floats
    weight: Floats
    """In Pa/m."""
    deviation: Floats
    """Of a single-phase cell's friction, as a share of it."""

    def cells(self, tube: Tube, x: Floats) -> spreading.Cells:
        """The modelled drops between the nodes at `x`, as far as the outlet."""
        inside = np.minimum(x, tube.stage.length)
        lengths = inside[..., 1:] - inside[..., :-1]
        drop = self.friction * lengths
        return spreading.Cells(drop, drop * self.deviation, _ZONE, _TILT, self.weight * lengths)


class Contents:
    """The fluid in each cell, at about `pressure`. In the zone its properties are linear in that, from end to end."""

    def __init__(self, tube: Tube, readings: Readings, path: Path, pressure: Floats) -> None:
        self._tube, self._flow, self._middle = tube, readings.flow, path.state
        fluid, densities, viscosities = tube.fluid, [], []
        inlet, start, end, outlet = (pressure.item(node) for node in (0, START, END, -1))
        for leg, excess, level in (
            (path.before, path.before.excess, (inlet + start) / 2),
            (path.after, np.concatenate([path.after.excess, [0.0]]), (end + outlet) / 2),
        ):
            isobar, boiling = fluid.isobar(level, gas=leg.gas), fluid.saturated(level).temperature
            departure = np.abs(readings.t_surroundings - boiling + tube.sign / 2 * (excess[1:] + excess[:-1]))
            densities.append(isobar.density(departure))
            viscosities.append(friction.known_viscosity(isobar.viscosity(departure), gas=leg.gas))
        self._density, self._viscosity = np.concatenate(densities), np.concatenate(viscosities)
        first, last, zone = fluid.saturated(start), fluid.saturated(end), pressure[START : END + 1]
        self._fallen = fallen = (start - (zone[1:] + zone[:-1]) / 2) / (start - end) if start - end > 1.0 else _MIDDLES
        entering, leaving = (first.gas, last.liquid) if tube.condensing else (first.liquid, last.gas)
        gained = entering.enthalpy - first.liquid.enthalpy + _MIDDLES * (leaving.enthalpy - entering.enthalpy)
        latent = first.latent_heat + fallen * (last.latent_heat - first.latent_heat)
        quality = (gained - fallen * (last.liquid.enthalpy - first.liquid.enthalpy)) / latent
        self._quality, self._ends = (
            np.minimum(np.maximum(quality, 1e-4), 1 - 1e-4),
            friction.Phases.at_each(first, last),
        )

    def friction(self, delay: float) -> Floats:
        """In Pa/m."""
        section, model, gradient = self._tube.section, self._tube.settings.friction, np.empty(NODES - 1)
        gradient[_LEGS] = friction.single_phase(section, self._flow, self._density, self._viscosity, delay)
        inverse = 1 / friction.two_phase(section, model, self._flow, self._quality, self._ends, delay)
        gradient[_ZONE] = 1 / (inverse[0] + self._fallen * (inverse[1] - inverse[0]))
        return gradient

    def gradients(self, delay: float = 0.0) -> Gradients:
        tube, weight, deviation = self._tube, np.zeros(NODES - 1), np.zeros(NODES - 1)
        deviation[_LEGS] = spreading.single_phase_deviation(tube.section, self._flow, self._viscosity)
        if tube.stage.height:
            weight[_LEGS], weight[_ZONE] = self._density, mixture_density(tube, self._flow, self._middle)
            weight *= friction.GRAVITY * tube.stage.height / tube.stage.length
        return Gradients(self.friction(delay), weight, deviation)


def mixture_density(tube: Tube, flow: float, state: Saturated) -> Floats:
    """α ρ_g + (1 − α) ρ_l in each cell of the zone."""
    quality, flux = 1 - _MIDDLES if tube.condensing else _MIDDLES, friction.mass_flux(tube.section, flow)
    model = "homogeneous" if tube.section.is_bed else tube.settings.void_fraction
    void = friction.void_fraction(model, flux, quality, friction.Phases.of(state))
    return void * state.gas.density + (1 - void) * state.liquid.density
