"""Faults of the plant, as its sensors show them."""

import numpy as np
import pytest

from rigd.protocols.fields import Misplaced
from rigd.sim import SimulatedPlant, check_faults
from support.plants import BAR, BED, PIPE, fault, make_safe, noisy_rig, record, running, still_rig, with_channels
from support.setups import example_setup


def test_a_failed_freezer_warms_and_recovers():
    plant = running(still_rig(), fault("warm_freezer", 100, 600))
    before, during, after = record(plant, ["t_surroundings"], [100, 700, 4000])[:, 0] - 273.15
    assert (before, after) == pytest.approx((-28, -28), abs=0.1)
    assert during > -22


def test_an_empty_cylinder_lets_the_pressure_fall():
    before, during, after = record(running(still_rig(), fault("empty_cylinder", 50, 200)), ["p_in"], [50, 250, 300])
    assert during < 30 * BAR
    assert before == pytest.approx(40 * BAR) == after


def test_a_blocked_line_stops_the_flow():
    plant = running(still_rig(), fault("blocked_line", 10))
    assert record(plant, ["flow", "p_in"], [120])[0] == pytest.approx([0, 40 * BAR])


def test_a_leak_drops_the_pressure_and_reaches_the_room():
    rig = with_channels(still_rig(), {"name": "co2", "kind": "fraction", "position": None})
    plant = running(rig, fault("leak", 10))
    (_, fresh), (pressure, polluted) = record(plant, ["p_in", "co2"], [10, 600])
    assert pressure < 30 * BAR
    assert fresh < 500e-6 and polluted > 5000e-6
    assert rig.cylinder - plant.cylinder > 10 * 600 * plant.flow


@pytest.mark.parametrize("name", [PIPE, "porous-evaporation"])
def test_only_the_supply_valve_stops_a_regulator_that_fails_open(name):
    rig = still_rig(name)
    plant = running(rig, fault("regulator_open", 10))
    plant.set_pressure(None)
    plant.advance_to(40)
    assert rig.safety.max_pressure < (highest := plant.pressure) < 61 * BAR
    make_safe(plant, rig)
    plant.advance_to(300)
    assert plant.pressure < highest - BAR


@pytest.mark.parametrize("name", [PIPE, BED, "micropipe-evaporation"])
def test_dry_ice_fakes_a_vented_line_for_less_than_the_hold(name):
    rig = still_rig(name)
    plant = running(rig, fault("dry_ice"), flow=rig.safety.bleed_flow)
    make_safe(plant, rig)
    highest = record(plant, ["p_in", "p_out", "p_exit"], range(0, 6000 if name == BED else 1500, 5)).max(axis=1)
    falls, rebounds, falls_again = np.flatnonzero(np.diff(highest < rig.safety.vented_below)) * 5
    assert 60 < rebounds - falls < rig.safety.vent_hold
    assert rebounds < falls_again


def test_a_frozen_sensor_sticks_while_the_fault_lasts():
    plant = running(noisy_rig(), fault("frozen", 10, 20, channel="tc03"))
    frozen, other = record(plant, ["tc03", "tc04"], range(40)).T
    assert len(set(frozen[10:30])) == 1
    assert (len(set(frozen)), len(set(other))) == (21, 40)


def test_faults_come_from_the_rig_file_too():
    rig = example_setup(rig={"[simulation]": '[simulation]\nfaults = [{ kind = "leak", at = "1 h" }]'}).rig
    assert [f.kind for f in SimulatedPlant(rig, faults=[fault("dry_ice")]).faults] == ["leak", "dry_ice"]


@pytest.mark.parametrize(
    ("bad", "place", "message"),
    [
        (fault("silence"), (), "needs a 'device'; choose from regulator"),
        (fault("frozen"), (), "needs a 'channel'"),
        (fault("unplug", device="scx"), ("device",), "did you mean 'scxi'"),
        (fault("over_range", channel="nope"), ("channel",), "no channel 'nope'"),
        (fault("open_couple", channel="p_in"), ("channel",), "not a couple"),
        (fault("leak", device="scxi"), ("device",), "takes no 'device'"),
    ],
)
def test_a_fault_that_cannot_be_acted_out_is_refused(bad, place, message):
    with pytest.raises(Misplaced, match=message) as caught:
        check_faults(still_rig(), [fault("late", device="scxi"), fault("frozen", channel="flow"), bad])
    assert caught.value.place == ("faults", 2, *place)
