"""Reduces a stage whose heat is measured. It gives what the stage's channels and sizes allow."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rigd.analysis.correlations import predictions
from rigd.analysis.friction import mass_flux
from rigd.analysis.groups import Conditions, dimensionless_groups
from rigd.analysis.measured import coolant, electric, fluid, wall
from rigd.analysis.measured.boundary import Boundary, Sensors
from rigd.analysis.measured.course import Course, Heat, Passage
from rigd.analysis.measured.march import Solution, solve, solve_nearby
from rigd.analysis.measured.pressure import has_two_phases
from rigd.analysis.measured.strays import find_strays
from rigd.analysis.noncondensing import cooling
from rigd.analysis.properties import fluid_named
from rigd.analysis.stage import RESISTANCE, Findings, Inputs, Outlet, State, Task, Unreducible, existing
from rigd.analysis.states import NoState, Region, medium_named
from rigd.analysis.uncertainty.installation import bore_error, gas_error
from rigd.analysis.uncertainty.known import BORE
from rigd.analysis.uncertainty.propagation import Output, Values, one_by_one
from rigd.protocols.rig import Process, Stage
from rigd.protocols.samples import Floats

_WAYS = {
    "electric": electric.HEAT,
    "coolant": coolant.HEAT,
    "fluid": fluid.HEAT,
    "none": Heat(lambda *_: 0.0, lambda _: [], ""),
}
_INTO_THE_FLUID = {"evaporation": 1.0, "heating": 1.0, "condensation": -1.0, "cooling": -1.0, "adiabatic": 0.0}


class _Figures(NamedTuple):
    """NaN where one does not exist."""

    values: dict[str, float]
    local: dict[str, Floats]
    case: Conditions


def reduce_measured(task: Task, found: Findings) -> None:
    stage, values = task.stage, task.values
    p_in, p_out, drop = task.pressures(values)
    found.add({"method": stage.heat, "p_in_pa": p_in, "p_out_pa": p_out, "dp_total_pa": drop})
    found.add({"mass_flow_kg_s": values.get(task.rig.flow_channel), "t_inlet_k": values.get(stage.t_inlet)})
    found.strays += find_strays(task) if task.seeks_strays else []
    try:
        _reduce(task.without(found.strays), found)
    except (NoState, ArithmeticError):
        raise Unreducible("outside_properties") from None


def _reduce(task: Task, found: Findings) -> None:
    stage, way, sensors = task.stage, _WAYS[task.stage.heat], Sensors(task, found)
    stations = sensors.stations
    found.local = stations.rows({})
    places = np.minimum(stations.positions / stage.length, 1.0)
    passage = Passage(medium_named(task.rig.fluid), task.section_at(task.values), stage, task.settings, places)
    region, is_clear = sensors.place(stage.t_outlet, sensors.read(task.values).p_out)
    if stage.heat == "fluid":
        sensors.outlet_region = region
        found.flags += ["outlet_near_saturation"] * (region is not None and not is_clear)
    solution = solve(passage, way, sensors.read(task.values))
    if is_clear or region == solution.course.states.region[-1] != Region.TWO_PHASE:
        sensors.outlet_region = region
    boundary = sensors.read(task.values)
    figures = _figures(passage, way, boundary, solution, task.gas_at(task.values))
    found.add({**figures.values, **dimensionless_groups(figures.case)})
    found.add(predictions(figures.case, unreliable=task.settings.unreliable_correlations))
    if stage.coolant:
        found.add({"coolant_flow_kg_s": task.values.get(stage.coolant.flow)})
    found.local = stations.rows(figures.local)
    found.flags += _flags(passage, way, boundary, solution, figures)
    found.profile |= _profile(passage, boundary, solution)

    def passage_at(values: Values) -> Passage:
        is_same = values.get(BORE) == task.values.get(BORE)
        return passage if is_same else replace(passage, section=task.section_at(values))

    def nearby(values: Values) -> dict[Output, float]:
        try:
            near, wider = sensors.read(values), passage_at(values)
            figures = _figures(wider, way, near, solve_nearby(wider, way, near, solution), task.gas_at(values))
            if task.is_brief:
                return {key: value for key, value in figures.values.items() if math.isfinite(value)}
            known = {**figures.values, **dimensionless_groups(figures.case), "mass_flow_kg_s": near.flow}
            known["coolant_flow_kg_s"] = values.get(stage.coolant and stage.coolant.flow, math.nan)
        except (NoState, ArithmeticError, KeyError):
            return {}
        return {**stations.outputs(figures.local), **{k: v for k, v in known.items() if math.isfinite(v)}}

    def leaving(values: Values) -> State:
        states = solve_nearby(passage_at(values), way, sensors.read(values), solution).course.states
        return State(float(states.pressure[-1]), float(states.enthalpy[-1]), float(states.temperature[-1]))

    errors = [bore_error(task.rig, task.known)] * (task.section.bore > 0)
    errors += [gas_error(task.rig, task.known)] * bool((solution.course.states.region == Region.TWO_PHASE).any())
    found.nearby, found.inputs = one_by_one(nearby), sensors.inputs | Inputs(assumptions=tuple(errors))
    found.outlet = Outlet(leaving, sensors.inputs)


def second_way(stage: Stage) -> str | None:
    """The other way in which the stage's channels tell its heat."""
    if stage.heat == "fluid":
        return "coolant" if stage.coolant else "electric" if stage.power else None
    return "fluid" if stage.t_outlet and stage.heat != "none" else None


def _has_best_drive(passage: Passage, way: Heat, solution: Solution) -> bool:
    return all(solution.drive is best for best in way.drives(passage)[-1:])


def _with_gas(passage: Passage, course: Course, gas: float) -> Course:
    """Where it has two phases, the fluid is colder for this mole fraction of gas that does not condense."""
    states = course.states
    if not (gas and (is_mixed := states.region == Region.TWO_PHASE).any()):
        return course
    tables, temperature = fluid_named(passage.medium.name), states.temperature.copy()
    state = tables.saturated(float(states.pressure[is_mixed].mean()))
    temperature[is_mixed] -= gas * cooling(tables, state, np.clip(states.quality[is_mixed], 0.0, 1.0))
    return course._replace(states=states._replace(temperature=temperature))


def _figures(passage: Passage, way: Heat, boundary: Boundary, solution: Solution, gas: float) -> _Figures:
    solution = solution._replace(course=_with_gas(passage, solution.course, gas))
    stage, section, course, drop = passage.stage, passage.section, solution.course, solution.drop
    states, heat = course.states, course.heat
    per_metre = heat / stage.length * solution.flux
    t_inner = wall.inner(passage, boundary, course, per_metre)
    sign = math.copysign(1.0, heat) if heat else _INTO_THE_FLUID[stage.process] or math.nan
    delta_t = sign * passage.mean(t_inner - states.temperature)
    flux = abs(heat) / (math.pi * section.bore * stage.length) if stage.heat != "none" else math.nan
    # An outlet that has passed the wall's temperature has no log mean, and an even flux would only hide that.
    has_h = bool(heat) and (stage.heat != "fluid" or _has_best_drive(passage, way, solution))
    values = {
        "p_in_pa": boundary.p_in,
        "p_out_pa": boundary.p_in - boundary.drop,
        "mass_flux_kg_m2s": mass_flux(section, boundary.flow),
        "t_inlet_k": float(states.temperature[0]),
        "t_outlet_k": float(states.temperature[-1]) if math.isnan(boundary.t_out) else boundary.t_out,
        "t_surroundings_k": boundary.t_surroundings,
        "quality_in": float(states.quality[0]),
        "quality_out": float(states.quality[-1]),
        "dp_total_pa": boundary.drop,
        "dp_friction_pa": drop.friction,
        "dp_acceleration_pa": drop.acceleration,
        "dp_gravity_pa": drop.gravity,
        "friction_factor": drop.friction_factor,
        "heat_w": abs(heat) if stage.heat != "none" else math.nan,
        "heat_flux_w_m2": flux,
        "t_fluid_k": passage.mean(states.temperature),
        "t_wall_k": passage.mean(course.wall),
        "delta_t_k": delta_t,
        "h_w_m2k": flux / delta_t if has_h and delta_t > 0 else math.nan,
        **_balance(passage, boundary, solution),
    }
    at = passage.at_stations
    local_flux = per_metre[at] / (math.pi * section.bore)
    local = {
        "pressure_pa": states.pressure[at],
        "quality": states.quality[at],
        "t_fluid_k": states.temperature[at],
        "t_wall_k": t_inner[at],
        "heat_flux_w_m2": np.abs(local_flux) + 0 * flux,
        RESISTANCE: (t_inner - states.temperature)[at] / local_flux if has_h else np.full(len(at), np.nan),
    }
    return _Figures(values, local, _conditions(passage, boundary, solution, values, passage.mean(t_inner)))


def _balance(passage: Passage, boundary: Boundary, solution: Solution) -> dict[str, float]:
    stage, course = passage.stage, solution.course
    other = second_way(stage)
    second = _WAYS[other].total(passage, boundary, course) if other else math.nan
    values = {"heat_balance": second / course.heat if course.heat else math.nan}
    if stage.loss:
        values["heat_loss_w"] = (
            coolant.loss(boundary) if stage.coolant else passage.mean(electric.loss(passage, boundary, course))
        )
    if stage.coolant:
        mean = course.heat if math.isnan(second) else (course.heat + second) / 2
        values |= {
            "t_coolant_in_k": boundary.t_coolant_in,
            "t_coolant_out_k": boundary.t_coolant_out,
            "coolant_heat_w": abs(coolant.HEAT.total(passage, boundary, course)),
            "ua_w_k": abs(mean) / coolant.mean_difference(passage, boundary, course) if course.heat else math.nan,
        }
    return values


def _conditions(
    passage: Passage, boundary: Boundary, solution: Solution, values: dict[str, float], t_inner: float
) -> Conditions:
    """The process is what happened to the fluid, which in a preheater may differ from point to point."""
    stage, states, heat = passage.stage, solution.course.states, solution.course.heat
    known = {key: float(value) for key, value in existing({**values, "length": stage.length, "wall": t_inner}).items()}
    is_mixed = has_two_phases(states) and bool(np.isfinite(states.quality).all())
    gaining: Process = "evaporation" if is_mixed else "heating"
    losing: Process = "condensation" if is_mixed else "cooling"
    return Conditions(
        passage.medium.name,
        passage.section,
        gaining if heat > 0 else losing if heat < 0 else "adiabatic",
        passage.mean(states.pressure),
        boundary.flow,
        length=known.get("length"),
        delta_t=known["delta_t_k"] if "h_w_m2k" in known else None,
        h=known.get("h_w_m2k"),
        p_in=boundary.p_in,
        temperature=None if is_mixed else (values["t_inlet_k"] + values["t_outlet_k"]) / 2,
        qualities=(values["quality_in"], values["quality_out"]) if is_mixed else None,
        heat_flux=known.get("heat_flux_w_m2") or None,
        t_wall=known.get("wall") if "h_w_m2k" in known else None,
        inclination=stage.angle,
    )


def _flags(passage: Passage, way: Heat, boundary: Boundary, solution: Solution, figures: _Figures) -> list[str]:
    stage, values, heat, case = passage.stage, figures.values, solution.course.heat, figures.case
    has_wall, has_h, other = bool(heat and len(passage.stations)), math.isfinite(values["h_w_m2k"]), second_way(stage)
    balance = values["heat_balance"]
    found = {
        "no_heat": not heat and stage.heat != "none",
        "heat_reversed": heat * _INTO_THE_FLUID[stage.process] < 0,
        "heat_imbalance": abs(balance - 1) > passage.settings.balance_tolerance,
        "no_balance": math.isnan(boundary.t_out if other == "fluid" else balance) and bool(other and heat),
        "temperature_cross": bool(heat)
        and math.isnan(values.get("ua_w_k", 0.0))
        and math.isfinite(boundary.coolant_gain),
        "flux_assumed": has_wall and stage.heat == "coolant" and not _has_best_drive(passage, way, solution),
        "no_driving_difference": has_wall and not has_h,
        "station_wrong_side": has_h and (figures.local[RESISTANCE] <= 0).any(),
        "no_friction": values["dp_friction_pa"] <= 0,
        "poor_fit": not solution.is_settled,
        "no_transport_data": math.isnan(case.medium.viscosity + case.medium.conductivity),
        "no_surface_tension": bool(case.qualities) and math.isnan(case.saturated.surface_tension),
    }
    return [flag for flag, is_so in found.items() if is_so]


def _profile(passage: Passage, boundary: Boundary, solution: Solution) -> dict[str, list[float]]:
    states = solution.course.states
    lines = {
        "x_m": passage.nodes * passage.stage.length,
        "t_fluid_k": states.temperature,
        "t_coolant_k": coolant.temperatures(passage, boundary, solution.course.share)[0],
        "quality": states.quality,
        "pressure_pa": states.pressure,
    }
    known = {key: line.tolist() for key, line in lines.items() if np.isfinite(line).all()}
    return known if "x_m" in known else {}
