"""Simulated plants, and the ways in which tests drive them."""

from functools import cache

import numpy as np

from rigd.protocols.simulation import Fault
from rigd.sim import SimulatedPlant
from support.setups import IDEAL, example_setup

PIPE, BED = "micropipe-condensation", "porous-condensation"
STILL = {"ideal_sensors = false": 'ideal_sensors = true\nfreezer_swing = "0 K"'}
LITRE_A_MINUTE = 2.67e-5
BAR = 1e5


@cache
def ideal_setup(name=PIPE):
    return example_setup(name, rig=IDEAL)


@cache
def still_rig(name=PIPE):
    """Ideal sensors, and a freezer that does not cycle."""
    return example_setup(name, rig=STILL).rig


@cache
def noisy_rig(name=PIPE):
    return example_setup(name).rig


def with_channels(rig, *channels):
    """Adds channels, each given as the keys in which it differs from the first wall couple."""
    return rig.model_copy(
        update={"channels": (*rig.channels, *(rig.channels[0].model_copy(update=c) for c in channels))}
    )


def with_couples(rig, count):
    positions = np.geomspace(1e-3, rig.stages[0].length, count).tolist()
    return with_channels(rig, *({"name": f"extra{i}", "position": x} for i, x in enumerate(positions)))


def fault(kind, at=0, duration=None, **target):
    return Fault(kind=kind, at=f"{at} s", **({"duration": f"{duration} s"} if duration else {}), **target)


def running(rig, *faults, section=1, pressure=40 * BAR, flow=2 * LITRE_A_MINUTE, **options):
    """A plant at a steady point."""
    plant = SimulatedPlant(rig, faults=faults, **options)
    plant.settle(rig.sections[section].name, pressure, flow)
    return plant


def make_safe(plant, rig):
    plant.set_supply(False)
    plant.set_pressure(None)
    plant.set_flow(rig.safety.bleed_flow)


def record(plant, channels, times):
    """A row of readings for each time."""
    rows = []
    for time in times:
        plant.advance_to(time)
        rows.append(plant.sense(channels))
    return np.array(rows)


def wall_names(rig):
    return [name for stage in rig.stages for name, _ in rig.wall(stage)]
