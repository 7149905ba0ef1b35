"""The simulator's tables and closures, against CoolProp, `ht` and `fluids` called directly."""

import math

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI
from fluids.two_phase import Muller_Steinhagen_Heck
from ht.boiling_flow import Liu_Winterton
from ht.boiling_nucleic import Cooper
from ht.condensation import Cavallini_Smith_Zecchin

from rigd.sim.physics.closures import Pipe
from rigd.sim.physics.fluid import GAS, LIQUID, tabulated
from support.plants import still_rig

PRESSURE, FLOW, QUALITY = 4e6, 4e-4, 0.4


@pytest.mark.parametrize(("name", "low", "high"), [("CO2", 2e6, 5.5e6), ("R134a", 2e5, 3e6)])
def test_tables_follow_coolprop(name, low, high):
    fluid, draw = tabulated(name), np.random.default_rng(0)
    pressures, superheats = draw.uniform(low, high, 30), draw.uniform(-30, 50, 30)
    boiling = fluid.saturation(pressures).temperature
    phases = fluid.phases(pressures, superheats)
    for i, (pressure, superheat) in enumerate(zip(pressures, superheats, strict=True)):
        assert boiling[i] == pytest.approx(PropsSI("T", "P", pressure, "Q", 0, name), abs=1e-3)
        state, phase = ("P", pressure, "T", boiling[i] + superheat, name), GAS if superheat > 0 else LIQUID
        assert fluid.enthalpy(pressure, boiling[i] + superheat) == pytest.approx(PropsSI("H", *state), abs=200)
        for key, values in {"D": phases.density, "V": phases.viscosity, "L": phases.conductivity}.items():
            assert values[phase, i] == pytest.approx(PropsSI(key, *state), rel=0.01)


def test_gas_below_the_triple_point_is_nearly_ideal():
    fluid, pressure = tabulated("CO2"), np.array([1e5])
    density = fluid.phases(pressure, 298.15 - fluid.saturation(pressure).temperature).density[GAS, 0]
    assert density == pytest.approx(PropsSI("D", "P", 1e5, "T", 298.15, "CO2"), rel=0.03)


def saturated(key, quality):
    return PropsSI(key, "P", PRESSURE, "Q", quality, "CO2")


def two_phase(condensing, heat_flux=0.0):
    """The pipe's gradient and coefficient, and the arguments that the libraries take for the same state."""
    fluid, section, one = tabulated("CO2"), still_rig().section("d1.0"), np.ones(1)
    pipe, phases = Pipe(section, fluid.molar_mass, condensing=condensing), fluid.phases(PRESSURE * one, 0 * one)
    reduced = PRESSURE / fluid.critical_pressure * one
    h = pipe.coefficient(FLOW, QUALITY * one, phases, superheat=0 * one, reduced=reduced, heat_flux=heat_flux * one)
    state = {"m": FLOW, "x": QUALITY, "D": section.bore}
    state |= {"rhol": saturated("D", 0), "rhog": saturated("D", 1), "mul": saturated("V", 0)}
    return pipe.gradient(FLOW, QUALITY * one, phases)[0], h[0], state


def test_pipe_friction_and_condensation_are_the_textbook_ones():
    gradient, h, state = two_phase(condensing=True)
    state["mug"] = saturated("V", 1)
    assert gradient == pytest.approx(Muller_Steinhagen_Heck(**state), rel=0.02)
    assert h == pytest.approx(Cavallini_Smith_Zecchin(**state, kl=saturated("L", 0), Cpl=saturated("C", 0)), rel=0.005)


def test_pipe_boiling_is_liu_and_winterton():
    fluid, excess = {"P": PRESSURE, "Pc": PropsSI("pcrit", "CO2"), "MW": 44.01}, 2.0
    _, h, state = two_phase(condensing=False, heat_flux=Cooper(Te=excess, **fluid) * excess)
    expected = Liu_Winterton(**state, **fluid, kl=saturated("L", 0), Cpl=saturated("C", 0), Te=excess)
    assert math.isclose(h, expected, rel_tol=0.005)
