"""Rig hours of simulated campaigns: the predictive detector, the shortest fixed dwell that settles all, and an oracle.

    python benchmarks/settling.py                      the two condensation campaigns
    python benchmarks/settling.py --check [EXAMPLE...]  the predictive detector alone

A point is settled if, over its averaging window, the noiseless mean of every wall couple is within tolerance of its
final value. The oracle knows the final values, and starts each average at the first moment that gives a settled point.
"""

import argparse
import sys
import tempfile
from collections import deque
from pathlib import Path
from typing import NamedTuple

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from rigd.daemon.examples.catalogue import EXAMPLES
from rigd.sim import SimulatedPlant
from support.campaigns import simulate
from support.setups import example_setup

STEP = 20.0
"""Seconds between looks at the simulator's truth."""


def walls(truths):
    return np.concatenate([truth.wall_k for truth in truths])


def final_walls(setup, seed):
    """Each point's wall temperatures after an endless wait, averaged over the freezer's cycle."""
    plant, time, finals = SimulatedPlant(setup.rig, seed=seed), 0.0, {}
    steps = round((setup.campaign.steady.cycle or STEP) / STEP)
    for point in setup.points:
        plant.settle(point.section, point.pressure, point.flow)
        plant.set_flow(point.flow)
        plant.advance_to(time := time + 60)
        plant.settle(point.section, point.pressure, plant.flow)  # the controller trusts a meter that is a little off
        seen = []
        for _ in range(6 * steps):
            plant.advance_to(time := time + STEP)
            seen.append(walls(plant.truth()))
        finals[point.number] = np.mean(seen[-steps:], axis=0)
    return finals


class Oracle:
    """Takes the simulated rig through a campaign, with no daemon, and times each wait from the truth."""

    def __init__(self, setup, seed, dwell):
        self.setup, self.dwell = setup, dwell
        self.plant, self.time = SimulatedPlant(setup.rig, seed=seed), 0.0

    def waits(self, points, finals):
        """The least wait for each soak and each point, when every one is in fact held for at least `dwell`."""
        rig, campaign, soaks, waits, section = self.setup.rig, self.setup.campaign, [], [], None
        air = np.array([stage.surroundings_temperature for stage in rig.stages for _ in rig.wall(stage)])
        for point in points:
            if point.section != section:
                if section is not None:
                    self.plant.mount(point.section)
                section = point.section
                self._ramp(campaign.zero.pressure, 0.0)
                soaks.append(self._wait(air, campaign.zero))
            self._ramp(point.pressure, point.flow)
            waits.append(self._wait(finals[point.number], campaign.steady))
        return soaks, waits

    def _ramp(self, pressure, flow):
        self.plant.set_supply(True)
        self.plant.set_flow(flow)
        level = self.plant.pressure
        while level < pressure:
            level = min(level + self.setup.rig.safety.max_pressure_step, pressure)
            self.plant.set_pressure(level)
            self._advance(1.0)

    def _wait(self, final, settings):
        steady = self.setup.campaign.steady
        span = steady.whole_cycles(settings.average)
        window, start, least = deque(maxlen=round(span / STEP)), self.time, None
        while least is None or self.time - start < self.dwell + span:
            self._advance(STEP)
            window.append(walls(self.plant.truth()))
            if self.time - start < span or np.abs(np.mean(window, axis=0) - final).max() > settings.tolerance:
                least = None
            elif least is None:
                least = self.time - start - span
            if self.time - start > 2 * steady.timeout:
                sys.exit("a point does not reach its final state")
        return least

    def _advance(self, seconds):
        self.time += seconds
        self.plant.advance_to(self.time)


class Outcome(NamedTuple):
    hours: float
    timeouts: int
    errors: np.ndarray
    """Each point's largest distance from its final state, in K."""

    def describe(self, tolerance):
        early = (self.errors > tolerance).sum()
        return f"{self.hours:.1f} h, {self.timeouts} timeouts, {early} early, worst {self.errors.max():.3f} K"


def run_daemon(setup, finals, seed, points):
    with tempfile.TemporaryDirectory() as folder:
        run = simulate(setup, Path(folder), seed=seed, points=points)
    errors = [np.abs(np.mean([walls(t) for t in seen], axis=0) - finals[n]).max() for n, seen in run.truths.items()]
    if len(errors) != len(setup.points[:points]):
        sys.exit(f"the campaign stopped after {len(errors)} points: {run.outcome}")
    timeouts = len({result["point"] for result in run.results if result["status"] == "timeout"})
    return Outcome(run.clock.now() / 3600, timeouts, np.array(errors))


def report(name, options):
    setup = example_setup(name)
    points, tolerance = setup.points[: options.points], setup.campaign.steady.tolerance
    finals = final_walls(setup, options.seed)
    predictive = run_daemon(setup, finals, options.seed, options.points)
    print(f"{name}, {len(points)} points, simulated\n  predictive: {predictive.describe(tolerance)}", flush=True)
    if options.check:
        return
    soaks, waits = Oracle(setup, options.seed, 0.0).waits(points, finals)
    dwell = max(Oracle(setup, options.seed, max(waits)).waits(points, finals)[1])
    edit = {'method = "predictive"': f'method = "dwell"\ndwell = "{dwell} s"'}
    fixed = run_daemon(example_setup(name, campaign=edit), finals, options.seed, options.points)
    oracle = fixed.hours - sum(dwell - wait for wait in soaks + waits) / 3600
    print(f"  dwell of {dwell:.0f} s: {fixed.describe(tolerance)}")
    print(f"  oracle: {oracle:.1f} h; its waits are {min(waits):.0f} to {max(waits):.0f} s")
    print(f"  over the dwell: predictive {predictive.hours / fixed.hours:.3f}, oracle {oracle / fixed.hours:.3f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("examples", nargs="*", metavar="EXAMPLE")
    parser.add_argument("--check", action="store_true", help="skip the dwell and the oracle; all examples by default")
    parser.add_argument("--points", type=int, help="only the first N points")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for name in options.examples or (EXAMPLES if options.check else ["micropipe-condensation", "porous-condensation"]):
        report(name, options)


if __name__ == "__main__":
    main()
