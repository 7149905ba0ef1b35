"""What is around the line: the freezer, the room's air and the cylinder."""

import math
from collections.abc import Iterator
from copy import copy

from rigd.protocols.fluids import saturation_pressure
from rigd.protocols.rig import Rig

_FREEZER_WARMS_S = 1800.0
_FREEZER_COOLS_S = 600.0
_FRESH_AIR = 450e-6
_ROOM_MOL = 1600.0
"""The air in a room of 40 m³."""
_AIR_CHANGE_S = 1200.0
_CYLINDER_K = 295.15
_HEEL = 0.05
"""The last part of a cylinder's content, over which its pressure falls to nothing."""


def approach(value: float, target: float, dt: float, time_constant: float) -> float:
    """A first-order lag: target + (value − target) exp(−dt/τ), exact for any `dt` in s while the target holds."""
    return target + (value - target) * math.exp(-dt / time_constant)


class Surroundings:
    """The air around each stage. A condenser that is colder than the room is in the freezer."""

    def __init__(self, rig: Rig) -> None:
        self._settings = rig.simulation
        self.nominal = [stage.surroundings_temperature for stage in rig.stages]
        room = rig.simulation.room_temperature
        self._in_freezer = [s.process == "condensation" and s.surroundings_temperature < room for s in rig.stages]
        self._thawed = 0.0
        self.away: float | None = None
        """The temperature of a second soak, while the tubes are in it."""
        self.room_fraction = _FRESH_AIR
        """The mole fraction that a gas monitor in the room sees."""

    @property
    def means(self) -> list[float]:
        return self.nominal if self.away is None else [self.away] * len(self.nominal)

    def step(self, end: float, dt: float, leak_mol_s: float, *, freezer_failed: bool) -> list[float]:
        """Moves on by `dt` to the time `end`, and returns the air's temperature at each stage.

        The room is rigd's own model: n moles of well-mixed air, changed every τ seconds. Its mole fraction follows
        dy/dt = (y_fresh + leak τ/n − y) / τ, which holds while y is small.
        """
        settings = self._settings
        time_constant = _FREEZER_WARMS_S if freezer_failed else _FREEZER_COOLS_S
        self._thawed = approach(self._thawed, float(freezer_failed), dt, time_constant)
        polluted = min(_FRESH_AIR + leak_mol_s * _AIR_CHANGE_S / _ROOM_MOL, 1.0)
        self.room_fraction = approach(self.room_fraction, polluted, dt, _AIR_CHANGE_S)
        if self.away is not None:
            return self.means
        swing = settings.freezer_swing * (abs((4 * end / settings.freezer_cycle - 1) % 4 - 2) - 1)  # a triangle
        return [
            mean + swing + self._thawed * (settings.room_temperature - mean - swing) if in_freezer else mean
            for mean, in_freezer in zip(self.nominal, self._in_freezer, strict=True)
        ]

    def to_come(self, end: float, dt: float, *, freezer_failed: bool) -> Iterator[list[float]]:
        """What the steps after that to `end` will return, if nothing changes."""
        twin = copy(self)
        while True:
            yield twin.step(end := end + dt, dt, 0.0, freezer_failed=freezer_failed)


class Cylinder:
    """At its vapour pressure; or warmed or boosted, where that would not reach the rig's `max_pressure`."""

    def __init__(self, rig: Rig, highest: float) -> None:
        self.content = self._full = rig.cylinder
        self._pressure = min(max(saturation_pressure(rig.fluid, _CYLINDER_K), 1.1 * rig.safety.max_pressure), highest)

    @property
    def pressure(self) -> float:
        """P_full min(m / (0.05 m_full), 1) in Pa: rigd's own model, in which drawing gas does not cool it."""
        return self._pressure * min(self.content / (_HEEL * self._full), 1.0)

    def draw(self, mass: float) -> None:
        """A negative mass is a surge that waits in the supply pipe, and is drawn first."""
        self.content = max(self.content - mass, 0.0)
