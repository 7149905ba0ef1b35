"""Friction models, and the spreading of a measured pressure drop along the tube."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rigd.analysis.properties import Saturated
from rigd.analysis.zones import Doubts, Tube
from rigd.protocols.rig import Section
from rigd.protocols.samples import Floats

GRAVITY = 9.80665
_TRANSITION = 2040.0
_STAND_IN_VISCOSITY = {True: 1.2e-5, False: 2e-4}
"""Of a gas and a liquid for which CoolProp has none. They shape the pressure profile and reach no result."""
_TWO_PHASE_DOUBT = 1.0
_SHAPE_DOUBT = 0.06
_SINGLE_PHASE_DOUBT = ((1900.0, 2100.0, 3000.0, 4000.0), (0.002, 0.15, 0.03, 0.015))
"""Standard deviations as a share of the modelled drop; the last against Re, since transition is ill known."""


class Cells(NamedTuple):
    """The modelled drop in Pa over each cell of the tube."""

    drop: Floats
    doubt: Floats
    """The standard deviation of a single-phase cell's drop."""
    zone: slice
    """The two-phase cells."""
    tilt: Floats
    """From −1 to 1 along the two-phase cells."""


class Spread(NamedTuple):
    """A measured drop, shared out."""

    fall: Floats
    """From the inlet to each node."""
    two_phase: float
    """What is left for the two-phase cells, which may be negative. The profile is then simply scaled."""
    share: float
    """Their part of the total by the model alone."""


def mass_flux(section: Section, flow: float) -> float:
    """G, over the whole bore."""
    return flow / (math.pi / 4 * section.bore**2)


@lru_cache(maxsize=32)
def _poiseuille_table(roughness: float) -> tuple[Floats, Floats, Floats]:
    """Re; f Re, which is 64 and then Colebrook's; and how much less that is in Churchill's gradual transition."""
    from fluids.friction import Churchill_1977, Clamond

    turbulent = np.geomspace(1.02 * _TRANSITION, 1e8, 400).tolist()
    abrupt = np.array([64.0, *(re * Clamond(re, roughness) for re in turbulent)])
    gradual = np.array([64.0, *(re * Churchill_1977(re, roughness) for re in turbulent)])
    reynolds = np.array([0.98 * _TRANSITION, *turbulent])
    return reynolds, abrupt, np.maximum(abrupt - gradual, 0.0) * (reynolds < 4000)


def single_phase(section: Section, flow: float, density: Floats, viscosity: Floats, delay: float = 0.0) -> Floats:
    """The gradient in Pa/m: f G² / (2 ρ D) in a pipe, and Darcy's G μ / (ρ K) in a bed.

    With a `delay` of 0, turbulence sets in at Re = 2040; with 1 it grows from there until about 3000.
    """
    flux = mass_flux(section, flow)
    if section.permeability:
        return viscosity / density * (flux / section.permeability)
    reynolds, abrupt, relief = _poiseuille_table(section.roughness / section.bore)
    number = np.interp(flux * section.bore / viscosity, reynolds, abrupt - delay * relief if delay else abrupt)
    return number * viscosity / density * (flux / (2 * section.bore**2))


def single_phase_doubt(section: Section, flow: float, viscosity: Floats) -> Floats:
    """The standard deviation of `single_phase`, as a share of it."""
    reynolds = mass_flux(section, flow) * section.bore / viscosity
    return np.interp(0 * reynolds if section.is_bed else reynolds, *_SINGLE_PHASE_DOUBT)


def known_viscosity(viscosity: Floats, *, gas: bool) -> Floats:
    return np.full_like(viscosity, _STAND_IN_VISCOSITY[gas]) if math.isnan(viscosity[0]) else viscosity


def two_phase(tube: Tube, flow: float, quality: Floats, state: Saturated, delay: float) -> Floats:
    """The gradient in Pa/m. A bed has Darcy's law with μ/ρ weighted by quality; a pipe has the chosen model."""
    section, model = tube.section, tube.settings.friction
    density = np.array([state.liquid.density, state.gas.density])
    viscosity = np.array([state.liquid.viscosity, state.gas.viscosity])
    if math.isnan(viscosity.sum()):
        viscosity = np.array([_STAND_IN_VISCOSITY[False], _STAND_IN_VISCOSITY[True]])
    liquid, gas = single_phase(section, flow, density, viscosity, delay)
    gradient: Floats
    if section.is_bed:
        gradient = liquid + quality * (gas - liquid)
    elif model == "homogeneous":  # with McAdams's viscosity
        density, viscosity = (1 / (quality / both[1] + (1 - quality) / both[0]) for both in (density, viscosity))
        gradient = single_phase(section, flow, density, viscosity, delay)
    elif model == "friedel" and not math.isnan(state.surface_tension):
        from fluids.two_phase import Friedel

        rest = (*density.tolist(), *viscosity.tolist(), state.surface_tension, section.bore, section.roughness)
        gradient = np.array([Friedel(flow, x, *rest) for x in quality.tolist()])
    else:
        gradient = (liquid + 2 * (gas - liquid) * quality) * np.cbrt(1 - quality) + gas * quality**3
    return gradient


def spread(cells: Cells, total: float, scale_accuracy: float, doubts: Doubts) -> Spread:
    """Shares the difference between the measured and the modelled total among the model's errors, by their variance.

    The errors are three: of the two-phase model, of the single-phase factor, and of a scale common to both. The first
    is far the largest, so this is nearly the total less the single-phase drops, unless those are in transition.
    """
    mixed = np.zeros_like(cells.drop)
    mixed[cells.zone] = cells.drop[cells.zone] * (1 + _SHAPE_DOUBT * doubts.two_phase_shape * cells.tilt)
    model = cells.drop.copy()
    model[cells.zone] = mixed[cells.zone]
    errors = np.array([_TWO_PHASE_DOUBT * mixed, cells.doubt, scale_accuracy / 1.96 * model])
    sizes = errors.sum(axis=1)
    assumed = np.array([doubts.two_phase_friction, doubts.single_phase_friction, doubts.friction_scale])
    modelled = float(model.sum())
    drop = model + (assumed + sizes * (total - modelled - assumed @ sizes) / (sizes @ sizes)) @ errors
    left = float(drop[cells.zone].sum())
    if drop.min() < 0:
        drop = model * (total / modelled)
    return Spread(np.append(0.0, np.cumsum(drop)), left, total * float(mixed.sum()) / modelled)
