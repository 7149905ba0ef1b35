"""A stage's loss, from a steady run of one phase: the heat that it is given, less the heat that the fluid takes."""

import math

import numpy as np

from rigd.analysis.derived import Derivations, coolant_pressure
from rigd.analysis.stage import CLEAR_K
from rigd.analysis.states import NoState, Region, medium_named
from rigd.analysis.uncertainty.installation import air_around
from rigd.analysis.uncertainty.instruments import instrument_errors
from rigd.analysis.uncertainty.known import Known, Measured
from rigd.analysis.uncertainty.propagation import Output, Values, effects, one_by_one
from rigd.protocols.results import SteadyPoint
from rigd.protocols.rig import Rig, Stage

_LEAST_APART_K = 3.0
"""Between the stage and its surroundings."""
_STORED = 0.01
"""Half-width of what is still being stored or lost elsewhere, as a share of the heat that the stage is given."""


def measure_losses(rig: Rig, run: SteadyPoint, known: Known, derivations: Derivations) -> dict[str, Measured]:
    """By stage, in W/K, from corrected means. A stage that tells nothing is left out."""
    found, references = {}, {name for stage in rig.stages if (name := stage.t_surroundings)}
    errors = instrument_errors(rig, run, known, rig.index, references, derivations.densities(run.values))
    errors = [e._replace(moves=moves) for e in errors if (moves := {k: v for k, v in e.moves.items() if abs(v) > 0})]
    for stage in (stage for stage in rig.stages if stage.has_balance):

        def outputs(values: Values, stage: Stage = stage) -> dict[Output, float]:
            try:
                given, taken, apart, upstream = _balance(rig, stage, derivations.follow(run, values))
            except (NoState, KeyError, ZeroDivisionError):
                return {}
            parts = {"loss": given - taken - upstream, "given": given, "upstream": upstream}
            return {key: heat / apart for key, heat in parts.items()} if abs(apart) > _LEAST_APART_K else {}

        nominal = outputs(run.values)
        if nominal and (budget := effects(one_by_one(outputs), run.values, errors, {}).budget().get("loss")):
            width = math.hypot(*budget.values(), _STORED * nominal["given"], rig.accuracy.loss * nominal["upstream"])
            if nominal["loss"] > -width:
                found[stage.name] = Measured(max(nominal["loss"], 0.01 * width), width)
    return found


def _balance(rig: Rig, stage: Stage, values: Values) -> tuple[float, float, float, float]:
    """The heat given and taken, in W; how far what loses it is above the air; and the stated losses before it, in W."""
    upstream, flow = rig.stages[: rig.stages.index(stage) + 1], values[rig.flow_channel]
    first = max((i for i, one in enumerate(upstream) if one.t_inlet), default=0)
    t_in, t_out = values[upstream[first].t_inlet], values[stage.t_outlet]
    p_in = values.get(rig.pressure_before(stage), stage.pressure)
    p_out = values.get(stage.p_out, p_in - values.get(stage.dp, 0.0))
    if flow <= 0 or any(one.heat not in ("electric", "none") for one in upstream[first:-1]):
        raise NoState(rig.fluid)
    preheat = sum(values[one.power] for one in upstream[first:-1] if one.power)
    taken = flow * _rise(rig.fluid, (p_in, t_in), (p_out, t_out)) - preheat
    if coolant := stage.coolant:
        ends = values[coolant.t_in], values[coolant.t_out]
        pressure, losing = coolant_pressure(coolant, max(ends)), sum(ends) / 2
        given = -values[coolant.flow] * _rise(coolant.fluid, (pressure, ends[0]), (pressure, ends[1]))
    else:
        given = values[stage.power]
        losing = float(np.mean([values[name] for name, _ in rig.wall(stage) if name in values] or [t_in, t_out]))
    warmed = t_in + (t_out - t_in) * preheat / (2 * (taken + preheat)) if preheat else t_in
    lost = sum(one.loss * (warmed - air_around(rig, one, values)) for one in upstream[first:-1])
    return given, taken, losing - values[stage.t_surroundings], lost


def _rise(fluid: str, *ends: tuple[float, float]) -> float:
    """In enthalpy, between two pressures and temperatures. Raises NoState unless both are clearly of one phase."""
    medium = medium_named(fluid)
    regions = {medium.region_at(p, t + side * CLEAR_K) for p, t in ends for side in (-1, 1)}
    if len(regions) > 1 or (region := regions.pop()) == Region.TWO_PHASE:
        raise NoState(fluid)
    return medium.enthalpy(*ends[1], region) - medium.enthalpy(*ends[0], region)
