"""Steady states: conservation, convergence, and the examples' points."""

import math
from functools import cache

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI
from ht.conv_free_immersed import Nu_horizontal_cylinder_Churchill_Chu
from scipy.integrate import trapezoid

from rigd.daemon.examples import EXAMPLES
from rigd.sim import SimulatedPlant
from support.plants import BAR, BED, LITRE_A_MINUTE, PIPE, ideal_setup, running, still_rig, with_couples


@cache
def settled(name, refine=1):
    """Every point of the main example, and the corners of each section's matrix for the others."""
    setup = ideal_setup(name)
    plant, points = SimulatedPlant(setup.rig, refine=refine), setup.campaign.plan(setup.rig)
    chosen = [point for point in points if name == PIPE or (point.number - 1) % 16 in (0, 3, 12, 15)]
    return [truth for point in chosen for truth in plant.settle(point.section, point.pressure, point.flow)]


def heat_lost(rig, section, truth):
    """From the couples alone, with none of the simulator's code."""
    air, diameter = truth.t_surroundings_k, section.outside
    wall = np.array(truth.wall_k)
    film = (wall + air) / 2
    density, viscosity, conductivity, prandtl = (
        PropsSI(key, "T", film, "P", rig.barometer, "Air") for key in ("D", "V", "L", "Prandtl")
    )
    grashof = 9.81 * np.abs(wall - air) / film * diameter**3 * (density / viscosity) ** 2
    convection = Nu_horizontal_cylinder_Churchill_Chu(prandtl, grashof) * conductivity / diameter * (wall - air)
    radiation = rig.simulation.emissivity * 5.67e-8 * (wall**4 - air**4)
    positions = [position for _, position in rig.wall(rig.stages[0])]
    loss = math.pi * diameter * (convection + radiation)
    return trapezoid(loss, positions) + loss[0] * positions[0]


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_energy_balance_closes_within_half_a_percent(name):
    assert max(abs(truth.energy_residual) for truth in settled(name)) < 0.005


@pytest.mark.parametrize("name", [PIPE, BED, "micropipe-evaporation", "porous-evaporation"])
def test_the_walls_of_640_couples_lose_the_enthalpy_that_coolprop_gives(name):
    rig = with_couples(still_rig(name), 640)
    for section in rig.sections[::2]:
        (truth,) = SimulatedPlant(rig).settle(section.name, 40 * BAR, 3 * LITRE_A_MINUTE)
        inlet = PropsSI("H", "P", truth.p_in_pa, "T", rig.stages[0].inlet_temperature, "CO2")
        outlet = PropsSI("H", "P", truth.p_out_pa, "T", truth.t_outlet_k, "CO2")
        assert heat_lost(rig, section, truth) == pytest.approx(truth.mass_flow_kg_s * (inlet - outlet), rel=0.005)


@pytest.mark.parametrize("name", EXAMPLES)
def test_halving_the_steps_moves_h_by_under_two_percent(name):
    for coarse, fine in zip(settled(name), settled(name, refine=2), strict=True):
        assert coarse.h_w_m2k != fine.h_w_m2k
        assert coarse.h_w_m2k == pytest.approx(fine.h_w_m2k, rel=0.02)
        assert coarse.zone_length_m == pytest.approx(fine.zone_length_m, rel=0.01)


def test_every_point_of_the_main_example_ends_clearly_subcooled():
    truths = settled(PIPE)
    assert len(truths) == 48
    for truth in truths:
        assert truth.complete
        assert truth.t_outlet_k < PropsSI("T", "P", truth.p_out_pa, "Q", 0, "CO2") - 15


@pytest.mark.parametrize("name", [PIPE, BED, "micropipe-evaporation", "porous-evaporation", "porous-heating"])
def test_true_h_carries_the_heat_of_the_zone(name):
    rig = still_rig(name)
    (truth,) = running(rig, flow=4 * LITRE_A_MINUTE).truth()
    liquid, vapour = (PropsSI("H", "P", truth.p_in_pa, "Q", quality, "CO2") for quality in (0, 1))
    entering = PropsSI("H", "P", truth.p_in_pa, "T", truth.t_inlet_k, "CO2")
    heat = truth.mass_flow_kg_s * (liquid - entering if name == "porous-heating" else vapour - liquid)
    area = math.pi * rig.sections[1].bore * truth.zone_length_m
    assert truth.h_w_m2k * area * truth.mean_delta_t_k == pytest.approx(heat, rel=0.015)


def test_a_bed_follows_darcy():
    rig = still_rig(BED)
    (truth,), section = running(rig).truth(), rig.sections[1]
    viscosities = [
        PropsSI("V", "P", 40 * BAR, "Q", q, "CO2") / PropsSI("D", "P", 40 * BAR, "Q", q, "CO2") for q in (0, 1)
    ]
    gradient = truth.mass_flow_kg_s / (math.pi / 4 * section.bore**2) * np.mean(viscosities) / section.permeability
    assert truth.dp_two_phase_pa == pytest.approx(gradient * truth.zone_length_m, rel=0.01)


def test_a_zone_that_overruns_the_tube_is_not_complete():
    rig = still_rig("porous-evaporation")
    (truth,) = running(rig, pressure=46 * BAR, flow=7 * LITRE_A_MINUTE).truth()
    assert not truth.complete
    assert truth.zone_start_m + truth.zone_length_m == pytest.approx(rig.stages[0].length)


def test_there_is_no_zone_without_flow():
    (truth,) = SimulatedPlant(still_rig()).truth()
    assert (truth.complete, truth.h_w_m2k) == (False, None)


def test_the_second_stage_takes_what_the_first_gives():
    plant = running(still_rig("micropipe-series"), section=0)
    condenser, evaporator = plant.truth()
    assert condenser.complete and evaporator.complete
    assert evaporator.t_inlet_k == pytest.approx(condenser.t_outlet_k, abs=1e-3)
    expected = [40 * BAR, condenser.p_out_pa, evaporator.p_out_pa, evaporator.t_inlet_k, 298.15]
    assert plant.sense(["p_in", "p_out", "p_exit", "t_between", "t_room"]) == pytest.approx(expected)
    assert evaporator.p_out_pa < evaporator.p_in_pa == pytest.approx(condenser.p_out_pa)


def test_the_wall_does_not_jump_as_the_zone_crosses_cells():
    """Over these flows the zone's end passes several nodes, and no couple."""
    plant = SimulatedPlant(still_rig())
    truths = [plant.settle("d1.0", 40 * BAR, flow)[0] for flow in np.linspace(5.5e-5, 6.2e-5, 29)]
    ends = np.array([truth.zone_start_m + truth.zone_length_m for truth in truths])
    assert np.diff(ends) == pytest.approx(np.diff(ends).mean(), rel=0.5)
    downstream = [position > ends[-1] for _, position in still_rig().wall(still_rig().stages[0])]
    walls = np.array([truth.wall_k for truth in truths])[:, downstream]
    assert np.abs(np.diff(walls, 2, axis=0)).max() < 0.1


@pytest.mark.parametrize(("fluid", "pressure"), [("R134a", 3 * BAR), ("Propane", 5 * BAR), ("R1233zd(E)", BAR)])
def test_other_fluids_condense(fluid, pressure):
    rig = still_rig().model_copy(update={"fluid": fluid})
    (truth,) = SimulatedPlant(rig).settle("d1.6", pressure, 1e-5)
    assert truth.complete
    assert abs(truth.energy_residual) < 0.005
