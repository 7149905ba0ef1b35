"""Sensor errors have the sizes that the rig's `[accuracy]` states."""

import numpy as np
import pytest

from rigd.sim import SimulatedPlant
from support.plants import BAR, LITRE_A_MINUTE, noisy_rig, running, still_rig, wall_names, with_channels, with_couples


def quiet(rig):
    """Offsets, with no noise to hide them."""
    silent = {"temperature_noise": 0.0, "pressure_noise": 0.0, "flow_noise": 0.0}
    return rig.model_copy(update={"accuracy": rig.accuracy.model_copy(update=silent)})


def half_width(errors):
    return 1.96 * np.sqrt(np.mean(np.square(errors)))


def test_zeroing_removes_a_couples_offset_but_not_all_of_its_error():
    rig = quiet(with_couples(noisy_rig(), 640))
    plant, names = SimulatedPlant(rig), wall_names(rig)
    offsets = np.array(plant.sense(names)) - 245.15
    assert half_width(offsets) == pytest.approx(1.0, rel=0.1)
    (truth,) = plant.settle("d0.6", 40 * BAR, 3 * LITRE_A_MINUTE)
    left = plant.sense(names) - offsets - truth.wall_k
    assert half_width(left[np.array(truth.wall_k) > 265]) == pytest.approx(0.05, rel=0.1)


def test_reference_pressure_and_flow_errors():
    rig, errors = quiet(noisy_rig()), []
    for seed in range(150):
        plant = running(rig, section=0, pressure=10 * BAR, flow=0, seed=seed)
        reference, inlet, outlet = plant.sense(["t_surroundings", "p_in", "p_exit"])
        plant.set_pressure(40 * BAR)
        plant.advance_to(10)
        mismatch = np.subtract(*plant.sense(["p_in", "p_exit"])) - (inlet - outlet)
        plant.set_flow(LITRE_A_MINUTE)
        plant.advance_to(20)
        errors.append([reference - 245.15, inlet - 10 * BAR, mismatch, plant.sense(["flow"])[0] / plant.flow - 1])
    assert [half_width(column) for column in np.transpose(errors)] == pytest.approx([0.03, 3e3, 200, 0.01], rel=0.15)


def test_the_flow_controller_holds_its_own_reading_at_the_setpoint():
    rig = quiet(noisy_rig())
    rig = rig.model_copy(update={"accuracy": rig.accuracy.model_copy(update={"flow_floor": 0.5 * LITRE_A_MINUTE})})
    plant = running(rig)
    plant.set_flow(3 * LITRE_A_MINUTE)
    plant.advance_to(60)
    assert plant.sense(["flow"]) == pytest.approx([3 * LITRE_A_MINUTE])
    assert plant.flow != pytest.approx(3 * LITRE_A_MINUTE, rel=1e-3)


def test_noise():
    plant = running(noisy_rig())
    samples = np.array([plant.sense(["tc05", "p_in", "flow"]) for _ in range(2000)])
    assert samples.std(axis=0) == pytest.approx([0.03, 100, 0.002 * plant.flow], rel=0.06)


def test_offsets_depend_only_on_seed_channel_and_section():
    rig = quiet(noisy_rig())

    def offsets(seed, *sections):
        plant = SimulatedPlant(rig, seed=seed)
        for section in sections:
            plant.advance_to(50)
            plant.mount(section)
        return np.round([plant.sense(["tc07"])[0], plant.sense(["p_out"])[0]], 4)

    first = offsets(1, "d1.6")
    assert (first == offsets(1, "d1.0", "d1.6")).all()
    assert (first == offsets(1, "d1.0")).tolist() == [False, True]
    assert (first != offsets(2, "d1.6")).all()


def test_the_order_in_which_devices_are_read_does_not_matter():
    one, other = SimulatedPlant(noisy_rig(), seed=3), SimulatedPlant(noisy_rig(), seed=3)
    couple, pressure = one.sense(["tc01"]), one.sense(["p_in"])
    assert (other.sense(["p_in"]), other.sense(["tc01"])) == (pressure, couple)


def test_ideal_sensors_read_the_truth_but_never_look_frozen():
    plant, names = running(still_rig()), wall_names(still_rig())
    plant.set_flow(3 * LITRE_A_MINUTE)
    plant.advance_to(34)
    assert plant.sense(names) == pytest.approx(plant.truth()[0].wall_k, abs=1e-5)
    assert plant.sense(["t_surroundings"]) != plant.sense(["t_surroundings"])


def test_spare_channels():
    kinds = ("temperature", "fraction", "voltage")
    plant = running(with_channels(still_rig(), *({"name": kind, "kind": kind, "position": None} for kind in kinds)))
    assert plant.sense([*kinds, "p_exit"]) == pytest.approx([298.15, 450e-6, 0, plant.truth()[0].p_out_pa])
