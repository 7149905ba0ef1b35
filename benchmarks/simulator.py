"""The simulator's cost and numerical error on each example: python benchmarks/simulator.py"""

import asyncio
import time

from rigd.daemon.examples import EXAMPLES, example_texts
from rigd.protocols.files import parse_setup
from rigd.protocols.toml_source import TomlSource
from rigd.sim import SimulatedPlant, simulated_devices

SECONDS, REPEATS = 2000, 5


class SetClock:
    """Leaves the event loop out of the measurement."""

    time = 0.0

    def now(self):
        return self.time


async def cost(rig, point):
    """CPU seconds a simulated second, from a vented start, reading every device at 1 Hz."""
    plant, clock = SimulatedPlant(rig), SetClock()
    devices = simulated_devices(rig, plant, clock).values()
    plant.set_supply(True)
    plant.set_pressure(point.pressure)
    plant.set_flow(point.flow)
    start = time.process_time()
    for _ in range(SECONDS):
        clock.time += 1
        for device in devices:
            await device.read()
    return (time.process_time() - start) / SECONDS


def errors(rig, points):
    """The worst energy residual, and the most that halving the steps moves h."""
    coarse, fine = (
        [truth for point in points for truth in plant.settle(point.section, point.pressure, point.flow)]
        for plant in (SimulatedPlant(rig), SimulatedPlant(rig, refine=2))
    )
    moves = (abs(a.h_w_m2k / b.h_w_m2k - 1) for a, b in zip(coarse, fine, strict=True))
    return max(abs(truth.energy_residual) for truth in coarse), max(moves)


def main():
    print(f"{'example':26} {'build ms':>8} {'CPU us/s':>8} {'energy':>7} {'h moves':>7}")
    for name in EXAMPLES:
        setup = parse_setup(*map(TomlSource, ("rig.toml", "campaign.toml"), example_texts(name)))
        rig, points = setup.rig, setup.campaign.plan(setup.rig)
        start = time.process_time()
        SimulatedPlant(rig)
        build = time.process_time() - start
        least = min(asyncio.run(cost(rig, points[1])) for _ in range(REPEATS))
        energy, moved = errors(rig, points)
        print(f"{name:26} {build * 1e3:8.0f} {least * 1e6:8.0f} {energy:7.2%} {moved:7.2%}")


if __name__ == "__main__":
    main()
