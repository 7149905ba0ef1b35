"""How the plant moves: settling, actuators, bleeding and the cylinder."""

import random

import numpy as np
import pytest

from rigd.daemon.examples import EXAMPLES
from rigd.sim import SimulatedPlant
from support.plants import (
    BAR,
    BED,
    LITRE_A_MINUTE,
    PIPE,
    fault,
    ideal_setup,
    make_safe,
    noisy_rig,
    record,
    running,
    still_rig,
    wall_names,
)


@pytest.mark.parametrize(("name", "least_min", "most_min"), [(PIPE, 5, 30), (BED, 60, 300)])
def test_pipes_settle_in_minutes_and_beds_in_hours(name, least_min, most_min):
    rig = still_rig(name)
    plant, (final,) = running(rig, flow=3 * LITRE_A_MINUTE), running(rig, flow=4 * LITRE_A_MINUTE).truth()
    plant.set_flow(4 * LITRE_A_MINUTE)
    walls = record(plant, wall_names(rig), [60 * least_min, 60 * most_min])
    early, late = np.abs(walls - final.wall_k).max(axis=1)
    assert late < 0.1 < early


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_steady_state_does_not_hunt(name):
    rig = still_rig(name)
    plant = running(rig, section=0, flow=4 * LITRE_A_MINUTE)
    assert np.ptp(record(plant, wall_names(rig), range(0, 600, 7)), axis=0).max() < 1e-3


@pytest.mark.parametrize("name", [PIPE, BED, "micropipe-evaporation"])
def test_a_transient_conserves_energy_and_hardly_depends_on_the_steps(name):
    plants = [running(still_rig(name), refine=refine) for refine in (1, 2)]
    for plant in plants:
        plant.set_flow(3 * LITRE_A_MINUTE)
    for time in (30, 120, 240, 600):
        for plant in plants:
            plant.advance_to(time)
        (coarse,), (fine,) = (plant.truth() for plant in plants)
        assert abs(coarse.energy_residual) < 0.005
        assert coarse.zone_length_m == pytest.approx(fine.zone_length_m, rel=0.04)
    assert coarse.h_w_m2k == pytest.approx(fine.h_w_m2k, rel=0.02)


def test_the_freezer_cycles_and_the_wall_follows_it_weakly():
    plant = running(ideal_setup().rig)
    air, tail = record(plant, ["t_surroundings", "tc30"], range(1800, 2400)).T
    assert air.mean() == pytest.approx(245.15, abs=1e-3)
    assert np.ptp(air) == pytest.approx(0.6, abs=0.05)
    assert air[:300] == pytest.approx(air[300:], abs=1e-4)
    assert 0.02 < np.ptp(tail) < 0.3


def test_the_actuators_lag():
    plant = running(still_rig())
    plant.set_pressure(41 * BAR)
    plant.set_flow(3 * LITRE_A_MINUTE)
    plant.advance_to(2)
    assert 40.2 * BAR < plant.pressure == plant.regulator_pressure() < 40.8 * BAR
    assert 2.2 < plant.flow / LITRE_A_MINUTE < 2.8
    plant.advance_to(60)
    assert (plant.pressure, plant.flow) == pytest.approx((41 * BAR, 3 * LITRE_A_MINUTE))


def test_no_gas_comes_through_a_shut_supply():
    plant = SimulatedPlant(still_rig())
    plant.set_pressure(40 * BAR)
    plant.set_flow(LITRE_A_MINUTE)
    plant.advance_to(100)
    assert (plant.pressure, plant.flow, plant.cylinder) == pytest.approx((0.9 * BAR, 0, 25))


def test_the_regulator_cannot_vent():
    plant = running(still_rig(), pressure=10 * BAR, flow=0)
    plant.set_pressure(5 * BAR)
    plant.advance_to(600)
    assert plant.pressure == pytest.approx(10 * BAR, rel=1e-3)
    plant.set_flow(LITRE_A_MINUTE)
    plant.advance_to(620)
    assert 6 * BAR < plant.pressure < 9.9 * BAR
    plant.advance_to(1200)
    assert plant.pressure == pytest.approx(5 * BAR)


def test_a_bed_bleeds_for_over_an_hour_near_the_freezers_saturation_pressure():
    rig = still_rig(BED)
    plant = running(rig)
    held = plant.inventory
    assert 0.7 < held < 0.9
    make_safe(plant, rig)
    pressure, flow = record(plant, ["p_in", "flow"], range(0, 6600, 5)).T
    assert 15 * BAR < pressure[3600 // 5] < 20 * BAR
    assert pressure[-1] < BAR
    assert flow.sum() * 5 == pytest.approx(held - plant.inventory, rel=0.01)
    assert plant.cylinder == rig.cylinder


def test_trapped_liquid_passes_the_limit_as_it_warms():
    rig = still_rig("porous-heating")
    plant = running(rig, flow=6 * LITRE_A_MINUTE)
    plant.set_supply(False)
    plant.set_flow(0)
    plant.advance_to(3000)
    assert plant.pressure > rig.safety.max_pressure


@pytest.mark.parametrize("name", EXAMPLES)
def test_normal_running_follows_its_setpoints_and_bleeds_within_the_limit(name):
    """The hardest moves: from zeroing to the highest flow, up to the highest point, and from there to safe."""
    setup = ideal_setup(name)
    rig, matrix = setup.rig, setup.campaign.matrix
    plant = running(rig, section=0, pressure=10 * BAR, flow=0)
    plant.set_flow(max(matrix.flows))
    astray = 0
    for time in range(5, 900, 5):
        plant.set_pressure(min(10 * BAR + 0.1 * BAR * time, max(matrix.pressures)))
        plant.advance_to(time)
        is_near = abs(plant.flow - plant.flow_setpoint) < 0.5 * LITRE_A_MINUTE
        astray += 5 * (not is_near or abs(plant.pressure - plant.pressure_setpoint) > 2 * BAR)
    assert astray < 300
    plant = running(rig, section=2, pressure=max(matrix.pressures), flow=max(matrix.flows))
    make_safe(plant, rig)
    assert record(plant, ["p_in"], range(0, 900, 10)).max() < rig.safety.max_pressure


def test_the_cylinder_gives_what_flows_then_empties_and_is_replaced():
    plant = running(still_rig().model_copy(update={"cylinder": 0.05}))
    plant.advance_to(600)
    assert plant.cylinder == pytest.approx(0.05 - 600 * plant.flow, rel=1e-3)
    plant.advance_to(1800)
    assert plant.pressure < 20 * BAR
    plant.mount("d1.6")
    assert plant.cylinder == 0.05


def test_a_mounted_tube_starts_warm_and_vented_and_soaks_with_its_inlet_couple():
    rig = still_rig()
    plant, couples = running(rig), [*wall_names(rig), "t_inlet"]
    plant.mount("d0.6")
    assert (plant.section, plant.pressure) == ("d0.6", 0.9 * BAR)
    assert plant.sense(couples) == pytest.approx([298.15] * 31)
    plant.set_pressure(10 * BAR)
    plant.set_flow(0)
    plant.advance_to(1800)
    assert plant.sense(couples) == pytest.approx([245.15] * 31, abs=0.01)


def test_the_numbers_do_not_depend_on_how_time_is_cut_up():
    often, once = running(noisy_rig()), running(noisy_rig())
    for plant, times in ((often, np.linspace(0, 333, 100)), (once, [333, 5])):
        plant.set_pressure(43 * BAR)
        for time in times:
            plant.advance_to(time)
    channels = list(noisy_rig().index)
    assert often.sense(channels) == pytest.approx(once.sense(channels), rel=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [PIPE, "porous-heating", "micropipe-series"])
def test_any_commands_and_faults_leave_it_physical(name):
    rig, draw = still_rig(name), random.Random(name)
    kinds = ("warm_freezer", "empty_cylinder", "blocked_line", "leak", "regulator_open", "dry_ice")
    plant = SimulatedPlant(rig, faults=[fault(kind, draw.randrange(2000), 300) for kind in kinds])
    for time in range(100, 2600, 100):
        plant.set_supply(draw.random() < 0.7)
        plant.set_pressure(draw.choice([None, draw.uniform(0, 54 * BAR), 45 * BAR]))
        plant.set_flow(draw.choice([0, draw.uniform(0, rig.safety.max_flow)]))
        plant.advance_to(time)
        assert all(210 < value < 310 for value in plant.sense(wall_names(rig)))
        inlet, outlet = plant.sense(["p_in", "p_exit"])
        assert 0.899 * BAR < outlet <= inlet + 1e-4 < 73 * BAR  # even ideal sensors dither, by a micropascal
