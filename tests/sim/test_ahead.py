"""What the simulator works out ahead of time changes none of its numbers, whatever interrupts it."""

import pickle

import numpy as np
import pytest

from rigd.protocols.simulation import Fault
from rigd.sim import reader
from rigd.sim.model import SimulatedPlant
from rigd.sim.physics.line import Line
from support.setups import example_setup

INTERRUPTIONS = {
    0: lambda plant: (plant.set_supply(True), plant.set_pressure(40e5), plant.set_flow(5e-5)),
    403: lambda plant: plant.set_flow(3e-5),
    655: lambda plant: plant.set_pressure(44e5),
    902: lambda plant: plant.add_fault(Fault(kind="warm_freezer", at="934.5 s", duration="130 s")),
    1204: lambda plant: plant.soak_at(298.0),
    1307: lambda plant: plant.soak_at(None),
    1503: lambda plant: plant.set_supply(False),
    1556: lambda plant: plant.set_supply(True),
    1702: lambda plant: plant.mount("d1.0"),
}


def record(times, **options):
    """Seconds × channels, read as a scanner and two other devices would."""
    rig = example_setup("micropipe-checked").rig
    plant, names, left, rows = SimulatedPlant(rig, seed=3, **options), list(rig.index), dict(INTERRUPTIONS), []
    for time in times:
        plant.advance_to(time)
        rows.append([value for part in (names[:-4], names[-4:-1], names[-1:]) for value in plant.sense(part)])
        for due in [due for due in left if due <= time]:
            left.pop(due)(plant)
    return np.array(rows)


def test_steps_that_are_solved_elsewhere_are_the_same_and_spare_most_of_the_work(monkeypatch):
    alone, here, there, fed = record(range(2000)), [], [], Line.fed

    def counted(into):
        return lambda *arguments: into.append(1) or fed(*arguments)

    def elsewhere(work):
        monkeypatch.setattr(Line, "fed", counted(there))
        answer = pickle.dumps(pickle.loads(pickle.dumps(work))())
        monkeypatch.setattr(Line, "fed", counted(here))
        return lambda: pickle.loads(answer)

    assert (record(range(2000), elsewhere=elsewhere) == alone).all()
    assert 0 < len(here) < 60
    assert len(there) > 140


@pytest.mark.parametrize("skipped", [(), range(5, 2000, 13)])
def test_readings_that_are_foreseen_are_those_of_one_sample_at_a_time(monkeypatch, skipped):
    times = [time for time in range(2000) if time not in skipped]
    together = record(times)
    monkeypatch.setattr(reader, "_MOST_AHEAD", 1)
    singly = record(times)
    assert together[:, :-4] == pytest.approx(singly[:, :-4], abs=1e-9)
    assert together[:, -4:] == pytest.approx(singly[:, -4:], rel=1e-4)  # a pressure is not quite straight in a step
