"""The frictional pressure gradient of one phase and of two, in a pipe and in a bed; and the void fraction."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rigd.analysis.properties import Saturated
from rigd.protocols.rig import Section
from rigd.protocols.samples import Floats

GRAVITY = 9.80665
_TRANSITION = 2040.0
_STAND_IN_VISCOSITY = {True: 1.2e-5, False: 2e-4}
"""Of a gas and a liquid for which CoolProp has none. They shape the pressure profile and reach no result."""


class Phases(NamedTuple):
    """Saturated liquid, then gas: at one pressure, or with a column for each quality."""

    density: Floats
    viscosity: Floats
    surface_tension: Floats

    @classmethod
    def of(cls, state: Saturated) -> "Phases":
        liquid, gas = state.liquid, state.gas
        pairs = ([liquid.density, gas.density], [liquid.viscosity, gas.viscosity], state.surface_tension)
        return cls(*map(np.array, pairs))

    @classmethod
    def at_each(cls, *states: Saturated) -> "Phases":
        """With a row for each, and one column for all qualities."""
        rows = [
            (s.liquid.density, s.gas.density, s.liquid.viscosity, s.gas.viscosity, s.surface_tension) for s in states
        ]
        table = np.array(rows).T[..., None]
        return cls(table[:2], table[2:4], table[4])


def mass_flux(section: Section, flow: float) -> float:
    """G = ṁ / (π D²/4) in kg/(m² s), by definition. It is over the whole bore, so in a bed it is superficial."""
    return flow / (math.pi / 4 * section.bore**2)


@lru_cache(maxsize=32)
def _poiseuille_table(roughness: float) -> tuple[Floats, Floats, Floats]:
    """Re; f Re, which is 64 and then Colebrook's; and how much less that is in Churchill's gradual transition.

    Darcy's f solves 1/√f = −2 log₁₀(e/(3.7 D) + 2.51/(Re √f)): Colebrook, "Turbulent Flow in Pipes", commonly quoted
    for Re 4,000 to 1e8 and a `roughness` e/D up to 0.05. Here it starts just above Re = 2040. The lower value, taken
    below 4,000 only, is from Churchill, "Friction Factor Equation Spans All Fluid Flow Regimes".
    """
    from fluids.friction import Churchill_1977, Clamond

    turbulent = np.geomspace(1.02 * _TRANSITION, 1e8, 400).tolist()
    abrupt = np.array([64.0, *(re * Clamond(re, roughness) for re in turbulent)])
    gradual = np.array([64.0, *(re * Churchill_1977(re, roughness) for re in turbulent)])
    reynolds = np.array([0.98 * _TRANSITION, *turbulent])
    return reynolds, abrupt, np.maximum(abrupt - gradual, 0.0) * (reynolds < 4000)


@lru_cache(maxsize=32)
def _coil_table(curvature: float) -> tuple[Floats, Floats, Floats]:
    """As `_poiseuille_table`, for a smooth coil whose bore is this share of its diameter. It has no sharp transition.

    Laminar, f Re = 64 (1 + 0.14 c^0.97 Re^(1 − 0.644 c^0.312)), for Re from 100. The transition is at
    2300 (1 + 8.6 c^0.45), and `fluids` has it and the turbulent law from Schmidt, "Wärmeübergang und Druckverlust in
    Rohrschlangen".
    """
    from fluids.friction import friction_factor_curved

    reynolds = np.geomspace(1.0, 1e8, 500)
    numbers = np.array([re * friction_factor_curved(re, curvature, 1.0) for re in reynolds.tolist()])
    return reynolds, numbers, np.zeros(len(numbers))


def single_phase(section: Section, flow: float, density: Floats, viscosity: Floats, delay: float = 0.0) -> Floats:
    """The gradient in Pa/m: f G² / (2 ρ D) in a pipe, and G μ / (ρ K) + C (1 − ε) G² / (ε³ d ρ) in a bed.

    f is 64/Re and then Colebrook's, up to Re = 1e8. With a `delay` of 0, turbulence sets in at Re = 2040 (Avila and
    others, "The Onset of Turbulence in Pipe Flow"); with 1 it grows from there until about 3000.
    A coil's is `_coil_table`'s. The bed's first term is from Darcy, "Les fontaines publiques de la ville de Dijon",
    and is commonly quoted for G d / μ below 1 to 10. The second, with C the section's `ergun`, is from Ergun, "Fluid
    Flow through Packed Columns".
    """
    flux = mass_flux(section, flow)
    if section.permeability and section.porosity and section.grain:
        inertia = section.ergun * (1 - section.porosity) * flux**2 / (section.porosity**3 * section.grain)
        return viscosity / density * (flux / section.permeability) + inertia / density
    if section.coil:
        reynolds, abrupt, relief = _coil_table(round(section.bore / section.coil, 12))
    else:
        reynolds, abrupt, relief = _poiseuille_table(round(section.roughness / section.bore, 12))
    number = np.interp(flux * section.bore / viscosity, reynolds, abrupt - delay * relief if delay else abrupt)
    return number * viscosity / density * (flux / (2 * section.bore**2))


def known_viscosity(viscosity: Floats, *, gas: bool) -> Floats:
    return np.where(np.isnan(viscosity), _STAND_IN_VISCOSITY[gas], viscosity)


def two_phase(section: Section, model: str, flow: float, quality: Floats, phases: Phases, delay: float = 0.0) -> Floats:
    """The gradient in Pa/m, for qualities from 0 to 1. A and B are the gradients as all liquid and as all gas.

    A bed has A + x (B − A), which is Darcy's law with μ/ρ weighted by quality: rigd's own model. A pipe has one of:

    - By default (A + 2 (B − A) x) (1 − x)^⅓ + B x³, commonly quoted for bores of 4 to 392 mm: Müller-Steinhagen and
      Heck, "A Simple Friction Pressure Drop Correlation for Two-Phase Flow in Pipes".
    - `homogeneous`: one phase with 1/ρ = x/ρ_g + (1 − x)/ρ_l, and μ likewise: McAdams, "Vaporization inside
      Horizontal Tubes II". It takes the phases to move at one speed.
    - `friedel`: `fluids.Friedel`, for bores from 4 mm and μ_l/μ_g below 1,000: Friedel, "Improved Friction Pressure
      Drop Correlations for Horizontal and Vertical Two-Phase Pipe Flow". With no surface tension, the default.
    """
    density, viscosity, surface_tension = phases
    if np.count_nonzero(np.isnan(viscosity)):
        viscosity = np.array([np.full_like(viscosity[0], _STAND_IN_VISCOSITY[gas]) for gas in (False, True)])
    alone = single_phase(section, flow, density, viscosity, delay)
    liquid, gas = alone[0], alone[1]
    gradient: Floats
    if section.is_bed:
        gradient = liquid + quality * (gas - liquid)
    elif model == "homogeneous":  # with McAdams's viscosity
        density, viscosity = (1 / (quality / both[1] + (1 - quality) / both[0]) for both in (density, viscosity))
        gradient = single_phase(section, flow, density, viscosity, delay)
    elif model == "friedel" and not np.isnan(surface_tension).any():
        from fluids.two_phase import Friedel

        table = np.array(np.broadcast_arrays(quality, *density, *viscosity, surface_tension))
        rows = table.reshape(len(table), -1).T.tolist()
        gradient = np.array([Friedel(flow, *row, section.bore, section.roughness) for row in rows]).reshape(
            table[0].shape
        )
    else:
        gradient = (liquid + 2 * (gas - liquid) * quality) * np.cbrt(1 - quality) + gas * quality**3
    return gradient


def void_fraction(model: str, flux: float, quality: Floats, phases: Phases) -> Floats:
    """The share α of the bore that gas fills, for 0 < x < 1, in SI. `fluids` has each, and gives no range for any.

    α = 1 / (1 + (1 − x)/x (ρ_g/ρ_l)^n), with n = 1 if homogeneous, and ⅔ in Zivi, "Estimation of Steady-State Steam
    Void-Fraction by Means of the Principle of Minimum Entropy Production". Steiner's form of Rouhani and Axelsson's
    drift flux, in the "VDI Heat Atlas", needs the surface tension and falls back on Zivi's without it:
    α = (x/ρ_g) / ((1 + 0.12 (1 − x)) (x/ρ_g + (1 − x)/ρ_l) + 1.18 (1 − x) (g σ (ρ_l − ρ_g))^¼ / (G √ρ_l)).
    """
    (liquid, gas), rest = phases.density, 1 - quality
    if model != "steiner" or np.isnan(phases.surface_tension).any():
        return np.asarray(1 / (1 + rest / quality * (gas / liquid) ** (1.0 if model == "homogeneous" else 2 / 3)))
    drift = 1.18 * rest * (GRAVITY * phases.surface_tension * (liquid - gas)) ** 0.25 / np.sqrt(liquid)
    return np.asarray(quality / gas / ((1 + 0.12 * rest) * (quality / gas + rest / liquid) + drift / flux))
