"""Reduces a bare tube: poses its readings, has one of the two methods find the zone, and says what follows."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from statistics import median

import numpy as np

from rigd.analysis.properties import fluid_named
from rigd.analysis.stage import CLEAR_K, STAND_IN_K, Findings, Inputs, Outlet, State, Task, Unreducible
from rigd.analysis.states import NoState, Region, medium_named
from rigd.analysis.stations import Stations
from rigd.analysis.surroundings.balance import solve_balance
from rigd.analysis.surroundings.figures import local, note_zone, uncertain
from rigd.analysis.surroundings.lines import solve_lines
from rigd.analysis.surroundings.mixture import as_mixed
from rigd.analysis.surroundings.strays import find_strays
from rigd.analysis.surroundings.zones import Assumptions, Readings, Solution, Tube, Zone
from rigd.analysis.uncertainty.installation import bore_error, gas_error
from rigd.analysis.uncertainty.instruments import couple_accuracy, temperature_accuracy
from rigd.analysis.uncertainty.known import BORE
from rigd.analysis.uncertainty.propagation import COVERAGE, Error, Output, Values
from rigd.protocols.fluids import glide
from rigd.protocols.samples import Floats
from rigd.protocols.stage_checks import MOST_GLIDE_K

_LEAST_SCATTER_K = 0.005
_SOURCES = ("zone_location",) * 2 + ("couple_spacing",) + ("pressure_profile",) * 4
"""Of each field of `Assumptions`."""
_ASSUMED = ("t_inlet", "t_surroundings", *Assumptions._fields)


def reduce_bare_tube(task: Task, found: Findings) -> None:
    t_inlet = _stand_in_inlet(task)
    readings = _readings(task, list(task.live_wall), t_inlet, task.values)
    _note_conditions(task, readings, found)
    if not task.is_brief:
        found.local = Stations(task.rig, task.live_wall).rows({})
    task, tube, readings, balance = _screened(task, _pose(task, readings), readings, found)
    solution, live = _by_the_method(tube, readings, balance), task.live_wall
    stations, read = Stations(task.rig, live), partial(_readings, task, list(live), t_inlet)
    solution = solution._replace(zone=solution.zone and as_mixed(tube, solution.zone, task.gas_at(task.values)))
    found.flags += solution.flags
    if not task.is_brief:
        found.profile |= {key: values.tolist() for key, values in (solution.profile or {}).items()}
        note_zone(task, tube, readings, solution, found)
        found.local |= stations.rows(local(tube, stations, task.values, solution.zone)) if solution.zone else {}
    if not (solution.zone and (zones_nearby := solution.nearby)):
        return

    def outputs(values: Values, wider: Tube, near: Readings, zone: Zone) -> dict[Output, float]:
        zone = as_mixed(wider, zone, task.gas_at(values))
        if task.is_brief:
            return uncertain(wider, near, zone, with_groups=False)
        return uncertain(wider, near, zone) | stations.outputs(local(wider, stations, values, zone))

    def nearby(many: Sequence[Values]) -> list[dict[Output, float]]:
        bore, near = task.values.get(BORE), [read(values) for values in many]
        tubes = [tube if v.get(BORE) == bore else replace(tube, section=task.section_at(v)) for v in many]
        return list(map(outputs, many, tubes, near, zones_nearby(tubes, near)))

    found.nearby, found.inputs, found.lumped = nearby, _inputs(task), live
    found.idle = frozenset(list(live)[i] for i in solution.idle if not task.rig.formulas)
    found.outlet = None if task.stage.process == "heating" else _outlet(task, tube, found.inputs)


def _screened(
    task: Task, tube: Tube, readings: Readings, found: Findings
) -> tuple[Task, Tube, Readings, Solution | Unreducible]:
    """Without the stray couples, and with what the energy balance then makes of the rest."""
    balance = _attempt(task, tube, readings)
    first = balance if isinstance(balance, Solution) else Solution(None)
    is_judged = task.seeks_strays and (first.misses or str(balance) in ("no_zone", "no_couple_in_zone"))
    if not is_judged or not (strays := find_strays(tube, readings, partial(_solve, task), first)):
        return task, tube, readings, balance
    found.strays += [list(task.live_wall)[i] for i in strays]
    task, readings = task.without(found.strays), readings._replace(wall=np.delete(readings.wall, strays))
    tube = _pose(task, readings)
    return task, tube, readings, _attempt(task, tube, readings)


def _attempt(task: Task, tube: Tube, readings: Readings) -> Solution | Unreducible:
    try:
        return _solve(task, tube, readings)
    except Unreducible as reason:
        return reason


def _by_the_method(tube: Tube, readings: Readings, balance: Solution | Unreducible) -> Solution:
    """Lines cannot tell that the first couple is already in the zone, so they are not drawn where the balance can."""
    is_paper = tube.settings.method == "paper"
    if isinstance(balance, Unreducible):
        if not (is_paper and str(balance) in ("no_zone", "no_couple_in_zone")):
            raise balance
    elif not (is_paper and balance.misses):
        return balance
    elif "zone_not_bracketed" in balance.flags:
        return Solution(None, ("incomplete", "zone_not_bracketed"))
    return _strictly(solve_lines, tube, readings)


def _stand_in_inlet(task: Task) -> float:
    """The nominal temperature; or what the stage before gives, which for a bare tube is its last couple."""
    rig, stage = task.rig, task.stage
    place = [other.name for other in rig.stages].index(stage.name)
    if place and (before := rig.stages[place - 1]).is_bare:
        for name, _ in rig.wall(before)[-1:] if before.p_out == stage.p_in else ():
            return task.values.get(name, stage.inlet_temperature)
    elif task.upstream:
        with suppress(NoState):
            return task.upstream.state(task.values).temperature
    return stage.inlet_temperature


def _readings(task: Task, couples: list[str], t_inlet: float, values: Values) -> Readings:
    stage = task.stage
    inlet_off, air_off, *assumed = [values.get(task.assumption(name), 0.0) for name in _ASSUMED]
    return Readings(
        *task.pressures(values)[:2],
        values.get(task.rig.flow_channel, math.nan),
        values.get(stage.t_inlet) or t_inlet + inlet_off,
        values.get(stage.t_surroundings, stage.surroundings_temperature + air_off),
        np.array([values[name] for name in couples]),
        Assumptions._make(assumed),
    )


def _inputs(task: Task) -> Inputs:
    stage = task.stage
    channels = {task.rig.flow_channel, *task.live_wall, *(name for name, _ in stage.channels.values())}
    errors = [
        Error("nominal_temperature", {task.assumption(key): STAND_IN_K})
        for key in ("t_inlet", "t_surroundings")
        if getattr(stage, key) not in task.values
    ]
    errors += [Error(s, {task.assumption(key): COVERAGE}) for s, key in zip(_SOURCES, Assumptions._fields, strict=True)]
    errors += [bore_error(task.rig, task.known), *[gas_error(task.rig, task.known)] * (stage.process != "heating")]
    return Inputs(frozenset(channels), tuple(errors), frozenset(filter(None, [stage.t_surroundings])))


def _note_conditions(task: Task, readings: Readings, found: Findings) -> None:
    stage = task.stage
    found.add(
        {
            "method": task.settings.method,
            "p_in_pa": readings.p_in,
            "p_out_pa": readings.p_out,
            "dp_total_pa": readings.p_in - readings.p_out,
            "mass_flow_kg_s": readings.flow,
            "t_inlet_k": readings.t_inlet,
            "t_surroundings_k": readings.t_surroundings,
        }
    )
    channels = {"nominal_inlet": stage.t_inlet, "nominal_surroundings": stage.t_surroundings}
    found.flags[:0] = [flag for flag, name in channels.items() if name and name not in task.values]


def _pose(task: Task, readings: Readings) -> Tube:
    live, point = task.live_wall, task.point
    if math.isnan(readings.p_in - readings.p_out):
        raise Unreducible("no_pressure")
    if glide(task.rig.fluid) > MOST_GLIDE_K:
        raise Unreducible("glide")
    if len(live) < 3:
        raise Unreducible("too_few_couples")
    noise = median(point.errors.get(name, 0.0) for name in live)
    own = median(temperature_accuracy(task.rig, name, point.zeroed) for name in list(live)[:64])
    scatter = min(math.hypot(own / COVERAGE, noise, _LEAST_SCATTER_K), _seen_scatter(readings.wall))
    positions = np.array(list(live.values()))
    return Tube(
        fluid_named(task.rig.fluid), task.section_at(task.values), task.stage, task.settings, positions, scatter
    )


def _seen_scatter(wall: Floats) -> float:
    """A generous bound on the couples' scatter, from the third differences in the smoothest part of the wall.

    It only weights the fits, so that a smooth profile is followed closely even where the stated accuracy is poor.
    """
    if len(wall) < 20:
        return math.inf
    differences = np.sort(np.abs(np.diff(wall, 3)))
    return max(1.5 * float(differences[len(differences) // 3]), 0.025)


def _solve(task: Task, tube: Tube, readings: Readings) -> Solution:
    if not readings.flow > 0:
        raise Unreducible("no_flow")
    if not all(tube.fluid.lowest <= pressure <= tube.fluid.highest for pressure in (readings.p_in, readings.p_out)):
        raise Unreducible("pressure_out_of_range")
    boiling = tube.fluid.saturated(readings.p_in).temperature
    clear = CLEAR_K + couple_accuracy(task.rig, task.point.zeroed)
    if tube.sign * (boiling - readings.t_surroundings) < clear:
        return Solution(None, ("incomplete", "no_phase_change"))
    if tube.sign * (readings.t_inlet - boiling) < clear:
        return Solution(None, ("incomplete", "inlet_not_single_phase"))
    return _strictly(solve_balance, tube, readings)


def _strictly(solve: Callable[[Tube, Readings], Solution], tube: Tube, readings: Readings) -> Solution:
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            return solve(tube, readings)
    except (ArithmeticError, np.linalg.LinAlgError):
        raise Unreducible("no_zone") from None


def _outlet(task: Task, tube: Tube, inputs: Inputs) -> Outlet:
    """After a whole zone the fluid is in one phase, at about its last couple's temperature."""
    last, region = list(task.live_wall)[-1], Region.LIQUID if tube.condensing else Region.GAS
    off = task.assumption("t_outlet")

    def state(values: Values) -> State:
        pressure, temperature = task.pressures(values)[1], values[last] + values.get(off, 0.0)
        return State(pressure, medium_named(task.rig.fluid).enthalpy(pressure, temperature, region), temperature)

    channels = inputs.channels & {last, task.stage.p_in, task.stage.p_out, task.stage.dp}
    return Outlet(state, Inputs(channels, (Error("nominal_temperature", {off: STAND_IN_K}),)))
