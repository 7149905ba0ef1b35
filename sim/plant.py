"""What simulated devices and wire-level emulators see of the physical model."""

from collections.abc import Sequence
from typing import Protocol

from rigd.protocols.simulation import Fault


class Plant(Protocol):
    """The rig's physics and sensors, in SI. Every method may be called from any thread.

    It starts at rig time 0 with the rig's first section mounted, vented and soaked, and with the supply shut.
    """

    @property
    def faults(self) -> Sequence[Fault]:
        """Every scripted fault. The plant acts out its own and `frozen`; devices and emulators act out the rest."""

    def add_fault(self, fault: Fault) -> None:
        """Adds to the script while it runs."""

    def advance_to(self, time: float) -> None:
        """Integrates up to this rig time in fixed steps. An earlier time does nothing."""

    def sense(self, channels: Sequence[str]) -> list[float]:
        """What the sensors of these channels read now, with their offsets and noise."""

    def regulator_pressure(self) -> float:
        """What the regulator's own sensor reads now."""

    def set_supply(self, is_open: bool) -> None:
        """Moves the supply valve."""

    def set_pressure(self, pressure: float | None) -> None:
        """Gives the regulator its setpoint. None shuts it."""

    def set_flow(self, flow: float) -> None:
        """Gives the flow controller its setpoint, or turns the hand valve."""

    def mount(self, section: str) -> None:
        """A person mounts this section, which starts vented, and fits a full cylinder."""
