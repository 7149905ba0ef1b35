"""Rig hours of simulated campaigns: the predictive detector, the shortest fixed dwell that settles all, and an oracle.

    python benchmarks/settling.py [EXAMPLE...] [--daemon] [--check]

A point is settled if, over its averaging window, the noiseless mean of every wall couple is within tolerance of its
final value. The oracle knows the final values, and starts each average at the first moment that gives a settled point.
"""

import argparse
import sys
import tempfile
from collections import deque
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from rigd.analysis.steady import make_detector
from rigd.daemon.examples.catalogue import EXAMPLES
from rigd.sim import SimulatedPlant
from support.campaigns import simulate
from support.setups import example_setup

STEP = 20.0
"""Seconds between looks at the simulator's truth."""
IN_BAND = 5.0
"""Seconds that the regulator and the flow controller take to come in band."""


def walls(truths):
    return np.concatenate([truth.wall_k for truth in truths])


def final_walls(setup, seed, points):
    """Each point's wall temperatures after an endless wait, averaged over the freezer's cycle."""
    plant, time, finals = SimulatedPlant(setup.rig, seed=seed), 0.0, {}
    steps = round((setup.campaign.steady.cycle or STEP) / STEP)
    for point in points:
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


class Outcome(NamedTuple):
    hours: float
    timeouts: int
    errors: np.ndarray
    """Each point's largest distance from its final state, in K."""

    def describe(self, tolerance):
        early = (self.errors > tolerance).sum()
        return f"{self.hours:.2f} h, {self.timeouts} timeouts, {early} early, worst {self.errors.max():.3f} K"


class Bench:
    """Takes the simulated rig through a campaign's soaks and points with no daemon, and so with no venting."""

    def __init__(self, setup, seed, points, finals):
        self.rig, self.campaign, self.points, self.finals = setup.rig, setup.campaign, points, finals
        self.plant, self.time = SimulatedPlant(setup.rig, seed=seed), 0.0

    def detect(self):
        """With the predictive detector on the noisy sensors."""
        names = [name for stage in self.rig.stages for name, _ in self.rig.wall(stage)]
        timeouts, errors = 0, []
        for final, settings in self._steps():
            detector = make_detector(self.campaign.steady, [settings.tolerance] * len(names))
            deadline = self.time + self.campaign.steady.timeout
            while self.time < deadline and not detector.update(self.time, np.array(self.plant.sense(names))).steady:
                self._advance(self.rig.sample_period)
            timeouts += self.time >= deadline
            if settings is self.campaign.zero:
                self._advance(settings.hold_after(self.campaign.steady))
            window = [self._look() for _ in range(self._looks(settings))]
            if settings is self.campaign.steady:
                errors.append(np.abs(np.mean(window, axis=0) - final).max())
        return Outcome(self.time / 3600, timeouts, np.array(errors))

    def hold(self, dwell=None):
        """With a fixed dwell, or else as the oracle. Returns the outcome, and the wait at each point."""
        waits, errors = [], []
        for final, settings in self._steps():
            self._advance(dwell or 0.0)
            wait, window = 0.0, deque((self._look() for _ in range(self._looks(settings))), self._looks(settings))
            while (error := np.abs(np.mean(window, axis=0) - final).max()) > settings.tolerance and dwell is None:
                window.append(self._look())
                if (wait := wait + STEP) > self.campaign.steady.timeout:
                    sys.exit("a point does not reach its final state")
            if settings is self.campaign.steady:
                waits.append(wait)
                errors.append(error)
        return Outcome(self.time / 3600, 0, np.array(errors)), waits

    def _steps(self):
        """Sets up each soak and point in turn, and gives its final wall temperatures and its settings."""
        air = np.array([stage.surroundings_temperature for stage in self.rig.stages for _ in self.rig.wall(stage)])
        section = None
        for point in self.points:
            if point.section != section:
                if section is not None:
                    self.plant.mount(point.section)
                section = point.section
                self._ramp(self.campaign.zero.pressure, 0.0)
                yield air, self.campaign.zero
            self._ramp(point.pressure, point.flow)
            yield self.finals[point.number], self.campaign.steady

    def _ramp(self, pressure, flow):
        self.plant.set_supply(True)
        self.plant.set_flow(flow)
        level = self.plant.pressure
        while level < pressure:
            level = min(level + self.rig.safety.max_pressure_step, pressure)
            self.plant.set_pressure(level)
            self._advance(1.0)
        self._advance(IN_BAND)

    def _looks(self, settings):
        return round(self.campaign.steady.whole_cycles(settings.average) / STEP)

    def _look(self):
        self._advance(STEP)
        return walls(self.plant.truth())

    def _advance(self, seconds):
        self.time += seconds
        self.plant.advance_to(self.time)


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
    finals = final_walls(setup, options.seed, points)
    bench = partial(Bench, setup, options.seed, points, finals)
    daemon = partial(run_daemon, finals=finals, seed=options.seed, points=options.points)
    predictive = daemon(setup) if options.daemon else bench().detect()
    print(f"{name}, {len(points)} points, simulated\n  predictive: {predictive.describe(tolerance)}", flush=True)
    if options.check:
        return
    oracle, waits = bench().hold()
    dwell = max(waits)
    print(f"  oracle: {oracle.hours:.2f} h, waiting {min(waits):.0f} to {dwell:.0f} s", flush=True)
    edit = {'method = "predictive"': f'method = "dwell"\ndwell = "{dwell} s"'}
    fixed = daemon(example_setup(name, campaign=edit)) if options.daemon else bench().hold(dwell)[0]
    print(f"  dwell of {dwell:.0f} s: {fixed.describe(tolerance)}")
    bound = "" if options.daemon else f", oracle {oracle.hours / fixed.hours:.3f}"
    print(f"  over the dwell: predictive {predictive.hours / fixed.hours:.3f}{bound}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("examples", nargs="*", metavar="EXAMPLE")
    parser.add_argument("--check", action="store_true", help="skip the dwell and the oracle; all examples by default")
    parser.add_argument("--daemon", action="store_true", help="run the whole daemon, which is several times slower")
    parser.add_argument("--points", type=int, help="only the first N points")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for name in options.examples or (EXAMPLES if options.check else ["micropipe-condensation", "porous-condensation"]):
        report(name, options)


if __name__ == "__main__":
    main()
