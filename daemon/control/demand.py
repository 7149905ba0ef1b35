"""What the rig is asked to do."""

from typing import NamedTuple

from rigd.protocols.rig import Rig


class Demand(NamedTuple):
    """The supply valve, the regulator (None is shut) and the outlet flow, in SI."""

    supply: bool
    pressure: float | None
    flow: float


def safe_demand(rig: Rig) -> Demand:
    """Supply shut, outlet left open to bleed. Shutting both ends traps liquid, whose pressure soars as it warms."""
    return Demand(False, None, rig.safety.bleed_flow)
