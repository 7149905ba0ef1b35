"""Which model simulates a rig."""

import math
from collections.abc import Sequence

from rigd.protocols.errors import suggest
from rigd.protocols.fields import Misplaced
from rigd.protocols.rig import Rig
from rigd.protocols.simulation import Fault
from rigd.protocols.stage_checks import check_glide
from rigd.protocols.units import parse_quantity
from rigd.sim.ahead import Begin
from rigd.sim.effects import circuit_of
from rigd.sim.loop.plant import LoopPlant
from rigd.sim.model import SimulatedPlant
from rigd.sim.plant import Plant


def simulated_plant(rig: Rig, *, seed: int = 0, faults: Sequence[Fault] = (), elsewhere: Begin | None = None) -> Plant:
    if rig.is_blow_down:
        return SimulatedPlant(rig, seed=seed, faults=faults, elsewhere=elsewhere)
    return LoopPlant(rig, seed=seed, faults=faults)


def check_simulable(rig: Rig) -> None:
    """Raises Misplaced at the first thing that no model has."""
    check_glide(rig)
    for i, stage in enumerate(rig.stages):
        if rig.is_blow_down and not (stage.is_bare and stage.p_out and not stage.dp and stage.wall_reading == "outer"):
            cause = "a blow-down rig is simulated only with bare tubes, read outside and between 'p_in' and 'p_out'"
            raise Misplaced(("stages", i), cause)
        if not rig.is_blow_down and not (stage.heat == "none" or stage.power or stage.coolant):
            raise Misplaced(("stages", i), "a loop is simulated only with electric, jacketed and adiabatic stages")
        sizes = (rig.fitted(stage, section) for section in rig.sections)
        if stage.coolant and not all(one.length * tube.bore > 0 for one, tube in sizes):
            raise Misplaced(("stages", i), "to simulate a jacket, give its tube's 'length' and 'bore'")
    for i, section in enumerate(rig.sections):
        if rig.is_blow_down and not math.isnan(section.length):
            raise Misplaced(("sections", i, "length"), "a blow-down rig is simulated only at its stages' own lengths")
    for name, text in rig.simulation.readings.items():
        try:
            if name not in rig.index:
                raise ValueError(f"there is no channel '{name}'; {suggest(name, rig.index)}")
            parse_quantity(text, rig.channel(name).quantity, rig.units_of(rig.channel(name)))
        except ValueError as error:
            raise Misplaced(("simulation", "readings", name), str(error)) from None
    for i, table in enumerate(rig.outputs):
        shown = rig.channel(table.channel) if table.channel else None
        if circuit := circuit_of(rig, rig.output(table.name)):
            if unknown := [name for name, full in circuit.items() if not full > 0]:
                cause = f"to simulate this, give in [simulation] readings what '{unknown[0]}' reads when it is fully on"
                raise Misplaced(("outputs", i, "channel"), cause)
        elif shown and shown.formula:
            raise Misplaced(("outputs", i, "channel"), "the simulator cannot move a channel that is a formula")
        if shown and shown.kind != table.kind and shown.name not in rig.simulation.readings:
            cause = f"to simulate this, give in [simulation] readings what '{shown.name}' reads when it is fully on"
            raise Misplaced(("outputs", i, "channel"), cause)
